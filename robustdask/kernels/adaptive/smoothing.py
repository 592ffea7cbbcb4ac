"""Take the sampling error out of a cycle's daily means, as far as the account's own spectrum allows."""

import numpy as np

from robustdask.kernels.jit import kernel

# No day moves by more than this many standard errors, so that one day that truly stands out is not blurred.
_MOST_MOVED = 1.5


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


@kernel(allocates=False)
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
