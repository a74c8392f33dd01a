"""Equilibria and thresholds as formulas, in the named coefficients. Nothing here needs values."""
