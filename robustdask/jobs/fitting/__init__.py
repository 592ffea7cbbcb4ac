"""Fitting: a first detection, and a refit."""
