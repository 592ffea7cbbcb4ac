"""From a network's odds to a score: -log10 of how often an ordinary account raises such an alert in a day."""

import math

import numpy as np

DAYS_PER_YEAR = 365.25
DEFAULT_RATE = 0.1  # alerts for each account and year: about 400 a day for 1.5 million accounts
# Fixed edges make the counts of separate blocks addable.
ODDS = np.linspace(-16, 32, 48 * 16 + 1)
_SAME_INCIDENT = 14  # days
_FEWEST_ALERTS = 8  # that a rate is read from; rarer ones follow the odds
_KNOT_RATIO = 1.5
# In a bank where nothing ever happens, the rarest moves are still harmless. Below these log odds a move is
# no alert at the default rate, however few others there are.
_HARMLESS = -3.0


def score_of_rate(rate: float) -> float:
    """The score that an ordinary account reaches ``rate`` times a year."""
    return math.log10(DAYS_PER_YEAR) - math.log10(rate)


def count_alerts(odds: np.ndarray, row: np.ndarray, day: np.ndarray) -> np.ndarray:
    """For each of ODDS as a threshold, how many moves reach it with none that does in the days before.

    The moves are in order of account, and then of day.
    """
    kept = odds >= ODDS[0]
    odds, row, day = odds[kept], row[kept], day[kept]
    before = np.full(len(odds), -np.inf)
    for back in range(1, _SAME_INCIDENT + 1):
        near = (row[back:] == row[:-back]) & (day[back:] - day[:-back] <= _SAME_INCIDENT)
        if not near.any():
            break
        before[back:] = np.maximum(before[back:], np.where(near, odds[:-back], -np.inf))
    return _reaching(odds) - _reaching(np.minimum(odds, before))


def _reaching(odds: np.ndarray) -> np.ndarray:
    counts = np.bincount(np.searchsorted(ODDS, odds, "right"), minlength=len(ODDS) + 1)
    return counts[:0:-1].cumsum()[::-1]


def score_table(alerts: np.ndarray, account_days: float) -> np.ndarray:
    """The score at each of ODDS, from the sum of ``count_alerts`` over so many days.

    The table joins knots at which the count has grown by half, which smooths it. Past the last knot the rate
    falls as the odds rise, which is the slowest that it can for a true likelihood ratio.
    """
    ceiling = score_of_rate(DEFAULT_RATE) + (ODDS - _HARMLESS) / math.log(10)
    alerts = np.maximum.accumulate(alerts[::-1])[::-1]
    knots: list[int] = []
    wanted = float(_FEWEST_ALERTS)
    while wanted <= alerts[0]:
        knots.insert(0, np.flatnonzero(alerts >= wanted)[-1])
        wanted = alerts[knots[0]] * _KNOT_RATIO
    if not knots:
        return np.maximum(ceiling, 0)
    at, scores = ODDS[knots], np.log10(account_days / alerts[knots])
    return np.clip(
        np.interp(ODDS, at, scores) + (ODDS - ODDS.clip(at[0], at[-1])) / math.log(10), 0, ceiling.clip(0)
    )


def look_up(odds: np.ndarray, table: np.ndarray, segment: np.ndarray) -> np.ndarray:
    """Each move's score in its segment's row of ``table``, continued in a straight line past the end."""
    position = np.maximum((odds - ODDS[0]) / (ODDS[1] - ODDS[0]), 0)
    below = np.minimum(position, len(ODDS) - 2).astype(np.intp)
    low = table[segment, below]
    return low + (position - below) * (table[segment, below + 1] - low)
