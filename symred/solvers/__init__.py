"""One of each numerical thing: integration, switches, Newton's method, spectra and tolerances."""
