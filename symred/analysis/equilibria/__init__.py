"""Equilibria and fixed points."""
