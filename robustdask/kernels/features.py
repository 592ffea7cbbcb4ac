"""The features of a residual r_t that the paper clusters on (section 6). Unknown days are skipped."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.medians import LANES, WORD, count_present, median, select, workspace
from robustdask.kernels.simd import load, multiply_add, splat, total

SUMMARIES = ("mean", "median", "std", "max", "min", "mad", "iqr", "skewness", "kurtosis")
ACF_LAGS = 50
# A periodogram maximum is taken over this many Fourier frequencies, the nearest to the one it is named for.
NEARBY = 3
_LAGS_AT_ONCE = 5
_NORMAL_QUARTILE = 0.6745


def fourier_waves(n_days: int, frequencies: Sequence[float]) -> np.ndarray:
    """Cosines and sines (frequency, NEARBY, 2, day) near each frequency, given in cycles a day."""
    cycles = np.arange(1, n_days // 2 + 1)
    nearest = [
        cycles[np.argsort(abs(cycles - frequency * n_days), kind="stable")[:NEARBY]]
        for frequency in frequencies
    ]
    angles = 2 * np.pi / n_days * np.multiply.outer(nearest, np.arange(n_days))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2)


@kernel
def residual_features(residual: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """For each row of ``residual`` (series, day): SUMMARIES, ACF_LAGS autocorrelations, periodogram maxima.

    A row with under two known days gets NaN. ``waves`` come from ``fourier_waves``.
    """
    n_days, first_peak = residual.shape[1], len(SUMMARIES) + ACF_LAGS
    features = np.full((len(residual), first_peak + len(waves)), np.nan)
    width = -(-n_days // WORD) * WORD
    values, work = np.full(width, np.nan), workspace(width)
    zero_filled, products, pairs = np.zeros(width + WORD), np.empty(ACF_LAGS), np.empty(ACF_LAGS)
    for i in range(len(residual)):
        row, result = residual[i], features[i]
        for t in range(n_days):
            values[t] = row[t]
        n = count_present(values)
        if n < 2:
            continue
        _count_pairs(row, n, zero_filled, pairs)
        value_sum, squares = 0.0, 0.0
        for t in range(n_days):
            value = row[t] if row[t] == row[t] else 0.0
            zero_filled[t] = value
            value_sum += value
            squares += value * value
        _lagged_products(zero_filled, n_days, products)
        for j in range(ACF_LAGS):
            defined = pairs[j] > 0 and squares > 0
            result[len(SUMMARIES) + j] = products[j] / pairs[j] / (squares / n) if defined else 0.0
        mean = value_sum / n
        for t in range(n_days):
            zero_filled[t] = row[t] - mean if row[t] == row[t] else 0.0
        for k in range(len(waves)):
            result[first_peak + k] = _highest_power(zero_filled, waves[k]) / (2 * np.pi * n)
        deviation, skewness, kurtosis = _moments(zero_filled, n)
        highest, lowest = _extremes(row)
        middle, mad, iqr = _order_statistics(values, n, deviation, work)
        for k, summary in enumerate((mean, middle, deviation, highest, lowest, mad, iqr, skewness, kurtosis)):
            result[k] = summary
    return features


@subroutine
def _lagged_products(filled: np.ndarray, n_days: int, products: np.ndarray) -> None:
    """products[j - 1] = sum_t x_t x_{t+j}. ``filled`` holds x, and then at least a word of zeros."""
    for lag in range(1, ACF_LAGS + 1, _LAGS_AT_ONCE):
        # Five sums at once share each load of x_t and hide the latency of the additions.
        a = b = c = d = e = splat(0.0)
        for t in range(0, n_days, LANES):
            x = load(filled, t)
            a = multiply_add(x, load(filled, t + lag), a)
            b = multiply_add(x, load(filled, t + lag + 1), b)
            c = multiply_add(x, load(filled, t + lag + 2), c)
            d = multiply_add(x, load(filled, t + lag + 3), d)
            e = multiply_add(x, load(filled, t + lag + 4), e)
        for k, product in enumerate((total(a), total(b), total(c), total(d), total(e))):
            products[lag - 1 + k] = product


@subroutine
def _count_pairs(row: np.ndarray, n: int, filled: np.ndarray, pairs: np.ndarray) -> None:
    """pairs[j - 1] = how many known days have a known day j later."""
    if n == len(row):
        for j in range(ACF_LAGS):
            pairs[j] = n - 1 - j
        return
    for t in range(len(row)):
        filled[t] = row[t] == row[t]
    _lagged_products(filled, len(row), pairs)


@subroutine
def _highest_power(centered: np.ndarray, waves: np.ndarray) -> float:
    highest = 0.0
    for k in range(len(waves)):
        cosine, sine, real, imaginary = waves[k, 0], waves[k, 1], 0.0, 0.0
        for t in range(len(cosine)):
            real += centered[t] * cosine[t]
            imaginary += centered[t] * sine[t]
        highest = max(highest, real * real + imaginary * imaginary)
    return highest


@subroutine
def _moments(centered: np.ndarray, n: int) -> tuple[float, float, float]:
    """The standard deviation, skewness and kurtosis, each with the paper's n - 1; zeros if nothing varies."""
    second, third, fourth = 0.0, 0.0, 0.0
    for t in range(len(centered)):
        square = centered[t] * centered[t]
        second += square
        third += square * centered[t]
        fourth += square * square
    variance = second / (n - 1)
    if variance * second == 0:
        return 0.0, 0.0, 0.0
    return np.sqrt(variance), third / (second * np.sqrt(variance)), fourth / (second * variance)


@subroutine
def _extremes(row: np.ndarray) -> tuple[float, float]:
    highest, lowest = -np.inf, np.inf
    for t in range(len(row)):
        highest = row[t] if row[t] > highest else highest
        lowest = row[t] if row[t] < lowest else lowest
    return highest, lowest


@subroutine
def _order_statistics(values: np.ndarray, n: int, deviation: float, work: Any) -> tuple[float, float, float]:
    """The median, MAD and interquartile range of a padded row, which is overwritten."""
    gap, reach = 2 * deviation / n, _NORMAL_QUARTILE * deviation
    middle = median(values, n, 0.0, gap, work)
    lower = _quantile(values, 0.25 * (n - 1), middle - reach, gap, work)
    upper = _quantile(values, 0.75 * (n - 1), 2 * middle - lower, gap, work)
    for t in range(len(values)):
        values[t] = abs(values[t] - middle)
    return middle, median(values, n, 0.5 * (upper - lower), gap, work), upper - lower


@subroutine
def _quantile(values: np.ndarray, rank: float, guess: float, gap: float, work: Any) -> float:
    """The value at a fractional rank, interpolated as by ``numpy.quantile``."""
    below = int(rank)
    lower = select(values, below, below, guess, gap, work)
    if rank == below:
        return lower
    return lower + (rank - below) * (select(values, below + 1, below + 1, lower, gap, work) - lower)
