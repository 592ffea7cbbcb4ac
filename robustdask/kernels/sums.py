"""Counts, means, deviations and maxima of float64 rows that skip NaN. A known value is one that is not NaN.

They use explicit vectors, because LLVM leaves conditional sums scalar. ``x == x`` is false only for NaN.
"""

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import subroutine


@subroutine
def mean_of(values: np.ndarray, squared: bool) -> tuple[float, int]:
    """The mean of the known ``values`` (n,), or of their squares, and how many are known."""
    sums, count = simd.splat(0.0), 0
    for t in range(0, len(values) - 7, 8):
        x = simd.load(values, t)
        sums = sums + simd.where_at_most(x, x, x * x if squared else x)
        count += simd.count_bits(simd.at_most(x, x))
    total = simd.total(sums)
    for value in values[len(values) // 8 * 8 :]:
        if value == value:
            total, count = total + (value * value if squared else value), count + 1
    return total / count, count


@subroutine
def mean_and_deviation(values: np.ndarray, squared: bool) -> tuple[float, float]:
    """The mean and sample standard deviation of the known ``values`` (n,), or of their squares."""
    mean, count = mean_of(values, squared)
    zero, sums, center = simd.splat(0.0), simd.splat(0.0), simd.splat(mean)
    for t in range(0, len(values) - 7, 8):
        x = simd.load(values, t)
        gap = (x * x if squared else x) - center
        sums = sums + simd.maximum(gap * gap, zero)  # The maximum is zero for NaN.
    squares = simd.total(sums)
    for value in values[len(values) // 8 * 8 :]:
        if value == value:
            squares += ((value * value if squared else value) - mean) ** 2
    return mean, np.sqrt(squares / max(count - 1, 1))


@subroutine
def max_known(values: np.ndarray) -> float:
    """The largest of the known ``values`` (n,), or -inf if there is none."""
    maxima = simd.splat(-np.inf)
    for t in range(0, len(values) - 7, 8):
        maxima = simd.maximum(simd.load(values, t), maxima)
    result = simd.max_lane(maxima)
    for value in values[len(values) // 8 * 8 :]:
        result = value if value > result else result
    return result


@subroutine(inline=True)
def max_absolute(values: np.ndarray, n: int) -> float:
    """The largest absolute value among the first n, none of which may be NaN."""
    maxima = simd.splat(0.0)
    for t in range(n >> 3):
        maxima = simd.maximum(simd.absolute(simd.load(values, 8 * t)), maxima)
    result = simd.max_lane(maxima)
    for t in range(n & -8, n):
        result = max(result, abs(values[t]))
    return result


@subroutine
def count_known(values: np.ndarray, n: int) -> int:
    """How many of the first n values are known."""
    simd.keep_loops_rolled()
    count = 0
    for t in range(0, n - 63, 64):
        count += simd.count_bits(simd.word_at_most(values, t, np.inf))
    for t in range(n & -64, n - 7, 8):
        count += simd.count_bits(simd.at_most(simd.load(values, t), simd.load(values, t)))
    for t in range(n & -8, n):
        count += values[t] == values[t]
    return count


@subroutine
def gather_known(source: np.ndarray, balance: np.ndarray, target: np.ndarray) -> int:
    """Pack into ``target`` the values of ``source`` on the days with a known ``balance``, and count them."""
    first, n_days = 0, len(balance)
    n_known = count_known(balance, n_days)
    while first < n_days and balance[first] != balance[first]:
        first += 1
    # Most accounts have no gap between opening and closing, so one run of days is copied.
    if n_known == n_days or count_known(balance[first:], n_known) == n_known:
        from_first = source[first:]
        for t in range(n_known):
            target[t] = from_first[t]
        return n_known
    n = 0
    for t in range(n_days):
        target[n] = source[t]
        n += balance[t] == balance[t]
    return n
