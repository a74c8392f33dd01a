"""The derivation for any number of patches or strains, with sums in the result."""
