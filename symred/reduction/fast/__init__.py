"""The fast dynamics: what they conserve, their equilibria and stability."""
