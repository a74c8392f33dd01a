"""Models to start from, which `symred example` prints."""
