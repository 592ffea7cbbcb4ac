"""Users' files in, balances out."""
