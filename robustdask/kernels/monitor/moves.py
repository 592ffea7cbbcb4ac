"""List an account's moves, leaving out those that are tiny and those that the whole bank shares."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.jit import subroutine
from robustdask.kernels.monitor.census import LONGEST_GAP, STEPS_PER_UNIT, in_steps, kinds_of

# The days of an account's past that count: a year, and a margin for last year's bonus.
HISTORY_DAYS = 370
# A move under this share of the bank's median move is ignored.
LEAST_MOVE = 0.05
# Interest and fees are under this share of the balance. They do not show that anyone uses the account.
LEAST_ACTIVE_SHARE = 0.01
LANES = 16


class Moves(NamedTuple):
    """One account's moves, with a vector's worth of spare entries. Amounts are in the bank's units."""

    day: np.ndarray
    amount: np.ndarray
    balance: np.ndarray  # at the end of the day
    age: np.ndarray  # days since the first known balance
    opened: np.ndarray  # whether that balance was the account's first, and not just the data's
    still: np.ndarray  # observed days since a move that was more than interest or a fee
    surprise: np.ndarray  # the share of the amount that a move a month earlier does not account for
    seen: np.ndarray  # by day, not by move: observed days so far


def empty_moves(n_days: int) -> Moves:
    """Space for the moves of any account with ``n_days``."""
    return Moves(*np.zeros((len(Moves._fields), n_days + LANES), np.float32))


@subroutine(exact=True)
def list_moves(
    balance: np.ndarray, observed: np.ndarray, unit: float, common: np.ndarray, moves: Moves
) -> int:
    """Fill ``moves`` from one account's days, and return how many there are.

    ``common`` is (day, kind), or has no days. An opening balance is a credit.
    """
    count, seen, first, last_day, last_active = 0, 0, 0, -1, 0
    last, before = np.nan, 0.0
    for day in range(len(balance)):
        value = balance[day]
        moves.seen[day] = seen
        if value == last and day == last_day + 1:
            seen += observed[day]
            last_day = day
            continue
        if not np.isfinite(value):
            continue
        after = in_steps(value, unit)
        opens = last_day < 0 or day - last_day > LONGEST_GAP + 1
        if opens:
            first, last_active, before = day, day, 0.0 if day else after
        size = abs(after - before)
        is_listed = size >= LEAST_MOVE * STEPS_PER_UNIT
        if is_listed and len(common):
            amount, effect = kinds_of(before, after, opens)
            is_listed = not (common[day, amount] or common[day, effect])
        if is_listed:
            moves.day[count], moves.age[count], moves.opened[count] = day, day - first, first > 0
            moves.amount[count], moves.balance[count] = (
                (after - before) / STEPS_PER_UNIT,
                after / STEPS_PER_UNIT,
            )
            moves.still[count] = seen - moves.seen[max(last_active, day - HISTORY_DAYS)]
            count += 1
            if size > LEAST_ACTIVE_SHARE * abs(before):
                last_active = day
        seen += observed[day]
        last, last_day, before = value, day, after
    for spare in range(count, count + LANES):
        moves.day[spare], moves.amount[spare] = len(balance), 0.0
    return count
