"""Robust location and scatter of many series: COM, OGK, MRCD and FEAU.

``estimate`` is the entry. ``request_checks`` refuses what is too large, and ``tiles`` computes the pairwise
matrix in Dask tasks. The estimators themselves are in ``kernels.scatter``.
"""

from robustdask.methods.scatter.estimate import scatter

__all__ = ["scatter"]
