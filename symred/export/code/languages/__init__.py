"""One writer for each language."""
