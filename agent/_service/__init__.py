"""The service: starting its parts, watching them, and stopping."""
