"""LaTeX source, translated into the model language."""
