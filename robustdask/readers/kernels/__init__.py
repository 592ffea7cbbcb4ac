"""The reader's compiled loops, on plain arrays."""
