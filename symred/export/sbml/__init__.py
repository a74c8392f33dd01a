"""Models and reductions as SBML."""
