"""Reproduction and invasion numbers."""
