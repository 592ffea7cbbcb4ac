"""The two series that autoregressions forecast: the residual (stream 0) and its first difference (stream 1).

Through a gap, the last known residual is carried forward to build the regressors. The gap's own days are
neither fitted nor scored. A lagged mean is the difference of two running sums, divided by its lag.
"""

import numpy as np

from robustdask.kernels.jit import subroutine
from robustdask.kernels.sums import count_known

STREAMS = 2
TINIEST = 1e-300  # A smaller scale might have no finite inverse.


@subroutine(exact=True)
def _accumulate(values: np.ndarray, sums: np.ndarray) -> None:
    """sums[t] = the sum of the values before t. Four go at a time, since each addition waits for the last."""
    total = sums[0] = 0.0
    for k in range(len(values) >> 2):
        t = 4 * k
        two = values[t] + values[t + 1]
        three = two + values[t + 2]
        sums[t + 1], sums[t + 2], sums[t + 3] = total + values[t], total + two, total + three
        total = sums[t + 4] = total + (three + values[t + 3])
    for t in range(len(values) & -4, len(values)):
        sums[t + 1] = sums[t] + values[t]


@subroutine
def build_streams(residual: np.ndarray, streams: np.ndarray, sums: np.ndarray) -> int:
    """Fill ``streams`` (2, day) with one account's levels and differences, and return its first known day.

    ``sums`` (2, day + 1) gets their running sums: ``sums[s, t]`` covers the days before t.
    """
    n_days, first = len(residual), 0
    while first < n_days and residual[first] != residual[first]:
        first += 1
    if first == n_days:
        return first
    # The running sums of the differences are the levels, up to a constant.
    levels, differences, running = streams[0, first:], streams[1, first:], sums[1, first:]
    known, level = residual[first:], residual[first]
    has_gaps = count_known(known, len(known)) < len(known)
    for t in range(len(known) if has_gaps else 0):
        level = levels[t] = running[t + 1] = known[t] if known[t] == known[t] else level
    for t in range(0 if has_gaps else len(known)):
        levels[t] = running[t + 1] = known[t]
    _accumulate(levels, sums[0, first:])
    running[0] = levels[0]
    for t in range(len(levels)):
        differences[t] = levels[t] - running[t]
    return first


@subroutine
def lagged_means(
    stream: np.ndarray, sums: np.ndarray, lags: np.ndarray, start: int, means: np.ndarray, unit: float = 1.0
) -> None:
    """means[k, t - start] = the mean of the ``lags[k]`` values before day t, for each day from ``start``."""
    n = len(stream) - start
    for k in range(len(lags)):
        target, factor = means[k], unit / lags[k]
        if lags[k] == 1:
            previous = stream[start - 1 :]
            for t in range(n):
                target[t] = previous[t] * unit
        else:
            upper, lower = sums[start:], sums[start - lags[k] :]
            for t in range(n):
                target[t] = (upper[t] - lower[t]) * factor


@subroutine(inline=True)
def begin_errors(stream: np.ndarray, residual: np.ndarray, start: int, errors: np.ndarray) -> None:
    """Set ``errors`` to the stream, before any forecast is taken away: NaN until ``start``, and in gaps."""
    for t in range(start):
        errors[t] = np.nan
    error, value, known = errors[start:], stream[start:], residual[start:]
    for t in range(len(error)):
        error[t] = value[t] if known[t] == known[t] else np.nan
