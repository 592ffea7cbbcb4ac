"""The tau-estimate of location and scale (Maronna and Zamar 2002), of rows and of pairs of rows."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.medians import LANES, count_present, median, padded, padded_pair, workspace
from robustdask.kernels.simd import absolute, load, maximum, minimum, multiply_add, splat, store, total

# In MADs: where the location's weights reach zero, and where the scale's squares are cut off.
_C1, _C2 = 4.5, 3.0
# At the normal, neighbours lie this many MADs apart, times 1 / days: near the median, and near the MAD.
_MEDIAN_GAP, _MAD_GAP = 3.7, 2.3


def _mean_of_cut_squares(cut: float) -> float:
    """E min(X^2, cut^2) for a standard normal X."""
    normal = NormalDist()
    return 2 * ((1 - cut**2) * normal.cdf(cut) - cut * normal.pdf(cut) + cut**2) - 1


_CONSISTENCY = _mean_of_cut_squares(_C2 * NormalDist().inv_cdf(0.75))


def tau_of_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's location and scale, skipping NaN. The scale is 0 where the MAD is, and NaN for no days."""
    location, scale = np.full((2, len(rows)), np.nan)
    _fill_rows(padded(rows), padded(np.zeros((1, rows.shape[1])))[0], location, scale)
    return location, scale


def tau_tile(rows: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
    """``(s^2(x_i + x_j) - s^2(x_i - x_j)) / 4`` for each row i and column j, with s the tau-scale.

    Blocks, missing days and ``columns=None`` are as for ``comedian_tile``.
    """
    left, right, days = padded_pair(rows, columns)
    tile = np.zeros((len(left), len(right)))
    scratch = padded(np.zeros((2, rows.shape[1])))
    _fill_tile(left, right, days, columns is None, scratch[0], scratch[1], tile)
    return tile


@subroutine
def _tau(
    values: np.ndarray, count: int, likely_mad: float, deviations: np.ndarray, work: Any
) -> tuple[float, float, float]:
    """The location, squared scale and MAD of a padded row. ``likely_mad`` affects only the speed."""
    width = len(values)
    middle = median(values, count, 0.0, _MEDIAN_GAP * likely_mad / count, work)
    for day in range(0, width, LANES):
        store(deviations, day, absolute(load(values, day) - splat(middle)))
    mad = median(deviations, count, likely_mad, _MAD_GAP * likely_mad / count, work)
    if mad == 0:
        return middle, 0.0, 0.0

    # maximum and minimum turn NaN into their second argument: a missing day has no weight and a full cut.
    one, inverse_cutoff = splat(1.0), splat(1 / (_C1 * mad))
    weights, weighted_sum = splat(0.0), splat(0.0)
    for day in range(0, width, LANES):
        u = minimum(maximum((load(values, day) - splat(middle)) * inverse_cutoff, splat(-1.0)), one)
        root = one - u * u
        weights = multiply_add(root, root, weights)
        weighted_sum = multiply_add(root * root, u, weighted_sum)
    location = middle + _C1 * mad * total(weighted_sum) / total(weights)

    cut, squares = _C2 * mad, splat(0.0)
    for day in range(0, width, LANES):
        deviation = minimum(absolute(load(values, day) - splat(location)), splat(cut))
        squares = multiply_add(deviation, deviation, squares)
    return location, (total(squares) - (width - count) * cut * cut) / (count * _CONSISTENCY), mad


@kernel
def _fill_rows(rows: np.ndarray, deviations: np.ndarray, location: np.ndarray, scale: np.ndarray) -> None:
    work, mad = workspace(len(deviations)), 1.0
    for i in range(len(rows)):
        count = count_present(rows[i])
        if count:
            location[i], variance, mad = _tau(rows[i], count, mad, deviations, work)
            scale[i] = math.sqrt(variance)


@kernel
def _fill_tile(
    left: np.ndarray,
    right: np.ndarray,
    days: int,
    symmetric: bool,
    values: np.ndarray,
    deviations: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Fill ``tile``. ``days`` is the number of known days of every pair, or 0 if each must be counted."""
    width = len(values)
    work, likely_mad = workspace(width), 1.0
    for i in range(len(left)):
        for j in range(i if symmetric else 0, len(right)):
            for sign in (1.0, -1.0):
                for day in range(0, width, LANES):
                    other = load(right, j * width + day)
                    store(values, day, multiply_add(splat(sign), other, load(left, i * width + day)))
                count = days or count_present(values)
                if count:
                    _, variance, mad = _tau(values, count, likely_mad, deviations, work)
                    tile[i, j] += sign * variance / 4
                    likely_mad += (mad - likely_mad) / 8
            if symmetric:
                tile[j, i] = tile[i, j]
