"""Formulas as straight-line routines: their derivatives and their numeric values."""
