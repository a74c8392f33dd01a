"""Runs of general models and reductions, on arrays."""
