"""What a user declares: equations, maps, reactions, values and time scales."""
