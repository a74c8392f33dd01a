"""Numeric functions, simulation and comparison."""
