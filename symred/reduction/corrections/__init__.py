"""The slow manifold beyond order 0."""
