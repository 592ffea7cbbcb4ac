"""The features of a move: what is known on its own day, as logarithms of ratios that no currency changes.

A move is set against the account's own past, while its size, the balance and the account's age say which
other accounts are like it. The past is split in two. The last ten days are *recent*, and may be part of the
same incident. The earlier ones show the account's *habits*.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.incidents import NEW_DAYS
from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.monitor.census import LONGEST_GAP, N_KINDS
from robustdask.kernels.monitor.moves import HISTORY_DAYS, LANES, Moves, empty_moves, list_moves

RECENT_DAYS = 10  # that may belong to the same incident as a move
WINDOWS = (3, 7, 14, 30)  # days over which money in and out is summed
# A new account's balances in these first days say nothing of how low it usually goes.
OPENING_DAYS = 20
MATURE_DAYS = 180  # days after which more age, or more stillness, changes nothing
# A day's features depend on this many earlier days.
LOOKBACK = HISTORY_DAYS + OPENING_DAYS + LONGEST_GAP + 2
# A monthly payment is moved by up to this slack, by weekends and by the lengths of months.
MONTH, MONTH_SLACK = 365.25 / 12, 3.5
QUARTER = 95  # days that hold three monthly payments
# An earlier move that reaches this share of a move's size was about as large.
SIMILAR_SHARE = 0.6667
AMOUNT_FLOOR = 0.1  # added to amounts, in units, so that ratios of tiny ones stay near 1
# This is added to relative differences, so that nearly equal is as good as equal.
DIFFERENCE_FLOOR = 0.03
SAME_PAYMENT = 0.00499  # relative difference up to which two payments are the same
MOST_DOUBLINGS = 8.0  # features are cut at this many doublings
N_FEATURES = 64

# The columns of ``extremes``. Each is a maximum over the habitual moves, in a sliding window.
_CREDIT, _DEBIT, _HIGH, _MINUS_LOW = range(4)
_NO_EXTREME = -1e30
_ROUNDER = 12582912.0  # adding and taking away 1.5 * 2**23 rounds a float32 to a whole number
NO_COMMON_DAYS = np.zeros((0, N_KINDS), np.uint8)


class Features(NamedTuple):
    """The moves of some accounts, by account and then by day."""

    values: np.ndarray  # (move, N_FEATURES)
    row: np.ndarray
    day: np.ndarray


class _Habits(NamedTuple):
    """A summary of an account's moves before the recent days."""

    largest_credit: float
    largest_debit: float
    highest: float
    lowest: float
    credits: int
    debits: int
    money_in: float
    money_out: float
    held: float  # the sum of the sizes of the balances
    since_credit: float  # observed days, recent moves included
    since_debit: float


def describe_moves(
    balance: np.ndarray,
    observed: np.ndarray,
    unit: np.ndarray,
    common: np.ndarray = NO_COMMON_DAYS,
    since: int | np.ndarray = 0,
) -> Features:
    """The features of the moves in (account, day) from day ``since``, other than standing payments."""
    n_accounts, n_days = balance.shape
    since = np.full(n_accounts, since, np.int64)
    ratios = np.empty((np.maximum(n_days - since, 0).sum(), N_FEATURES), np.float32)
    row, day = np.empty((2, len(ratios)), np.int32)
    balance, observed, unit = (
        np.require(values, dtype, ["C", "W"])
        for values, dtype in ((balance, "f8"), (observed, "?"), (unit, "f8"))
    )
    common = np.require(common, np.uint8, ["C", "W"])
    count = _describe_accounts(balance, observed, unit, common, since, empty_moves(n_days), ratios, row, day)
    return Features(ratios[:count], row[:count], day[:count])


@subroutine(inline=True, exact=True)
def _ratio(amount: float, other: float) -> float:
    """The ratio of two amounts. A negative one counts as zero, and both are raised by AMOUNT_FLOOR."""
    return (max(amount, 0.0) + AMOUNT_FLOOR) / (max(other, 0.0) + AMOUNT_FLOOR)


@subroutine(inline=True, exact=True)
def _append(ratios: np.ndarray, start: int, values: tuple[float, ...]) -> int:
    """Write ``values`` from position ``start``, and return the next position."""
    for index in range(len(values)):
        ratios[start + index] = values[index]
    return start + len(values)


