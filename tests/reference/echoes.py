"""Folding flagged days into events, for one account at a time, with lists and sets."""

import numpy as np


def moves_on(values, day):
    """The change from the last known day before ``day``."""
    earlier = values[:day][~np.isnan(values[:day])]
    return values[day] - earlier[-1] if len(earlier) else np.nan


def _shoulders(height, peak):
    """The unbroken run of days around a peak that score at least half as much."""
    low = [day for day in range(len(height)) if not height[day] >= height[peak] / 2]
    return max([day + 1 for day in low if day < peak], default=0), min(
        [day - 1 for day in low if day > peak], default=len(height) - 1
    )


def _onset(moves, first, peak):
    """The day of the largest move up to the peak, or the day before if that move returns from a spike."""
    day = max([peak, *range(max(first - 1, 0), peak)], key=lambda candidate: abs(moves[candidate]))
    if day == 0 or moves[day] == 0:
        return day
    undone_before, undone_after = -np.append(moves, 0)[[day - 1, day + 1]] / moves[day]
    is_return = undone_before >= (1 / 2 if day > first else 2 / 3) and undone_before > undone_after
    return day - 1 if is_return else day


def fold(scores, residual, thresholds):
    """The first day and the score of each event in ``scores`` (stream, day), the highest first."""
    dates = np.flatnonzero(~np.isnan(residual))
    scores, moves = scores[:, dates], np.diff(residual[dates], prepend=residual[dates[:1]])
    height = np.fmax(*scores)
    flagged = np.flatnonzero((scores >= np.reshape(thresholds, (2, 1))).any(axis=0))
    events, taken = [], set()
    for peak in sorted(flagged, key=lambda day: -height[day]):
        first, last = _shoulders(height, peak)
        day = _onset(moves, first, peak)
        span = set(range(min(first, day), max(last, day + 1) + 1)) & set(range(len(dates)))
        only_the_forecast_moved = any(
            0 < dates[day] - dates[other] <= 31
            and abs(moves[day]) < abs(moves[other]) * np.sqrt(height[peak] / score) / 2
            for other, score in events
        )
        if not span & taken and not only_the_forecast_moved:
            events.append((day, height[peak]))
            taken |= span
    return [(dates[day], score) for day, score in events]
