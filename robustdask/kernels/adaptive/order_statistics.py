"""Robust summaries of a few dozen or a few hundred values, without sorting them."""

import numpy as np

from robustdask.kernels.adaptive.constants import MOST_TRIMMINGS, TRIM_LIMIT
from robustdask.kernels.jit import kernel


@kernel(allocates=False)
def low_median(values: np.ndarray) -> float:
    """The lower median of values with no NaN, by counting those under each plausible candidate.

    For so few values, ``medians.select`` would not repay its padding or the time that it takes to compile.
    """
    rank, low, high = (len(values) - 1) // 2, -np.inf, np.inf
    for candidate in values:
        if low < candidate < high:
            under = at_most = 0
            for i in range(len(values)):
                under += values[i] < candidate
                at_most += values[i] <= candidate
            if under > rank:
                high = candidate
            elif at_most <= rank:
                low = candidate
            else:
                return candidate
    return 0.0


@kernel(allocates=False, inline=True)
def keep_largest(largest: np.ndarray, value: float) -> None:
    """Offer a value to a descending list. Its last entry is the k-th largest so far."""
    at = len(largest) - 1
    if value > largest[at]:
        while at > 0 and largest[at - 1] < value:
            largest[at] = largest[at - 1]
            at -= 1
        largest[at] = value


@kernel(allocates=False)
def trimmed_deviation(values: np.ndarray) -> float:
    """The standard deviation about zero of a normal bulk, without NaN and what is far beyond it."""
    limit, kept, mean, squares = np.inf, -1, 0.0, 0.0
    for _ in range(MOST_TRIMMINGS):
        count, total, squares = 0, 0.0, 0.0
        for t in range(len(values)):
            inside = abs(values[t]) <= limit
            size = abs(values[t]) if inside else 0.0
            count, total, squares = count + inside, total + size, squares + size * size
        if count == kept or count == 0:
            break
        kept, mean = count, total / count
        limit = TRIM_LIMIT * mean
    return np.sqrt(squares / max(kept, 1))
