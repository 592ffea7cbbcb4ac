"""The weekly and monthly cycles of an account that is noise: daily means, shrunk by their sampling error."""

import numpy as np

from robustdask.kernels.adaptive.constants import LEEWAY, MOST_SHRINKAGE
from robustdask.kernels.adaptive.order_statistics import trimmed_deviation
from robustdask.kernels.adaptive.records import (
    CYCLE_DAYS,
    MONTH_SLOTS,
    NOISE_BY_30_DAYS,
    NOISE_BY_MONTH,
    WEEK,
    Calendar,
)
from robustdask.kernels.jit import kernel, subroutine

CYCLE_TERMS = CYCLE_DAYS + WEEK


@subroutine
def copy_into(source: np.ndarray, target: np.ndarray) -> None:
    """Do ``target[:] = source``, which numba would take seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def add_cycles(
    values: np.ndarray,
    sign: float,
    dynamics: int,
    calendar: Calendar,
    monthly: np.ndarray,
    weekly: np.ndarray,
) -> None:
    """Add to each day's value what the cycles add to its level, or with a ``sign`` of -1 take it away."""
    slots = calendar.day_of_30 if dynamics == NOISE_BY_30_DAYS else calendar.month_slot
    for t in range(len(values)):
        values[t] += sign * (monthly[slots[t + LEEWAY]] + weekly[calendar.day_of_fortnight[t + LEEWAY]])


@kernel
def _remove_means(values: np.ndarray, slots: np.ndarray, means: np.ndarray) -> None:
    """Take from ``values`` the mean of each slot, and write those to ``means``."""
    totals, counts = np.zeros(len(means)), np.zeros(len(means))
    for t in range(len(values)):
        if values[t] == values[t]:
            totals[slots[t + LEEWAY]] += values[t]
            counts[slots[t + LEEWAY]] += 1
    for slot in range(len(means)):
        means[slot] = totals[slot] / max(counts[slot], 1.0)
    for t in range(len(values)):
        values[t] -= means[slots[t + LEEWAY]]


@kernel
def fit_cycles(
    deviations: np.ndarray, calendar: Calendar, monthly: np.ndarray, weekly: np.ndarray
) -> tuple[int, float]:
    """Fit the weekly cycle, and whichever kind of monthly cycle fits better, to ``deviations`` from a trend.

    The cycles are subtracted in place. Returns the dynamics, and the standard deviation of what is left.
    """
    _remove_means(deviations, calendar.weekday, weekly[:WEEK])
    copy_into(weekly[:WEEK], weekly[WEEK:])
    by_month, means = np.empty(len(deviations)), np.empty(MONTH_SLOTS)
    copy_into(deviations, by_month)
    _remove_means(by_month, calendar.month_slot, means)
    _remove_means(deviations, calendar.day_of_30, monthly)
    noise, noise_by_month = trimmed_deviation(deviations), trimmed_deviation(by_month)
    if noise <= noise_by_month:
        return NOISE_BY_30_DAYS, noise
    copy_into(means, monthly)
    copy_into(by_month, deviations)
    return NOISE_BY_MONTH, noise_by_month


@kernel
def smooth_cycles(
    deviations: np.ndarray,
    error: float,
    dynamics: int,
    calendar: Calendar,
    monthly: np.ndarray,
    weekly: np.ndarray,
) -> None:
    """Shrink both cycles, and add what they lose back to ``deviations``.

    ``error`` is the standard error that a mean of all days would have.
    """
    add_cycles(deviations, 1.0, dynamics, calendar, monthly, weekly)
    month = CYCLE_DAYS if dynamics == NOISE_BY_30_DAYS else MONTH_SLOTS
    shrink_cycle(monthly[:month], error * np.sqrt(month))
    shrink_cycle(weekly[:WEEK], error * np.sqrt(WEEK))
    copy_into(weekly[:WEEK], weekly[WEEK:])
    add_cycles(deviations, -1.0, dynamics, calendar, monthly, weekly)


@kernel
def shrink_cycle(means: np.ndarray, error: float) -> None:
    """Shrink, in place, the means of one round of a cycle, each of which has the standard error ``error``.

    Each octave of harmonics (1, 2-3, 4-7, 8-15) keeps the share of its power that errors alone would not
    give it. A smooth cycle loses its high octaves, an absent one nearly all, and a clear one nothing.
    """
    n = len(means)
    cosine, octave, removed = np.empty(n), np.empty(n), np.zeros(n)
    for slot in range(n):
        cosine[slot] = np.cos(2 * np.pi * slot / n)
    low = 1
    while 2 * low <= n:
        terms, power = _project(means, cosine, low, min(2 * low, n // 2 + 1), octave), 0.0
        for slot in range(n):
            power += octave[slot] * octave[slot]
        by_chance = terms * error * error
        for slot in range(n):
            removed[slot] += octave[slot] * by_chance / max(power, by_chance)
        low *= 2
    for slot in range(n):
        means[slot] -= min(max(removed[slot], -MOST_SHRINKAGE * error), MOST_SHRINKAGE * error)


@subroutine
def _project(means: np.ndarray, cosine: np.ndarray, low: int, high: int, octave: np.ndarray) -> int:
    """Write to ``octave`` the harmonics of ``means`` in ``range(low, high)``; return how many terms."""
    n, terms = len(means), 0
    for slot in range(n):
        octave[slot] = 0.0
    for lag in range(n):
        weight, terms, angle = 0.0, 0, low * lag % n
        for harmonic in range(low, high):
            n_waves = 1 if 2 * harmonic == n else 2  # the highest harmonic of an even cycle has no sine
            weight, terms = weight + n_waves * cosine[angle] / n, terms + n_waves
            angle += lag if angle + lag < n else lag - n
        for slot in range(n):
            octave[slot] += weight * means[slot - lag]
    return terms
