"""Curves of equilibria in one parameter."""
