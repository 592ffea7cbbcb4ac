"""Plain rules that name the pattern of a move, with figures that can be checked against the statement.

Each rule has a strength, which is 1 where the move is alarming by the stated default. The strongest rule
names an alert. With too few accounts to learn from, it also decides whether there is one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustdask.kernels.incidents import NEW_DAYS, PATTERNS
from robustdask.kernels.monitor.features import MATURE_DAYS, MONTH, MONTH_SLACK, RECENT_DAYS, WINDOWS
from robustdask.kernels.monitor.moves import HISTORY_DAYS, LEAST_ACTIVE_SHARE, LEAST_MOVE

# The stated defaults. They are model choices: round figures that an analyst would want to hear about.
EMPTIED = 0.9  # of the balance, gone within a month
DEBIT_TIMES, CREDIT_TIMES = 2.5, 4.0  # the largest before
PASSED_ON, PASSING_DAYS = 0.9, 14  # of an inflow as large as any before
BURST_MOVES, BURST_TIMES, BURST_DAYS = 4, 3.0, 14  # the most in as many days before
STILL_DAYS = 90
HABIT_DAYS = 60  # of history, before an account's own records mean anything
# A weaker rule would give a reason that does not explain the alert, so the pattern is then "unusual".
_LEAST_STRENGTH = 0.55
_AT_A_TIME = 2000  # moves whose pasts are held at once


class Finding(NamedTuple):
    """What a rule says about each of some moves. Amounts are in the balance's currency."""

    strength: np.ndarray
    amount: np.ndarray  # the money concerned; negative if it left
    days: np.ndarray  # over which it moved, the day itself included; for a waking, the still days
    measure: np.ndarray  # the rule's own figure, such as the share that left
    before: np.ndarray  # what it is compared with; NaN if the account has no past


class NamedMoves(NamedTuple):
    """The pattern of each of some moves."""

    code: np.ndarray  # a position in PATTERNS
    finding: Finding  # that pattern's, with the strength of the strongest rule
    change: np.ndarray  # the day's own move
    carried: np.ndarray  # days without an observed balance just before it


class _Past(NamedTuple):
    """(move, days ago): column 0 is the day of the move. Before an account opens its balance is 0."""

    balance: np.ndarray
    moves: np.ndarray
    observed: np.ndarray
    age: np.ndarray
    opened: np.ndarray
    unit: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.age))

    def largest(self, sign: int | np.ndarray, skipped: int | np.ndarray) -> np.ndarray:
        """The largest move of that sign before the last ``skipped`` days."""
        earlier = np.arange(self.moves.shape[1]) >= np.reshape(skipped, (-1, 1))
        return np.fmax.reduce(np.reshape(sign, (-1, 1)) * self.moves, axis=1, where=earlier, initial=0)

    def materiality(self, amount: np.ndarray) -> np.ndarray:
        """1 for an amount of a median move or more, and less for a smaller one."""
        return np.clip(amount / self.unit, 0, 1)

    @property
    def experience(self) -> np.ndarray:
        """1 for an account whose records mean something, and less for a younger one."""
        return np.minimum(self.age / HABIT_DAYS, 1)


def name_patterns(
    balance: np.ndarray, observed: np.ndarray, unit: np.ndarray, row: np.ndarray, day: np.ndarray
) -> NamedMoves:
    """Apply every rule to some moves of (account, day)."""
    pattern, carried = np.zeros((2, len(row)), int)
    figures, change = np.zeros((len(Finding._fields), len(row))), np.zeros(len(row))
    for start in range(0, len(row), _AT_A_TIME):
        part = slice(start, start + _AT_A_TIME)
        past = _gather_past(balance, observed, unit, row[part], day[part])
        with np.errstate(all="ignore"):
            findings = np.array([_RULES[name](past) for name in PATTERNS], float)
        # Rounding keeps a change of currency unit from breaking a tie the other way.
        strengths = np.nan_to_num(findings[:, 0], posinf=0, neginf=0).round(6)
        pattern[part] = _choose_pattern(strengths)
        figures[:, part] = findings[pattern[part], :, past.rows].T
        figures[0, part] = strengths.max(axis=0)
        carried[part] = np.minimum(_count_leading(~past.observed[:, 1:]), past.age)
        change[part] = past.moves[:, 0]
    return NamedMoves(pattern, Finding(*figures), change, carried)


def _choose_pattern(strengths: np.ndarray) -> np.ndarray:
    """The strongest rule, except that a specific rule which is met in full goes before a more general one."""
    best = np.where(
        strengths.max(axis=0) >= _LEAST_STRENGTH, strengths.argmax(axis=0), PATTERNS.index("unusual")
    )
    for name in ("waking", "emptying", "overdraft", "pass_through", "new_account"):
        best[strengths[PATTERNS.index(name)] >= 1] = PATTERNS.index(name)
    return best


