"""The search for what is fast."""
