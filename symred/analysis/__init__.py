"""Equilibria, bifurcations, periodic orbits, thresholds, sweeps and suggestions."""