def _gather_past(
    balance: np.ndarray, observed: np.ndarray, unit: np.ndarray, row: np.ndarray, day: np.ndarray
) -> _Past:
    """The year before each move, with each unknown day given the last known balance."""
    days = day[:, None] - np.arange(HISTORY_DAYS + 2)
    values = balance[row[:, None], np.maximum(days, 0)]
    known = np.isfinite(values) & (days >= 0)
    age = known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    opened = (age < day) & (age <= HISTORY_DAYS)
    values = np.where(known, values, np.nan)
    if not known.all():
        earlier = np.where(known, np.arange(known.shape[1]), known.shape[1] - 1)
        values = np.take_along_axis(values, np.minimum.accumulate(earlier[:, ::-1], axis=1)[:, ::-1], axis=1)
        values[np.flatnonzero(opened), age[opened] + 1] = 0
    seen = observed[row[:, None], np.maximum(days, 0)] & known
    return _Past(
        values, values[:, :-1] - values[:, 1:], seen, np.minimum(age, HISTORY_DAYS), opened, unit[row]
    )


def _count_leading(marks: np.ndarray) -> np.ndarray:
    """How many of each row's first values are true."""
    return np.where(marks.all(axis=1), marks.shape[1], marks.argmin(axis=1))


def _shift_back(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each row of (move, days ago) as it stood ``days`` before; NaN where that is out of memory."""
    columns = np.arange(values.shape[1]) + days[:, None]
    inside = columns < values.shape[1]
    return np.where(inside, np.take_along_axis(values, np.where(inside, columns, 0), axis=1), np.nan)


def _emptying(past: _Past) -> Finding:
    """The share of a recent balance that has left. A longer span is chosen only if it holds much more."""
    fall = np.nan_to_num(past.balance[:, : WINDOWS[-1] + 1] - past.balance[:, :1])
    worth = fall / past.unit[:, None] / (1 + np.arange(fall.shape[1]) / WINDOWS[-1] * 2)
    days = worth[:, 1:].round(6).argmax(axis=1) + 1
    amount = fall[past.rows, days]
    share = np.where(
        past.balance[past.rows, days] > 0, np.minimum(amount / past.balance[past.rows, days], 1), 0
    )
    ends = _shift_back(past.balance, days)
    starts = _shift_back(ends, days)
    before = np.fmax.reduce(
        np.where(starts > LEAST_MOVE * past.unit[:, None], 1 - ends / starts, np.nan), axis=1
    )
    before = np.clip(before, 0, 1)
    unlike_before = np.minimum((share - np.nan_to_num(before)) / (1 - EMPTIED), 1).clip(
        _LEAST_STRENGTH / EMPTIED
    )
    strength = share / EMPTIED * unlike_before * past.materiality(amount) * (past.moves[:, 0] < 0)
    return Finding(strength, -amount, days, share, before)


def _record_move(past: _Past, sign: int, times: float) -> Finding:
    """A move of that ``sign`` which is larger than any before. At ``times`` as large, its strength is 1."""
    size, before = sign * past.moves[:, 0], past.largest(sign, 1)
    ratio = size / np.maximum(before, past.unit / 2)
    # A move that only just sets a record is at the strength that names it.
    strength = _LEAST_STRENGTH + (1 - _LEAST_STRENGTH) * np.log(ratio / 1.2) / np.log(times / 1.2)
    strength = np.where((size > before) & (past.age > 0), strength, 0) * past.experience
    return Finding(strength, past.moves[:, 0], np.ones(len(size)), size / before, before)


def _matching_inflow(past: _Past) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The recent inflow that best accounts for what has left: its size, its days, and the share gone."""
    moves = np.nan_to_num(past.moves[:, :PASSING_DAYS])
    money_in, money_out = moves.clip(0).cumsum(axis=1), (-moves).clip(0).cumsum(axis=1)
    matched = money_in * (np.minimum(money_in, money_out) / np.maximum(money_in, money_out)) ** 4
    fit = np.nan_to_num(matched / past.unit[:, None] * (moves > 0)) * 0.9 ** np.arange(PASSING_DAYS)
    first = fit.round(6).argmax(axis=1)
    inflow = money_in[past.rows, first]
    return (
        inflow,
        first + 1,
        np.nan_to_num(money_out[past.rows, first] / inflow, posinf=0) * (moves[:, 0] < 0),
    )


def _pass_through(past: _Past) -> Finding:
    """An inflow that is as large as any before, is not monthly, and has nearly all left again."""
    inflow, days, share = _matching_inflow(past)
    before = past.largest(1, days)
    month_ago = np.abs(np.arange(past.moves.shape[1]) - days[:, None] + 1 - MONTH) <= MONTH_SLACK
    recurs = (month_ago & (np.abs(past.moves / inflow[:, None] - 1) < 0.15)).any(axis=1)
    size = np.minimum(inflow / np.maximum(before, past.unit), 1) * np.where(recurs, 0.6, 1)
    match = np.minimum(np.minimum(share, 1 / share) / PASSED_ON, 1)
    growth = np.maximum(inflow / np.maximum(before, past.unit), 1) ** 0.25
    strength = np.where(match >= 1, size * growth, size * match**2) * np.where(
        past.opened, 1, past.experience
    )
    return Finding(strength, -inflow, days, share, before)


def _burst(past: _Past) -> Finding:
    """Many moves in the direction of the day's, against the most that moved that way in as many days."""
    sign = np.sign(past.moves[:, 0])
    sizes = np.nan_to_num(sign[:, None] * past.moves).clip(0)
    large = sizes[:, :BURST_DAYS] > LEAST_MOVE * past.unit[:, None]
    count, days = large.sum(axis=1), BURST_DAYS - large[:, ::-1].argmax(axis=1)
    totals = np.pad(sizes.cumsum(axis=1), ((0, 0), (1, 0)))
    ends = _shift_back(totals, days)
    amount, before = ends[:, 0], np.fmax.reduce(_shift_back(ends, days) - ends, axis=1)
    ratio = amount / np.maximum(before, past.unit)
    strength = _LEAST_STRENGTH + (1 - _LEAST_STRENGTH) * np.log(ratio) / np.log(BURST_TIMES)
    # One large move among small ones is a large move.
    spread = (count >= BURST_MOVES - 1) & (sizes[:, :BURST_DAYS].max(axis=1) < 0.65 * amount) & (ratio > 1)
    strength = np.where(spread, strength * np.minimum(count / BURST_MOVES, 1), 0) * past.experience
    return Finding(strength, sign * amount, days, count, before)


def _overdraft(past: _Past) -> Finding:
    """The first fall below zero. A deeper one is stronger."""
    days = _count_leading(past.balance[:, :RECENT_DAYS] < 0)
    earlier = np.arange(past.balance.shape[1]) >= days[:, None]
    lowest = np.fmin.reduce(past.balance, axis=1, where=earlier, initial=np.inf)
    first = (days > 0) & (lowest >= 0) & (past.moves[:, 0] < 0)
    depth, fall = -past.balance[:, 0], past.balance[past.rows, days] - past.balance[:, 0]
    # An emptying that only just overshoots is an emptying.
    deep = np.minimum(past.materiality(2 * depth), 4 * depth / fall)
    strength = np.where(first, _LEAST_STRENGTH + (1 - _LEAST_STRENGTH) * deep, 0) * past.experience
    return Finding(strength, -fall, days, past.balance[:, 0], past.age - days)


def _new_account(past: _Past) -> Finding:
    """All that has arrived in a new account. Without peers, only its leaving again is alarming."""
    moves = np.nan_to_num(past.moves[:, :NEW_DAYS])
    money_in, money_out = moves.clip(0).sum(axis=1), (-moves).clip(0).sum(axis=1)
    named = past.opened & (past.age < NEW_DAYS) & (money_in > 0)
    strength = named * np.maximum(_pass_through(past).strength, 0.9)
    return Finding(
        strength,
        np.where(moves[:, 0] < 0, -money_in, money_in),
        past.age + 1,
        money_out / money_in,
        np.nan * money_in,
    )


def _waking(past: _Past) -> Finding:
    """A move after a dormant spell. The spell is the observed days without activity before the last few."""
    sizes = np.abs(past.moves)
    is_active = (sizes >= LEAST_MOVE * past.unit[:, None]) & (
        sizes > LEAST_ACTIVE_SHARE * np.abs(past.balance[:, 1:])
    )
    since = WINDOWS[0] - is_active[:, : WINDOWS[0]][:, ::-1].argmax(axis=1)
    later = np.arange(is_active.shape[1]) < since[:, None]
    quiet = np.arange(is_active.shape[1]) < _count_leading(~is_active | later)[:, None]
    still = (quiet & ~later & past.observed[:, :-1]).sum(axis=1)
    amount = past.balance[:, 0] - past.balance[past.rows, since]
    length = np.minimum(still, MATURE_DAYS) / STILL_DAYS
    strength = np.where(length < 1, length, length**0.25) * past.materiality(np.abs(amount)) * is_active[:, 0]
    return Finding(strength, amount, still, past.balance[past.rows, since], since)


def _unusual(past: _Past) -> Finding:
    """No rule: the moves of the last few days, beside the largest that came before."""
    moves = np.nan_to_num(past.moves[:, :RECENT_DAYS])
    days = RECENT_DAYS - (np.abs(moves) >= LEAST_MOVE * past.unit[:, None])[:, ::-1].argmax(axis=1)
    sign = np.where(moves[:, 0] < 0, -1, 1)
    amount, against = ((way * sign[:, None] * moves).clip(0).sum(axis=1) for way in (1, -1))
    return Finding(np.zeros(len(days)), sign * amount, days, against, past.largest(sign, days))


_RULES: dict[str, Callable[[_Past], Finding]] = {
    "emptying": _emptying,
    "large_debit": lambda past: _record_move(past, -1, DEBIT_TIMES),
    "large_credit": lambda past: _record_move(past, 1, CREDIT_TIMES),
    "pass_through": _pass_through,
    "burst": _burst,
    "overdraft": _overdraft,
    "new_account": _new_account,
    "waking": _waking,
    "unusual": _unusual,
}
