"""A model as fast and slow terms, and its initial layer."""
