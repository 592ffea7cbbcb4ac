"""Means, spreads and maxima that skip NaN. The auto-vectoriser leaves such conditional sums scalar."""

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
