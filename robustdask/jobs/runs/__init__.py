"""A run as every job sees it: its fit beside its balances, its events and its summary."""
