"""List an account's moves, leaving out those that are trifling and those that the whole bank shares."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.jit import subroutine
from robustdask.kernels.monitor.census import LONGEST_GAP, STEPS, in_steps, kinds_of

MEMORY = 370  # days of an account's past that count: a year, and a margin for last year's bonus
TRIFLE = 0.05  # of the bank's median move
# Interest and fees are under this share of the balance. They do not show that anyone uses the account.
STIRRING = 0.01
LANES = 16


class Moves(NamedTuple):
    """Room for one account's moves, with a vector's worth to spare. Amounts are in the bank's units."""

    day: np.ndarray
    amount: np.ndarray
    balance: np.ndarray  # at the end of the day
    age: np.ndarray  # days since the first known balance
    opened: np.ndarray  # whether that balance was the account's first, and not just the data's
    still: np.ndarray  # observed days since the account last stirred
    surprise: np.ndarray  # the share of the amount that a move a month earlier does not account for
    seen: np.ndarray  # by day, not by move: observed days so far


def room_for(n_days: int) -> Moves:
    """Enough for any account of ``n_days``."""
    return Moves(*np.zeros((len(Moves._fields), n_days + LANES), np.float32))


@subroutine(exact=True)
def list_moves(
    balance: np.ndarray, observed: np.ndarray, unit: float, common: np.ndarray, moves: Moves
) -> int:
    """Fill ``moves`` from one account's days, and return how many there are.

    ``common`` is (day, kind), or has no days. An opening balance is a credit.
    """
    count, seen, first, last_day, stirred = 0, 0, 0, -1, 0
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
            first, stirred, before = day, day, 0.0 if day else after
        size = abs(after - before)
        counts = size >= TRIFLE * STEPS
        if counts and len(common):
            amount, effect = kinds_of(before, after, opens)
            counts = not (common[day, amount] or common[day, effect])
        if counts:
            moves.day[count], moves.age[count], moves.opened[count] = day, day - first, first > 0
            moves.amount[count], moves.balance[count] = (after - before) / STEPS, after / STEPS
            moves.still[count] = seen - moves.seen[max(stirred, day - MEMORY)]
            count += 1
            if size > STIRRING * abs(before):
                stirred = day
        seen += observed[day]
        last, last_day, before = value, day, after
    for spare in range(count, count + LANES):
        moves.day[spare], moves.amount[spare] = len(balance), 0.0
    return count
