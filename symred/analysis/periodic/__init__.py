"""Periodic orbits, and means over a period."""
