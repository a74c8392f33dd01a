"""SBML files as models. Only `reading` may be imported without python-libsbml."""
