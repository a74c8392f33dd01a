"""Outcomes over a grid."""
