"""Measure simulated accounts and add events to them."""

import numpy as np

from robustdask.kernels.jit import kernel


@kernel(exact=True)
def open_spans(balance: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and last open day of some rows of (account, day), and the sample standard deviation.

    Each row is open for one unbroken span of at least two days, and NaN outside it.
    """
    firsts, lasts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    deviations = np.empty(len(rows))
    for index in range(len(rows)):
        values = balance[rows[index]]
        first, last = 0, len(values) - 1
        while first < last and np.isnan(values[first]):
            first += 1
        while first < last and np.isnan(values[last]):
            last -= 1
        # Sums about the first value are exactly 0 for a constant account.
        total = squares = 0.0
        for day in range(first, last + 1):
            total += values[day] - values[first]
            squares += (values[day] - values[first]) ** 2
        firsts[index], lasts[index] = first, last
        deviations[index] = np.sqrt((squares - total * total / (last - first + 1)) / (last - first))
    return firsts, lasts, deviations


@kernel(exact=True, allocates=False)
def add_events(
    balance: np.ndarray,
    rows: np.ndarray,
    position: np.ndarray,
    effect: np.ndarray,
    persistence: np.ndarray,
    cents: bool,
) -> None:
    """Add ``effect * persistence ** (t - position)`` from ``position`` on, to some rows of (account, day).

    The three event arrays have shape (row, event).
    """
    for index in range(len(rows)):
        values = balance[rows[index]]
        for event in range(position.shape[1]):
            left = effect[index, event]
            for day in range(position[index, event], len(values)):
                value = values[day] + left
                if value == values[day]:
                    break
                values[day] = np.rint(100 * value) / 100 if cents else value
                left *= persistence[index, event]
