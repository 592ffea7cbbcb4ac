"""From a network's odds to a score: -log10 of how often an ordinary account raises such an alert in a day."""

import math

import numpy as np

DAYS_PER_YEAR = 365.25
DEFAULT_RATE = 0.1  # alerts for each account and year: about 400 a day for 1.5 million accounts
# Fixed edges make the counts of separate blocks addable.
LOG_ODDS_GRID = np.linspace(-16, 32, 48 * 16 + 1)
# Moves within this many days of a flagged one raise no alert of their own.
_SAME_INCIDENT_DAYS = 14
# A rate is read from at least this many alerts. Rarer ones are extrapolated from the odds.
_FEWEST_ALERTS = 8
_KNOT_RATIO = 1.5
# In a bank where nothing ever happens, the rarest moves are still harmless. Below these log odds a move is
# no alert at the default rate, however few others there are.
_HARMLESS_LOG_ODDS = -3.0


def score_of_rate(rate: float) -> float:
    """The score that an ordinary account reaches ``rate`` times a year."""
    return math.log10(DAYS_PER_YEAR) - math.log10(rate)


def count_alerts(odds: np.ndarray, row: np.ndarray, day: np.ndarray) -> np.ndarray:
    """For each threshold in LOG_ODDS_GRID, how many moves reach it when none in the days before does.

    The moves are in order of account, and then of day.
    """
    kept = odds >= LOG_ODDS_GRID[0]
    odds, row, day = odds[kept], row[kept], day[kept]
    before = np.full(len(odds), -np.inf)
    for back in range(1, _SAME_INCIDENT_DAYS + 1):
        near = (row[back:] == row[:-back]) & (day[back:] - day[:-back] <= _SAME_INCIDENT_DAYS)
        if not near.any():
            break
        before[back:] = np.maximum(before[back:], np.where(near, odds[:-back], -np.inf))
    return _count_reaching(odds) - _count_reaching(np.minimum(odds, before))


def _count_reaching(odds: np.ndarray) -> np.ndarray:
    counts = np.bincount(np.searchsorted(LOG_ODDS_GRID, odds, "right"), minlength=len(LOG_ODDS_GRID) + 1)
    return counts[:0:-1].cumsum()[::-1]


def score_table(alerts: np.ndarray, account_days: float) -> np.ndarray:
    """The score at each point of LOG_ODDS_GRID, from the sum of ``count_alerts`` over ``account_days``.

    The table joins knots at which the count has grown by half, which smooths it. Past the last knot the rate
    falls as the odds rise, which is the slowest that it can for a true likelihood ratio.
    """
    ceiling = score_of_rate(DEFAULT_RATE) + (LOG_ODDS_GRID - _HARMLESS_LOG_ODDS) / math.log(10)
    alerts = np.maximum.accumulate(alerts[::-1])[::-1]
    knots: list[int] = []
    wanted = float(_FEWEST_ALERTS)
    while wanted <= alerts[0]:
        knots.insert(0, np.flatnonzero(alerts >= wanted)[-1])
        wanted = alerts[knots[0]] * _KNOT_RATIO
    if not knots:
        return np.maximum(ceiling, 0)
    at, scores = LOG_ODDS_GRID[knots], np.log10(account_days / alerts[knots])
    return np.clip(
        np.interp(LOG_ODDS_GRID, at, scores)
        + (LOG_ODDS_GRID - LOG_ODDS_GRID.clip(at[0], at[-1])) / math.log(10),
        0,
        ceiling.clip(0),
    )


def look_up_scores(odds: np.ndarray, table: np.ndarray, segment: np.ndarray) -> np.ndarray:
    """Each move's score in its segment's row of ``table``, continued in a straight line past the end."""
    position = np.maximum((odds - LOG_ODDS_GRID[0]) / (LOG_ODDS_GRID[1] - LOG_ODDS_GRID[0]), 0)
    below = np.minimum(position, len(LOG_ODDS_GRID) - 2).astype(np.intp)
    low = table[segment, below]
    return low + (position - below) * (table[segment, below + 1] - low)
