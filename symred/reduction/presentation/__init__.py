"""How results are written and named."""
