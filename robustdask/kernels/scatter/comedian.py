"""One tile of the comedian matrix."""

import numpy as np

from robustdask.kernels.jit import kernel
from robustdask.kernels.medians import LANES, count_present, median, padded, padded_pair, workspace
from robustdask.kernels.simd import load, store

# Near zero, neighbouring products of two MAD-scaled normal series lie about this far apart, times 1 / days.
_PRODUCT_GAP = 1.8
# This many rows stay in the first-level cache while the other block passes by.
_ROWS_TOGETHER = 3


def comedian_tile(rows: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
    """``med(x_i * x_j)`` for each row i and column j, over the days that both have; 0 if there are none.

    Both blocks are (series, day), centred at their medians. Without ``columns``, the rows are paired with
    each other and each pair is computed once.
    """
    left, right, days = padded_pair(rows, columns)
    tile = np.zeros((len(left), len(right)))
    _fill_tile(left, right, days, columns is None, padded(rows[:1])[0], tile)
    return tile


@kernel
def _fill_tile(
    left: np.ndarray, right: np.ndarray, days: int, symmetric: bool, products: np.ndarray, tile: np.ndarray
) -> None:
    """Fill ``tile``. ``days`` is the number of known days of every pair, or 0 if each must be counted."""
    width = len(products)
    work = workspace(width)
    for start in range(0, len(left), _ROWS_TOGETHER):
        for j in range(start if symmetric else 0, len(right)):
            for i in range(start, min(start + _ROWS_TOGETHER, j + 1 if symmetric else len(left))):
                for day in range(0, width, LANES):
                    store(products, day, load(left, i * width + day) * load(right, j * width + day))
                count = days or count_present(products)
                if count:
                    tile[i, j] = median(products, count, 0.0, _PRODUCT_GAP / count, work)
                if symmetric:
                    tile[j, i] = tile[i, j]
