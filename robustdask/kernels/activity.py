"""The facts about each account that decide whether it can and should be analysed."""

from typing import NamedTuple

import numpy as np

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


@subroutine(inline=True)
def _non_zero(values: np.ndarray) -> int:
    count = 0
    for t in range(len(values)):
        count += abs(values[t]) > 0
    return count


@kernel(allocates=False)
def _count(balance: np.ndarray, edge_days: int, counts: np.ndarray) -> None:
    n_days = balance.shape[1]
    for i in range(len(balance)):
        row, known, absurd = balance[i], 0, 0
        for t in range(n_days):
            known += row[t] == row[t]
            absurd += abs(row[t]) > LARGEST_BALANCE
        last, changes, flat, longest = row[0], 0, 0, 0
        for t in range(1, n_days):
            changed = int(abs(row[t] - last) > 0)
            last = row[t] if row[t] == row[t] else last
            changes += changed
            flat = (flat + 1) & (changed - 1)  # branch-free: changes come at random
            longest = max(longest, flat)
        counts[0, i], counts[1, i], counts[2, i], counts[3, i] = known, absurd, changes, longest
        counts[4, i], counts[5, i] = _non_zero(row[:edge_days]), _non_zero(row[max(n_days - edge_days, 0) :])
