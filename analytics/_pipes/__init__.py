"""Failure rates of pipes, after Ruggeri's study of the Milan network."""
