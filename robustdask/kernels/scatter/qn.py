"""The Qn scale (Rousseeuw and Croux 1993), of rows and of pairs of rows.

Qn is about the first quartile of the distances between all pairs of values. In a sorted row the distances
under a threshold can be counted in one sweep, so a few sweeps enclose the wanted one and only the
distances between the last two thresholds are ever formed.
"""

from statistics import NormalDist

import numpy as np

from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.medians import LANES, WORD, select, workspace
from robustdask.kernels.simd import at_most, count_bits, load, splat

_CONSISTENCY = 1 / (2**0.5 * NormalDist().inv_cdf(5 / 8))
# Croux and Rousseeuw (1992) correct the bias by n / (n + 1.4) for odd n and n / (n + 3.8) for even n.
_ODD_BIAS, _EVEN_BIAS = 1.4, 3.8
_WINDOW = 2 * LANES
_FEW_DISTANCES, _MARGIN, _MOST_SWEEPS = 8 * WORD, 2 * WORD, 12


def qn_of_rows(rows: np.ndarray) -> np.ndarray:
    """Each row's Qn, skipping NaN; 0 for fewer than two days."""
    ordered = np.full((len(rows), rows.shape[1] + _WINDOW), np.nan)
    ordered[:, : rows.shape[1]] = np.sort(rows, axis=1)
    scale = np.zeros(len(rows))
    _fill_scales(ordered, scale)
    return scale


def qn_tile(rows: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
    """``(s^2(x_i + x_j) - s^2(x_i - x_j)) / 4`` for each row i and column j, with s the Qn scale.

    Blocks, missing days and ``columns=None`` are as for ``comedian_tile``.
    """
    right = rows if columns is None else columns
    tile = np.zeros((len(rows), len(right)))
    for i, row in enumerate(rows):
        start = i if columns is None else 0
        tile[i, start:] = (qn_of_rows(row + right[start:]) ** 2 - qn_of_rows(row - right[start:]) ** 2) / 4
    return tile + np.triu(tile, 1).T if columns is None else tile


@subroutine(exact=True)
def _count_distances(values: np.ndarray, count: int, threshold: float, nearest: np.ndarray) -> int:
    """Count the distances up to ``threshold``; ``nearest[j]`` becomes the first value that near to j."""
    limit, pairs, start = splat(threshold), 0, 0
    for j in range(count):
        # Moving the start only now and then lets the processor work on several values at once.
        if j % 4 == 0 and j:
            start = nearest[j - 1]
        value, i = splat(values[j]), start
        while True:
            near = count_bits(at_most(value - load(values, i), limit))
            near += count_bits(at_most(value - load(values, i + LANES), limit))
            i += _WINDOW - near
            if near:
                break
        nearest[j] = i
        pairs += j - i
    return pairs


@kernel
def _distance_of_rank(values: np.ndarray, count: int, rank: int, nearest: np.ndarray) -> float:
    """The distance of a rank (from 0) among the pairs of a sorted row that is padded with infinity."""
    # The answer lies in (low, high]; `below` distances are at most low, and `through` at most high.
    low, high, below, through = 0.0, np.inf, 0, count * (count - 1) // 2
    low_row, high_row = 0, 1
    for j in range(count):
        nearest[low_row, j], nearest[high_row, j] = j, 0
    threshold = (values[3 * count // 4] - values[count // 4]) / 3  # right at the normal
    for _ in range(_MOST_SWEEPS):
        row = 3 - low_row - high_row
        pairs = _count_distances(values, count, threshold, nearest[row])
        if pairs <= rank:
            low, below, low_row = threshold, pairs, row
        else:
            high, through, high_row = threshold, pairs, row
        if through - below <= _FEW_DISTANCES or high == 0:
            break
        aim = max(rank - _MARGIN if rank - below > through - rank else rank + _MARGIN, 0)
        if high < np.inf:
            threshold = low + (high - low) * (aim - below) / (through - below)
        else:
            threshold = low * (rank + _MARGIN + (rank - below) / 8) / max(below, 1)
    if high == 0:
        return 0.0
    distances = np.full((through - below + WORD - 1) // WORD * WORD, np.nan)
    n_distances = 0
    for j in range(count):
        for i in range(nearest[high_row, j], nearest[low_row, j]):
            distances[n_distances] = values[j] - values[i]
            n_distances += 1
    gap = (min(high, values[count - 1] - values[0]) - low) / n_distances
    wanted = rank - below
    return select(distances, wanted, wanted, low + gap * wanted, gap, workspace(len(distances)))


@kernel
def _fill_scales(ordered: np.ndarray, scale: np.ndarray) -> None:
    nearest = np.zeros((3, ordered.shape[1]), np.int64)
    for index in range(len(ordered)):
        values, count = ordered[index], ordered.shape[1]
        while count and np.isnan(values[count - 1]):
            count -= 1
            values[count] = np.inf
        if count > 1:
            half = count // 2 + 1
            distance = _distance_of_rank(values, count, half * (half - 1) // 2 - 1, nearest)
            scale[index] = (
                _CONSISTENCY * distance * count / (count + (_ODD_BIAS if count % 2 else _EVEN_BIAS))
            )
