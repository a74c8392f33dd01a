"""Models from files: the model language and SBML."""