@subroutine(inline=True, exact=True)
def _compare_with_similar(moves: Moves, oldest: int, move: int, ratios: np.ndarray, start: int) -> int:
    """Compare a move with the earlier ones that are most like it: on any day, and whole months before.

    Vectors have no branches, so a move on the wrong day is put out of reach by a large penalty.
    """
    zero, one = simd.splat(np.float32(0)), simd.splat(np.float32(1))
    month, per_month = simd.splat(np.float32(MONTH)), simd.splat(np.float32(1 / MONTH))
    slack, rounder = simd.splat(np.float32(MONTH_SLACK)), simd.splat(np.float32(_ROUNDER))
    recent, quarter = simd.splat(np.float32(RECENT_DAYS)), simd.splat(np.float32(QUARTER))
    penalty, alike = simd.splat(np.float32(1e20)), simd.splat(np.float32(SIMILAR_SHARE))
    today, scale = simd.repeat(moves.day, move), simd.splat(np.float32(1) / moves.amount[move])
    nearest = nearest_monthly = one
    largest = largest_monthly = zero
    as_large = 0
    for first in range(oldest, move, LANES):
        lag = today - simd.load(moves.day, first)
        relative = simd.load(moves.amount, first) * scale - simd.maximum(recent - lag, zero) * penalty
        days_off_month = simd.absolute(lag - ((lag * per_month + rounder) - rounder) * month) - slack
        monthly = relative - simd.maximum(days_off_month, zero) * penalty
        too_old = simd.maximum(lag - quarter, zero) * penalty
        nearest = simd.minimum(simd.absolute(relative - one), nearest)
        nearest_monthly = simd.minimum(simd.absolute(monthly - one), nearest_monthly)
        largest = simd.maximum(relative - too_old, largest)
        largest_monthly = simd.maximum(monthly - too_old, largest_monthly)
        as_large += simd.count_bits(simd.at_most(alike, relative))
    size = abs(np.float64(moves.amount[move]))
    return _append(
        ratios,
        start,
        (
            moves.surprise[move] + DIFFERENCE_FLOOR,
            DIFFERENCE_FLOOR - simd.max_lane(zero - nearest_monthly),
            DIFFERENCE_FLOOR - simd.max_lane(zero - nearest),
            _ratio(size, size * simd.max_lane(largest_monthly)),
            _ratio(size, size * simd.max_lane(largest)),
            min(as_large, 8) + 0.5,
        ),
    )


@subroutine(inline=True, exact=True)
def _is_standing(moves: Moves, move: int) -> bool:
    """Set a move's surprise, and say whether it is a standing payment, made in the last two months too.

    Such a payment is not judged, unless it takes the balance below zero.
    """
    amount, surprise, standing = moves.amount[move], np.float32(1), False
    for other in range(move - 1, -1, -1):
        lag = moves.day[move] - moves.day[other]
        if lag > MONTH + MONTH_SLACK:
            break
        if lag >= MONTH - MONTH_SLACK:
            miss = abs(moves.amount[other] - amount) / abs(amount)
            surprise, standing = (
                min(miss, surprise),
                standing | (max(miss, moves.surprise[other]) < SAME_PAYMENT),
            )
    moves.surprise[move] = surprise
    return standing and not moves.balance[move] < 0 <= moves.balance[move] - amount


@subroutine(inline=True, exact=True)
def _compare_with_habits(moves: Moves, move: int, habits: _Habits, ratios: np.ndarray) -> int:
    """Compare the move and the balance with the account's habits. A ratio of 4 or 1/4 means yes or no."""
    amount, after = np.float64(moves.amount[move]), np.float64(moves.balance[move])
    age, before = min(np.float64(moves.age[move]), MATURE_DAYS), after - amount
    per_month = MONTH / max(min(np.float64(moves.age[move]), HISTORY_DAYS) - RECENT_DAYS, MONTH)
    return _append(
        ratios,
        0,
        (
            4.0 if amount > 0 else 0.25,
            abs(amount),
            _ratio(after, 8.0),
            _ratio(-after, 0.0),
            _ratio(before, 8.0),
            _ratio(after, before),
            _ratio(abs(amount), max(abs(before), abs(after))),
            _ratio(habits.largest_credit, 1.0),
            _ratio(habits.largest_debit, 1.0),
            _ratio(after, habits.lowest),
            _ratio(-habits.lowest, 0.0),
            _ratio(after, habits.highest),
            habits.credits * per_month + 0.25,
            habits.debits * per_month + 0.25,
            (age + 1) / 64,
            4.0 if moves.opened[move] and age < NEW_DAYS else 1.0,
            (min(np.float64(moves.still[move]), MATURE_DAYS) + 1) / 8,
            (habits.since_credit + 1) / 8,
            (habits.since_debit + 1) / 8,
            _ratio(habits.money_in / max(habits.credits, 1), 1.0),
            _ratio(habits.money_out / max(habits.debits, 1), 1.0),
            _ratio(after, habits.held / max(habits.credits + habits.debits, 1)),
        ),
    )


