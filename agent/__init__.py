"""The stationwatch service and its command line. Every module is private."""
