"""Counts, means, spreads and maxima that skip NaN.

The auto-vectoriser leaves such conditional sums scalar.
"""

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import subroutine


@subroutine
def mean_of(values: np.ndarray, squared: bool) -> tuple[float, int]:
    """The mean of the known ``values``, or of their squares, and their number."""
    zero, lanes, count = simd.splat(0.0), simd.splat(0.0), 0
    for t in range(0, len(values) - 7, 8):
        x = simd.load(values, t)
        x = x * x if squared else x
        lanes = lanes + (simd.maximum(x, zero) + simd.minimum(x, zero))  # both give zero for NaN
        count += simd.count_bits(simd.at_most(x, x))
    total = simd.total(lanes)
    for value in values[len(values) // 8 * 8 :]:
        if value == value:
            total, count = total + (value * value if squared else value), count + 1
    return total / count, count


@subroutine
def mean_and_deviation(values: np.ndarray, squared: bool) -> tuple[float, float]:
    """The mean and sample standard deviation of the known ``values``, or of their squares."""
    mean, count = mean_of(values, squared)
    zero, lanes, center = simd.splat(0.0), simd.splat(0.0), simd.splat(mean)
    for t in range(0, len(values) - 7, 8):
        x = simd.load(values, t)
        gap = (x * x if squared else x) - center
        lanes = lanes + simd.maximum(gap * gap, zero)
    spread = simd.total(lanes)
    for value in values[len(values) // 8 * 8 :]:
        if value == value:
            spread += ((value * value if squared else value) - mean) ** 2
    return mean, np.sqrt(spread / max(count - 1, 1))


@subroutine
def greatest_of(values: np.ndarray) -> float:
    """The largest of the known ``values``, or -inf."""
    lanes = simd.splat(-np.inf)
    for t in range(0, len(values) - 7, 8):
        lanes = simd.maximum(simd.load(values, t), lanes)
    result = simd.greatest(lanes)
    for value in values[len(values) // 8 * 8 :]:
        result = value if value > result else result
    return result


@subroutine
def count_known(values: np.ndarray, n: int) -> int:
    """How many of the first n values are not NaN."""
    simd.by_hand()
    count = 0
    for t in range(0, n - 7, 8):
        count += simd.count_bits(simd.at_most(simd.load(values, t), simd.load(values, t)))
    for t in range(n & -8, n):
        count += values[t] == values[t]
    return count


@subroutine
def gather_known(source: np.ndarray, balance: np.ndarray, target: np.ndarray) -> int:
    """Pack into ``target`` the values of ``source`` on the days with a balance, and count them."""
    first, end = 0, len(balance)
    known = count_known(balance, end)
    while first < end and balance[first] != balance[first]:
        first += 1
    # Most accounts have no gap between opening and closing.
    if known == end or count_known(balance[first:], known) == known:
        rest = source[first:]
        for t in range(known):
            target[t] = rest[t]
        return known
    n = 0
    for t in range(len(balance)):
        target[n] = source[t]
        n += balance[t] == balance[t]
    return n


@subroutine(inline=True)
def largest(values: np.ndarray, n: int) -> float:
    """The largest absolute value among the first n, none of which is NaN."""
    lanes = simd.splat(0.0)
    for t in range(n >> 3):
        lanes = simd.maximum(simd.absolute(simd.load(values, 8 * t)), lanes)
    result = simd.greatest(lanes)
    for t in range(n & -8, n):
        result = max(result, abs(values[t]))
    return result
