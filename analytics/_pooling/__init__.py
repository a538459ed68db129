"""Hierarchical models: many units, each of which borrows from the population."""