@subroutine(inline=True, exact=True)
def _compare_with_windows(moves: Moves, move: int, habits: _Habits, ratios: np.ndarray, start: int) -> int:
    """Money in and out, and what is left of the highest balance, in each of WINDOWS."""
    after = level = peak = np.float64(moves.balance[move])
    money_in = money_out = surprise = credits = debits = 0.0
    other = move
    for days in WINDOWS:
        while other >= 0 and moves.day[move] - moves.day[other] < days:
            amount = np.float64(moves.amount[other])
            level -= amount
            peak = max(peak, level)
            money_in, money_out = money_in + max(amount, 0.0), money_out + max(-amount, 0.0)
            surprise += max(amount, 0.0) * moves.surprise[other]
            credits, debits = credits + (amount > 0), debits + (amount < 0)
            other -= 1
        start = _append(
            ratios,
            start,
            (
                _ratio(money_out, habits.largest_debit),
                _ratio(money_in, habits.largest_credit),
                _ratio(after, peak),
                ((debits + 1) / 2) ** 2,
                ((credits + 1) / 2) ** 2,
                _ratio(min(surprise, money_out), habits.largest_credit),
                abs(money_in - money_out) / (money_in + money_out) + DIFFERENCE_FLOOR,
            ),
        )
    return start


@subroutine(inline=True, exact=True)
def _compare_with_recent(moves: Moves, move: int, habits: _Habits, ratios: np.ndarray, start: int) -> int:
    """The largest moves up to yesterday, and the largest recent one in the other direction."""
    amount = np.float64(moves.amount[move])
    size, sign = abs(amount), 1.0 if amount > 0 else -1.0
    same = habits.largest_credit if amount > 0 else habits.largest_debit
    opposite = habits.largest_debit if amount > 0 else habits.largest_credit
    undone, lag, surprise, other = 0.0, float(RECENT_DAYS), 0.0, move - 1
    while other >= 0 and moves.day[move] - moves.day[other] < RECENT_DAYS:
        earlier = sign * moves.amount[other]
        same = max(same, earlier)
        if -earlier > undone:
            undone, lag = -earlier, np.float64(moves.day[move] - moves.day[other])
            surprise = np.float64(moves.surprise[other])
        other -= 1
    record = _ratio(size, same)
    return _append(
        ratios,
        start,
        (
            record,
            min(max(record, 1.0), 3.0) ** 2 if amount > 0 else 1.0,
            min(max(record, 1.0), 3.0) ** 2 if amount < 0 else 1.0,
            _ratio(size, max(opposite, undone)),
            abs(size - undone) / max(size, undone) + DIFFERENCE_FLOOR,
            lag / RECENT_DAYS,
            surprise + DIFFERENCE_FLOOR,
            _ratio(undone, opposite),
        ),
    )


@subroutine(inline=True, exact=True)
def _extreme(moves: Moves, move: int, which: int) -> float:
    if which == _MINUS_LOW:
        return _NO_EXTREME if moves.opened[move] and moves.age[move] <= OPENING_DAYS else -moves.balance[move]
    return moves.balance[move] if which == _HIGH else moves.amount[move] * (1 if which == _CREDIT else -1)


@subroutine(inline=True, exact=True)
def _seen_since(moves: Moves, other: int, move: int) -> float:
    """Observed days since an earlier move or else the account's first day, within MATURE_DAYS."""
    today = int(moves.day[move])
    start = today - int(min(moves.age[move], MATURE_DAYS))
    return moves.seen[today] - moves.seen[max(int(moves.day[other]), start) if other >= 0 else start]


