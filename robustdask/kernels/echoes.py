"""From flagged days to events. One move disturbs the scores of several days, but is one event.

An *echo* is a flagged day that is only the consequence of a stronger event: the return from a spike, or a day
whose forecast that event has shifted.
"""

from typing import Any

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import kernel, subroutine

# Neighbouring days that score at least this share of a peak belong to its event.
_SHOULDER = 0.5
# A move is the return from a spike if the day before went the other way by at least this share of it.
_RETURN = 2 / 3
# For this many days after an event, it still sits in the monthly mean that forecasts use.
MEMORY = 31
_EVENTS_AT_A_TIME = 4096


@subroutine(inline=True)
def _onset(moves: np.ndarray, first: int, peak: int) -> int:
    """The day on which a disturbance that peaks at ``peak`` began."""
    day = peak
    for t in range(max(first - 1, 0), peak):
        if abs(moves[t]) > abs(moves[day]):
            day = t
    if day == 0 or moves[day] == 0:
        return day
    before = -moves[day - 1] / moves[day]
    after = -moves[day + 1] / moves[day] if day + 1 < len(moves) else 0.0
    return day - 1 if before >= (_SHOULDER if day > first else _RETURN) and before > after else day


def fold(
    scores: np.ndarray, residual: np.ndarray, thresholds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, first day and score of each event in ``scores`` (series, stream, day).

    A day is flagged when a stream reaches its threshold. Flagged days are taken from the highest down,
    and each starts an event unless it echoes a higher one. So raising both thresholds to one value
    removes the events under it and changes no other. Unknown days are passed over, so that in
    business-day data Monday follows Friday.
    """
    size, parts, first = scores.shape[2], [], 0
    workspace: tuple[Any, ...] = (
        *np.empty((2, size)),
        np.empty(size, np.bool_),
        *np.empty((2, size), np.int64),
    )
    while True:
        events = [np.empty(size + _EVENTS_AT_A_TIME, kind) for kind in (np.int64, np.int64, np.float64)]
        first, count = _fold(scores, residual, thresholds, first, *workspace, *events)
        parts.append([column[:count] for column in events])
        if first == len(scores):
            rows, days, heights = map(np.concatenate, zip(*parts, strict=True))
            return rows, days, heights


@kernel(allocates=False)
def _fold(
    scores: np.ndarray,
    residual: np.ndarray,
    thresholds: np.ndarray,
    first_row: int,
    height: np.ndarray,
    all_moves: np.ndarray,
    taken: np.ndarray,
    flagged: np.ndarray,
    known: np.ndarray,
    rows: np.ndarray,
    days: np.ndarray,
    heights: np.ndarray,
) -> tuple[int, int]:
    """Fold rows while their events are sure to fit. Returns the next row, and the number of events."""
    simd.keep_loops_rolled()
    n_columns, n_events = scores.shape[2], 0
    for row in range(first_row, len(scores)):
        if n_events + n_columns > len(rows):
            return row, n_events
        n_flagged, n_days = 0, 0
        for t in range(n_columns):
            if residual[row, t] != residual[row, t]:
                continue
            level, difference = scores[row, 0, t], scores[row, 1, t]
            known[n_days], height[n_days] = t, difference if difference > level or level != level else level
            if level >= thresholds[0] or difference >= thresholds[1]:
                flagged[n_flagged] = n_days
                n_flagged += 1
            n_days += 1
        if n_flagged == 0:
            continue
        moves = all_moves[:n_days]
        for t in range(n_days):
            moves[t] = residual[row, known[t]] - residual[row, known[max(t - 1, 0)]]
            taken[t] = False
        first_event = n_events
        for remaining in range(n_flagged, 0, -1):
            peak = _pop_highest(flagged, remaining, height)
            first, last = peak, peak
            while first > 0 and height[first - 1] >= _SHOULDER * height[peak]:
                first -= 1
            while last + 1 < n_days and height[last + 1] >= _SHOULDER * height[peak]:
                last += 1
            day = _onset(moves, first, peak)
            first, last = min(first, day), max(last, min(day + 1, n_days - 1))
            echo = False
            for t in range(first, last + 1):
                echo |= taken[t]
            for k in range(first_event, n_events):
                # Scores grow as squared moves. Under half the move that its score implies, it was the
                # forecast that moved and not the balance.
                implied = abs(moves[days[k]]) * np.sqrt(height[peak] / heights[k])
                echo |= 0 < known[day] - known[days[k]] <= MEMORY and abs(moves[day]) < 0.5 * implied
            if not echo:
                for t in range(first, last + 1):
                    taken[t] = True
                rows[n_events], days[n_events], heights[n_events] = row, day, height[peak]
                n_events += 1
        for k in range(first_event, n_events):
            days[k] = known[days[k]]
    return len(scores), n_events


@subroutine(inline=True)
def _pop_highest(days: np.ndarray, count: int, height: np.ndarray) -> int:
    """Remove the highest of the first ``count`` days, keeping the others' order. The earliest wins a tie."""
    best = 0
    for k in range(1, count):
        if height[days[k]] > height[days[best]] * (1 + 1e-9):
            best = k
    day = days[best]
    for k in range(best, count - 1):
        days[k] = days[k + 1]
    return day


def moves_on(values: np.ndarray, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each event, the change in ``values`` (series, day) from the last known day, if there is one."""
    moves = np.full(len(rows), np.nan)
    _fill_moves(values, rows, days, moves)
    return moves


@kernel(allocates=False)
def _fill_moves(values: np.ndarray, rows: np.ndarray, days: np.ndarray, moves: np.ndarray) -> None:
    for k in range(len(rows)):
        row = values[rows[k]]
        for earlier in range(days[k] - 1, -1, -1):
            if row[earlier] == row[earlier]:
                moves[k] = row[days[k]] - row[earlier]
                break
