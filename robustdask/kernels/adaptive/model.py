"""What the adaptive detector's kernels pass to each other: the calendar, an account's model, and verdicts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robustdask.kernels.typology import DAYS_TO_TELL

# An account's dynamics. The two kinds of noise differ in the month that their cycle follows.
TRANSACTIONS, NOISE_BY_MONTH, NOISE_BY_30_DAYS = range(3)
# Positions in the schema's EVENT_TYPES.
UNCLASSIFIED, SPIKE, SHIFT, DECAY = range(4)
CREDIT, DEBIT, REVERSAL = range(3)
MONTH_SLOTS, CYCLE_DAYS, FORTNIGHT, WEEK = 31, 30, 14, 7
MONTH_END = MONTH_SLOTS - 1
# A payment may come this many days early or late: Good Friday to Easter Monday is the longest usual break.
LEEWAY = 4
# A day's score rests on this many days before it, and as many from it on.
REACH = 30
# The days after an event that tell a shift from a decaying change. `update` retypes events for as long.
FOLLOWING_DAYS = DAYS_TO_TELL
# A move is "usual" up to the size that the account exceeds, in that direction, on this share of its days.
USUAL_SHARE = 0.01
# A difference below this share of the balance is float64 rounding.
ROUNDING = 1e-11
# Amounts that agree to this share are equal, so that the currency unit cannot decide a tie.
TIE = 1e-7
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


class Verdicts(NamedTuple):
    """For each day of one account, or for each event: its score, and the numbers behind it."""

    score: np.ndarray
    type: np.ndarray
    effect: np.ndarray
    usual_effect: np.ndarray
    expected: np.ndarray
    usual_low: np.ndarray
    usual_high: np.ndarray


def empty_verdicts(count: int) -> Verdicts:
    """Space for ``count`` verdicts."""
    return Verdicts(*(np.zeros(count, np.int64 if name == "type" else float) for name in Verdicts._fields))


@lru_cache(maxsize=8)
def calendar(first_day: np.datetime64, n_days: int) -> Calendar:
    """The calendar of a window. It depends on dates alone, so that any later window agrees with it."""
    days = first_day.astype("datetime64[D]") + np.arange(-LEEWAY, n_days + LEEWAY)
    number, month = days.astype(np.int64), days.astype("datetime64[M]")
    day_of_month = (days - month).astype(np.int64)
    month_slot = np.where((days + 1).astype(month.dtype) > month, MONTH_END, day_of_month)
    slots = day_of_month, month_slot, number % CYCLE_DAYS, (number - _FIRST_MONDAY) % FORTNIGHT
    return Calendar(int(number[LEEWAY]), *(one.astype(np.uint8) for one in (*slots, slots[-1] % WEEK)))
