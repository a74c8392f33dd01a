"""The syntax of the model language: from text to statements and SymPy expressions."""
