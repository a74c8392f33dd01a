"""The languages that `code` writes: one `Program`, and a writer for each."""
