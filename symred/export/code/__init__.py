"""Models and reductions as code. Nothing is imported here, so that the command can read `targets` without SymPy."""
