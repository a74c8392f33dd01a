"""LaTeX and the HTML report."""
