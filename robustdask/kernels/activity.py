"""The facts about each account that decide whether it can and should be analysed."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import kernel, subroutine

# Scores take fourth powers of errors, which must not overflow. No currency comes near this.
LARGEST_BALANCE = 1e30


class Activity(NamedTuple):
    """Counts of days, one int64 for each account."""

    known: np.ndarray  # with a balance
    absurd: np.ndarray  # with one that is infinite or beyond LARGEST_BALANCE
    changes: np.ndarray  # whose balance differs from the last known one
    longest_flat: np.ndarray  # the longest run without such a change, after the first day
    open_at_start: np.ndarray  # with a non-zero balance among the first ``edge_days``
    open_at_end: np.ndarray  # the same among the last


def measure_activity(balance: np.ndarray, edge_days: int) -> Activity:
    """Count the activity of each row of ``balance`` (series, day)."""
    counts = np.empty((len(Activity._fields), len(balance)), np.int64)
    _count(balance, edge_days, counts)
    return Activity(*counts)


def _flat_runs_by_byte() -> np.ndarray:
    """(256, 3): the first, the longest and the last run of zeros in each byte, from its lowest bit."""
    runs = [[len(run) for run in f"{byte:08b}"[::-1].split("1")] for byte in range(256)]
    return np.array([(lengths[0], max(lengths), lengths[-1]) for lengths in runs], np.int64)


_FLAT_RUNS = _flat_runs_by_byte()


@subroutine(inline=True)
def _count_non_zero(values: np.ndarray) -> int:
    count = 0
    for t in range(len(values)):
        count += abs(values[t]) > 0
    return count


@kernel(allocates=False)
def _count(balance: np.ndarray, edge_days: int, counts: np.ndarray) -> None:
    simd.keep_loops_rolled()
    n_days, largest, zero = balance.shape[1], simd.splat(LARGEST_BALANCE), simd.splat(0.0)
    for i in range(len(balance)):
        row, t, last, known, absurd, changes, flat, longest = balance[i], 0, np.nan, 0, 0, 0, -1, 0
        while t < n_days:
            if 0 < t <= n_days - 8:  # Eight days go at once, if they and the day before are all ordinary.
                days, before = simd.load(row, t), simd.load(row, t - 1)
                if simd.at_most(simd.absolute(days), largest) & simd.at_most(before, before) == 0xFF:
                    changed = simd.at_most(simd.absolute(days - before), zero) ^ np.uint64(0xFF)
                    longest = max(longest, flat + _FLAT_RUNS[changed, 0], _FLAT_RUNS[changed, 1])
                    flat = _FLAT_RUNS[changed, 2] + flat * (changed == 0)
                    t, last, known, changes = t + 8, row[t + 7], known + 8, changes + simd.count_bits(changed)
                    continue
            has_changed = abs(row[t] - last) > 0
            known, absurd = known + (row[t] == row[t]), absurd + (abs(row[t]) > LARGEST_BALANCE)
            changes, flat = changes + has_changed, (flat + 1) * (not has_changed)
            t, last, longest = t + 1, row[t] if row[t] == row[t] else last, max(longest, flat)
        counts[0, i], counts[1, i], counts[2, i], counts[3, i] = known, absurd, changes, longest
        counts[4, i] = _count_non_zero(row[:edge_days])
        counts[5, i] = _count_non_zero(row[max(n_days - edge_days, 0) :])