@subroutine(exact=True)
def _describe_account(
    moves: Moves, count: int, since: int, extremes: np.ndarray, ratios: np.ndarray, day: np.ndarray
) -> int:
    """Fill ``ratios`` and ``day`` for the moves from ``since``, and return how many they are.

    The habitual moves run from ``oldest`` up to ``newest``. Their extremes are van Herk's (1992): row i of
    ``extremes`` covers the moves from i up to ``split``, and its last row those from ``split`` on.
    """
    oldest = newest = split = credits = n_described = 0
    later, money_in, money_out, held = len(extremes) - 1, 0.0, 0.0, 0.0
    last_credit = last_debit = -1
    for which in range(4):
        extremes[0, which] = extremes[later, which] = _NO_EXTREME
    for move in range(count):
        today = moves.day[move]
        if move and moves.amount[move - 1] > 0:
            last_credit = move - 1
        elif move:
            last_debit = move - 1
        if today < since - MONTH - MONTH_SLACK or _is_standing(moves, move) or today < since:
            continue
        while today - moves.day[newest] >= RECENT_DAYS:
            for which in range(4):
                extremes[later, which] = max(extremes[later, which], _extreme(moves, newest, which))
            credits, held = credits + (moves.amount[newest] > 0), held + abs(moves.balance[newest])
            money_in, money_out = (
                money_in + max(moves.amount[newest], 0),
                money_out - min(moves.amount[newest], 0),
            )
            newest += 1
        while today - moves.day[oldest] > HISTORY_DAYS:
            credits, held = credits - (moves.amount[oldest] > 0), held - abs(moves.balance[oldest])
            money_in, money_out = (
                money_in - max(moves.amount[oldest], 0),
                money_out + min(moves.amount[oldest], 0),
            )
            oldest += 1
        if oldest > 0 and oldest >= split:
            split = newest
            for which in range(4):
                extremes[split, which] = extremes[later, which] = _NO_EXTREME
            for other in range(split - 1, oldest - 1, -1):
                for which in range(4):
                    extremes[other, which] = max(extremes[other + 1, which], _extreme(moves, other, which))
        minus_low = max(extremes[oldest, _MINUS_LOW], extremes[later, _MINUS_LOW])
        habits = _Habits(
            max(extremes[oldest, _CREDIT], extremes[later, _CREDIT], 0.0),
            max(extremes[oldest, _DEBIT], extremes[later, _DEBIT], 0.0),
            max(extremes[oldest, _HIGH], extremes[later, _HIGH], 0.0),
            0.0 - minus_low if minus_low > _NO_EXTREME / 2 else 0.0,
            credits,
            newest - oldest - credits,
            money_in,
            money_out,
            held,
            _seen_since(moves, last_credit, move),
            _seen_since(moves, last_debit, move),
        )
        move_ratios = ratios[n_described]
        start = _compare_with_habits(moves, move, habits, move_ratios)
        start = _compare_with_windows(moves, move, habits, move_ratios, start)
        start = _compare_with_recent(moves, move, habits, move_ratios, start)
        _compare_with_similar(moves, oldest, move, move_ratios, start)
        day[n_described] = today
        n_described += 1
    return n_described


@kernel(exact=True)
def _describe_accounts(
    balance: np.ndarray,
    observed: np.ndarray,
    unit: np.ndarray,
    common: np.ndarray,
    since: np.ndarray,
    workspace: Moves,
    ratios: np.ndarray,
    row: np.ndarray,
    day: np.ndarray,
) -> int:
    """Fill ``ratios``, ``row`` and ``day`` for all accounts, and return the number of moves."""
    extremes, n_described = np.empty((balance.shape[1] + 2, 4), np.float32), 0
    moves, bits = simd.pointers(workspace), ratios.reshape(-1).view(np.int32)
    for account in range(len(balance)):
        count = list_moves(balance[account], observed[account], unit[account], common, moves)
        count = _describe_account(
            moves, count, since[account], extremes, ratios[n_described:], day[n_described:]
        )
        row[n_described : n_described + count] = account
        account_bits = bits[n_described * N_FEATURES : (n_described + count) * N_FEATURES]
        # A float's bits, read as a whole number, are its logarithm to within 0.09 of a doubling.
        for index in range(len(account_bits)):
            doublings = np.float32(account_bits[index] - np.int32(127 << 23)) * np.float32(2.0**-23)
            account_bits[index] = np.float32(
                min(max(doublings, np.float32(-MOST_DOUBLINGS)), np.float32(MOST_DOUBLINGS))
            ).view(np.int32)
        n_described += count
    return n_described
