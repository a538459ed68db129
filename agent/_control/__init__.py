"""The Unix socket through which commands ask the running service: one line of JSON each way."""
