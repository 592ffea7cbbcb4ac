"""Robust location and scale of each row, and what stands in for a scale of zero."""

from statistics import NormalDist

import numpy as np

from robustdask.kernels.scatter.qn import qn_of_rows
from robustdask.kernels.scatter.tau import tau_of_rows

_MAD_CONSISTENCY = 1 / NormalDist().inv_cdf(0.75)
# A scale below this share of a row's largest deviation is rounding error.
_ROUNDING = 1e-13
# Rows are taken about this many cells at a time, so that the sorted copies stay small and in the cache.
_SLAB_CELLS = 2**16


def median_of_rows(rows: np.ndarray) -> np.ndarray:
    """Each row's median, skipping NaN. NumPy's vector sort is several times faster than its nanmedian.

    It needs no guess and no compiling, unlike ``medians.median``, which is for loops over pairs of rows.
    """
    ordered, index = np.sort(rows, axis=1), np.arange(len(rows))
    count = rows.shape[1] - np.isnan(ordered).sum(axis=1)
    return (ordered[index, (count - 1) // 2] + ordered[index, count // 2]) / 2


def location_and_scale(rows: np.ndarray, scale: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's location and its "mad", "nmad", "tau" or "qn" scale. All but tau go with the median."""
    step = max(_SLAB_CELLS // rows.shape[1], 1)
    if len(rows) > step:
        slabs = [location_and_scale(rows[start : start + step], scale) for start in range(0, len(rows), step)]
        locations, scales = zip(*slabs, strict=True)
        return np.concatenate(locations), np.concatenate(scales)
    if scale == "tau":
        return tau_of_rows(rows)
    median = median_of_rows(rows)
    if scale == "qn":
        return median, qn_of_rows(rows)
    mad = median_of_rows(np.abs(rows - median[:, None]))
    return median, mad * _MAD_CONSISTENCY if scale == "nmad" else mad


def replace_zero_scales(deviations: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scales with each zero replaced, and which those were.

    A row that mostly sits at one value takes the median size of its other ``deviations`` from it. A
    constant row keeps 0.
    """
    largest = np.maximum(np.fmax.reduce(deviations, axis=1), -np.fmin.reduce(deviations, axis=1))
    zero = scale <= _ROUNDING * largest
    sizes = np.abs(deviations[zero])
    scale = scale.copy()
    scale[zero] = np.nan_to_num(
        median_of_rows(np.where(sizes > _ROUNDING * largest[zero, None], sizes, np.nan))
    )
    return scale, zero
