"""Noise removal by empirical mode decomposition (EMD)."""
