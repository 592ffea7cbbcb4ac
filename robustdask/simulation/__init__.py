"""Simulated accounts with known events."""
