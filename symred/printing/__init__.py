"""Lists of equations as text and LaTeX."""
