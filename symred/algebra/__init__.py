"""Exact rational functions, linear algebra, polynomial systems and signs. Knows no dynamics."""
