"""Global variables, branches, stability, corrections, the compact form and verification."""
