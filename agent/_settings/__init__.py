"""The settings file: its tables, its checks, and what it asks of the drivers and the pipeline."""
