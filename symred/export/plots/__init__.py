"""Figures of numeric results."""
