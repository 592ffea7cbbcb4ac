"""The weekly and monthly cycles of an account that is noise: daily means, less their sampling error."""

import numpy as np

from robustdask.kernels.adaptive.model import (
    CYCLE_DAYS,
    LEEWAY,
    MONTH_SLOTS,
    NOISE_BY_30_DAYS,
    NOISE_BY_MONTH,
    WEEK,
    Calendar,
)
from robustdask.kernels.adaptive.order import trimmed_deviation
from robustdask.kernels.jit import kernel, subroutine

CYCLE_TERMS = CYCLE_DAYS + WEEK
# No day moves by more than this many standard errors, so that one day that truly stands out is not blurred.
_MOST_MOVED = 1.5


@subroutine
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning to a slice would take numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def add_cycles(
    values: np.ndarray, sign: float, dynamics: int, days: Calendar, monthly: np.ndarray, weekly: np.ndarray
) -> None:
    """Add to each day's value what the cycles add to its level, or with a ``sign`` of -1 take it away."""
    slots = days.day_of_30 if dynamics == NOISE_BY_30_DAYS else days.month_slot
    for t in range(len(values)):
        values[t] += sign * (monthly[slots[t + LEEWAY]] + weekly[days.day_of_fortnight[t + LEEWAY]])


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
    wobble: np.ndarray, days: Calendar, monthly: np.ndarray, weekly: np.ndarray
) -> tuple[int, float]:
    """Fit the week and whichever month fits better. Leaves the noise, and returns its kind and size."""
    _remove_means(wobble, days.weekday, weekly[:WEEK])
    copy(weekly[:WEEK], weekly[WEEK:])
    by_month, means = np.empty(len(wobble)), np.empty(MONTH_SLOTS)
    copy(wobble, by_month)
    _remove_means(by_month, days.month_slot, means)
    _remove_means(wobble, days.day_of_30, monthly)
    noise, noise_by_month = trimmed_deviation(wobble), trimmed_deviation(by_month)
    if noise <= noise_by_month:
        return NOISE_BY_30_DAYS, noise
    copy(means, monthly)
    copy(by_month, wobble)
    return NOISE_BY_MONTH, noise_by_month


@kernel
def smooth_cycles(
    wobble: np.ndarray, error: float, dynamics: int, days: Calendar, monthly: np.ndarray, weekly: np.ndarray
) -> None:
    """Shrink both cycles, and return to the noise what they lose. A mean of all days would have ``error``."""
    add_cycles(wobble, 1.0, dynamics, days, monthly, weekly)
    month = CYCLE_DAYS if dynamics == NOISE_BY_30_DAYS else MONTH_SLOTS
    shrink_cycle(monthly[:month], error * np.sqrt(month))
    shrink_cycle(weekly[:WEEK], error * np.sqrt(WEEK))
    copy(weekly[:WEEK], weekly[WEEK:])
    add_cycles(wobble, -1.0, dynamics, days, monthly, weekly)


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
        means[slot] -= min(max(removed[slot], -_MOST_MOVED * error), _MOST_MOVED * error)


@subroutine
def _project(means: np.ndarray, cosine: np.ndarray, low: int, high: int, octave: np.ndarray) -> int:
    """Write to ``octave`` the harmonics of ``means`` in ``range(low, high)``; return how many terms."""
    n, terms = len(means), 0
    for slot in range(n):
        octave[slot] = 0.0
    for lag in range(n):
        weight, terms, angle = 0.0, 0, low * lag % n
        for harmonic in range(low, high):
            own = 1 if 2 * harmonic == n else 2  # the highest harmonic of an even cycle has no sine
            weight, terms = weight + own * cosine[angle] / n, terms + own
            angle += lag if angle + lag < n else lag - n
        for slot in range(n):
            octave[slot] += weight * means[slot - lag]
    return terms
