"""Slow, obvious twins of the kernels, written like the equations of the paper."""
