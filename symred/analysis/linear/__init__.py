"""Linear maps and their growth rates."""
