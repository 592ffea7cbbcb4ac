"""Whole runs, with resuming and progress."""
