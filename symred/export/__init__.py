"""Documents, generated code, plots and reports."""
