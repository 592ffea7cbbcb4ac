"""What a cell means: a known word, a date or a number."""
