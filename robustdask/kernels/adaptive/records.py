"""What the adaptive detector's kernels pass to each other: the calendar, models, moves and scores."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robustdask.kernels.adaptive.constants import LEEWAY

# An account's dynamics. The two kinds of noise differ in whether their cycle follows the calendar month or
# has 30 days.
TRANSACTIONS, NOISE_BY_MONTH, NOISE_BY_30_DAYS = range(3)
# Positions in the schema's EVENT_TYPES.
UNCLASSIFIED, SPIKE, SHIFT, DECAY = range(4)
CREDIT, DEBIT, REVERSAL = range(3)
MONTH_SLOTS, CYCLE_DAYS, FORTNIGHT, WEEK = 31, 30, 14, 7
MONTH_END = MONTH_SLOTS - 1
_FIRST_MONDAY = 4  # 5 January 1970


class Calendar(NamedTuple):
    """Where each day falls, counting from 0. Position ``LEEWAY`` is the first day: both ends are padded."""

    first_day: int  # days since 1970
    day_of_month: np.ndarray
    month_slot: np.ndarray  # the same, but MONTH_END on a month's last day
    day_of_30: np.ndarray
    day_of_fortnight: np.ndarray  # 0 and 7 are Mondays
    weekday: np.ndarray


class Models(NamedTuple):
    """What is learned about each account. The detector's ``variables`` say what each array means."""

    dynamics: np.ndarray
    monthly: np.ndarray
    fortnightly: np.ndarray
    move_scale: np.ndarray
    move_tail: np.ndarray
    waking_share: np.ndarray
    noise_scale: np.ndarray
    noise_tail: np.ndarray
    noise_days: np.ndarray
    fitted_until: np.ndarray


class Moves(NamedTuple):
    """One account's days."""

    balance: np.ndarray
    change: np.ndarray  # since the last known day; NaN if there is none within REACH
    gap: np.ndarray  # days since that day
    returned: np.ndarray  # how much of the day's surprise came back as a spike's or a decay's does


class DayScores(NamedTuple):
    """For each day of one account, or for each event: its score, and the numbers behind it."""

    score: np.ndarray
    type: np.ndarray
    effect: np.ndarray
    usual_effect: np.ndarray
    expected: np.ndarray
    usual_low: np.ndarray
    usual_high: np.ndarray


def empty_day_scores(count: int) -> DayScores:
    """Space for the scores of ``count`` days or events."""
    return DayScores(*(np.zeros(count, np.int64 if name == "type" else float) for name in DayScores._fields))


@lru_cache(maxsize=8)
def calendar(first_day: np.datetime64, n_days: int) -> Calendar:
    """The calendar of a window. It depends on dates alone, so that any later window agrees with it."""
    days = first_day.astype("datetime64[D]") + np.arange(-LEEWAY, n_days + LEEWAY)
    number, month = days.astype(np.int64), days.astype("datetime64[M]")
    day_of_month = (days - month).astype(np.int64)
    month_slot = np.where((days + 1).astype(month.dtype) > month, MONTH_END, day_of_month)
    slots = day_of_month, month_slot, number % CYCLE_DAYS, (number - _FIRST_MONDAY) % FORTNIGHT
    return Calendar(int(number[LEEWAY]), *(one.astype(np.uint8) for one in (*slots, slots[-1] % WEEK)))
