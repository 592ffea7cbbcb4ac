"""Robust location and scatter of many series: COM, OGK, MRCD and FEAU."""

from robustdask.methods.scatter.estimate import scatter

__all__ = ["scatter"]
