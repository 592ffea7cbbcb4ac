"""Invented incidents: the extra money that moves on each day, scaled to the account in which it happens.

``monitor`` is trained on them, and the simulator and ``backtest`` plant them. The shapes follow the warning
signs in Appendix F of the FFIEC's BSA/AML Examination Manual. The ranges are model choices, and wide on
purpose: they run from what an account might do by itself to what nobody could miss.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robustdask.kernels.jit import kernel

INCIDENT_DAYS = 35  # days from an incident's first move to its last
NEW_DAYS = 60  # an account is new for two months
_HABIT_DAYS = 45  # with fewer, an account has not shown its largest moves
_ASLEEP_DAYS = (45, 300)
_MOST_PARTS = 14
N_DRAWS = 84  # random numbers that one incident may take


class TypicalSizes(NamedTuple):
    """Amounts that are typical of a bank."""

    move: float  # the median move
    large: float  # the upper quartile of the accounts' largest credits


class AccountHistory(NamedTuple):
    """Accounts on the eve of an incident. Each field has one value for each."""

    balance: np.ndarray
    largest_credit: np.ndarray
    largest_debit: np.ndarray
    lowest: np.ndarray
    days_known: np.ndarray
    is_new: np.ndarray


def typical_sizes(balance: np.ndarray) -> TypicalSizes:
    """The typical sizes in (account, day). Where nothing ever moves, they are 1% of the largest balance."""
    moves = np.diff(balance, axis=1)
    moved = np.abs(moves[np.abs(moves) > 0])
    if len(moved) == 0:
        size = float(np.fmax.reduce(np.abs(balance), axis=None, initial=0)) / 100 or 1.0
        return TypicalSizes(size, size)
    move, credits = float(np.median(moved)), np.fmax.reduce(moves, axis=1, initial=0)
    return TypicalSizes(move, float(np.quantile(credits[credits > 0], 0.75)) if credits.any() else move)


def _history_before(balance: np.ndarray, start: np.ndarray) -> AccountHistory:
    largest_credit, largest_debit, lowest, days_known = summary = np.empty((4, len(balance)))
    _summarize_past(np.require(balance, "f8", ["C", "W"]), np.require(start, "i8", ["C", "W"]), summary)
    is_new = np.isnan(balance[:, 0]) & (days_known < NEW_DAYS)
    eve = balance[np.arange(len(balance)), start - 1]
    return AccountHistory(eve, largest_credit, largest_debit, lowest, days_known, is_new)


@kernel(allocates=False, exact=True)
def _summarize_past(balance: np.ndarray, start: np.ndarray, summary: np.ndarray) -> None:
    """Fill ``summary`` (4, account) with the second to fifth fields of AccountHistory."""
    for row in range(len(balance)):
        credit, debit, lowest, days_known, previous = 0.0, 0.0, np.inf, 0, np.nan
        for day in range(start[row] if start[row] < balance.shape[1] else balance.shape[1]):
            value = balance[row, day]
            # A comparison with NaN is false, which skips the unknown days.
            credit = value - previous if value - previous > credit else credit
            debit = previous - value if previous - value > debit else debit
            lowest = value if value < lowest else lowest
            days_known, previous = days_known + (value - value == 0), value
        summary[0, row], summary[1, row] = credit, debit
        summary[2, row], summary[3, row] = lowest if days_known else np.nan, days_known


class _Draws:
    """One random number, or one schedule of payments, for each account at a time."""

    def __init__(self, uniforms: np.ndarray) -> None:
        self.count, self._left = len(uniforms), uniforms

    def uniforms(self, count: int) -> np.ndarray:
        taken, self._left = self._left[:, :count], self._left[:, count:]
        return taken

    def normal(self, count: int) -> np.ndarray:
        return ndtri(self.uniforms(count).clip(1e-6, 1 - 1e-6))

    def chance(self, probability: float) -> np.ndarray:
        return self.uniform(0, 1) < probability

    def uniform(self, low: float, high: float) -> np.ndarray:
        return low + (high - low) * self.uniforms(1)[:, 0]

    def log_uniform(self, low: float, high: float) -> np.ndarray:
        """Uniform in the logarithm, so that every order of magnitude is as likely."""
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def extreme_factor(self) -> np.ndarray:
        """Mostly 1. Now and then an incident is out of all proportion, and that must be learnt too."""
        return np.where(self.chance(0.12), self.log_uniform(1, 30), 1)

    def integer(self, low: int, high: int) -> np.ndarray:
        """A whole number up to and including ``high``, the small ones more likely."""
        return self.log_uniform(low, high + 1).astype(int)

    def sign(self) -> np.ndarray:
        return np.where(self.chance(0.5), 1.0, -1.0)

    def large_share(self, least: float) -> np.ndarray:
        """A share of at least ``least``, and more often near 1."""
        return 1 - (1 - least) * self.uniform(0, 1) ** 3

    def parts(
        self, total: np.ndarray, count: np.ndarray | int, days: np.ndarray | int, start: np.ndarray | int = 0
    ) -> np.ndarray:
        """``total`` in ``count`` uneven parts, spread over ``days`` days from ``start``."""
        count, days, start = (np.broadcast_to(value, self.count)[:, None] for value in (count, days, start))
        order = np.arange(_MOST_PARTS)
        weights = np.exp(self.uniform(0, 0.7)[:, None] * self.normal(_MOST_PARTS)) * (order < count)
        when = start + ((order + self.uniforms(_MOST_PARTS) * (order > 0)) * days / count).astype(int)
        moves = np.zeros((self.count, INCIDENT_DAYS))
        amounts = total[:, None] * weights / weights.sum(axis=1, keepdims=True)
        np.add.at(moves, (np.arange(self.count)[:, None], np.minimum(when, INCIDENT_DAYS - 1)), amounts)
        return moves

    def in_and_out(self, size: np.ndarray) -> np.ndarray:
        """A credit that leaves again, each way whole or in parts."""
        credits, debits = (np.where(self.chance(0.7), 1, self.integer(2, 6)) for _ in range(2))
        arriving, leaving = credits * self.integer(1, 2), debits * self.integer(1, 2)
        wait = arriving + self.integer(1, 4) - 1
        return self.parts(size, credits, arriving) - self.parts(
            size * self.large_share(0.8), debits, leaving, wait
        )


_Shape = tuple[np.ndarray, np.ndarray]  # the moves, and which accounts they suit


def _emptying(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    days = np.where(draw.chance(0.3), 1, draw.integer(2, 28))
    count = np.clip(np.ceil(days * draw.log_uniform(0.3, 1.5)), 1, _MOST_PARTS)
    return draw.parts(-account.balance * draw.large_share(0.8), count, days), account.balance > bank.move


def _large_debit(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    size = account.largest_debit * (1 + draw.log_uniform(0.35, 3)) * draw.extreme_factor()
    return draw.parts(-size, 1, 1), (account.days_known >= _HABIT_DAYS) & (size > bank.move)


def _large_credit(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    size = account.largest_credit * (1 + draw.log_uniform(0.8, 8)) * draw.extreme_factor()
    return draw.parts(size, 1, 1), (account.days_known >= _HABIT_DAYS) & (size > bank.move)


def _pass_through(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    size = account.largest_credit * draw.log_uniform(0.7, 3) * draw.extreme_factor()
    return draw.in_and_out(size), (account.days_known >= _HABIT_DAYS) & (size > bank.move)


def _burst(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    count, sign = draw.integer(3, _MOST_PARTS), draw.sign()
    each = np.where(sign > 0, account.largest_credit, account.largest_debit) * draw.log_uniform(0.2, 1.2)
    moves = draw.parts(sign * each * count, count, count * draw.log_uniform(1, 2.5))
    return moves, each > bank.move / 2


def _overdraft(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    depth = np.maximum(account.balance, bank.move) * draw.log_uniform(0.05, 2)
    count = draw.integer(1, 3)
    return draw.parts(-account.balance - depth, count, count * draw.integer(1, 3)), account.lowest >= 0


def _new_account(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    moves = draw.in_and_out(bank.large * draw.log_uniform(0.5, 6) * draw.extreme_factor())
    return np.where(draw.chance(0.2)[:, None], moves.clip(0), moves), account.is_new


def _waking(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    size = np.where(
        draw.chance(0.75), -account.balance * draw.uniform(0.2, 1), bank.large * draw.log_uniform(0.5, 5)
    )
    count = draw.integer(1, 2)
    return draw.parts(size, count, count * draw.integer(1, 3)), np.abs(size) > bank.move


def _unusual(account: AccountHistory, bank: TypicalSizes, draw: _Draws) -> _Shape:
    """No pattern at all: some moves of any sign and size, at any pace, more or less alike."""
    yardsticks = [
        np.abs(account.balance),
        account.largest_credit,
        account.largest_debit,
        np.full(draw.count, bank.large),
    ]
    count, pace, size_spread = draw.integer(1, 7), draw.log_uniform(0.3, 3), draw.uniform(0, 0.8) ** 2
    yardstick = np.choose(draw.uniform(0, len(yardsticks)).astype(int), yardsticks)
    size = yardstick * draw.log_uniform(0.9, 3) * draw.extreme_factor() / count ** draw.uniform(0, 0.6)
    sign, reversal_chance = draw.sign(), np.clip(draw.uniform(-0.7, 1.3), 0, 1)
    moves, day = np.zeros((draw.count, INCIDENT_DAYS)), np.zeros(draw.count, int)
    for number in range(count.max(initial=0)):
        rows = np.flatnonzero((number < count) & (day < INCIDENT_DAYS))
        moves[rows, day[rows]] = (sign * size * np.exp(size_spread * draw.normal(1)[:, 0]))[rows]
        sign = np.where(draw.uniform(0, 1) < reversal_chance, -sign, sign)
        day += 1 + (pace * draw.uniform(0, 2)).astype(int)
    return moves, size * count > bank.move


_SHAPES: dict[str, Callable[[AccountHistory, TypicalSizes, _Draws], _Shape]] = {
    "emptying": _emptying,
    "large_debit": _large_debit,
    "large_credit": _large_credit,
    "pass_through": _pass_through,
    "burst": _burst,
    "overdraft": _overdraft,
    "new_account": _new_account,
    "waking": _waking,
    "unusual": _unusual,
}
PATTERNS = tuple(_SHAPES)


def plant(
    balance: np.ndarray,
    start: np.ndarray,
    pattern: str,
    bank: TypicalSizes,
    uniforms: np.ndarray,
    untouched_days: int = 1,
) -> np.ndarray:
    """Add an incident of one of PATTERNS to each account of (account, day), from its ``start``, in place.

    ``uniforms`` is (account, N_DRAWS), so that no account's incident depends on the others. For a waking, the
    account is first made dormant, but not in the ``untouched_days``.

    Returns the extra moves (account, INCIDENT_DAYS). They are all 0 where the pattern does not suit the
    account, which then stays as it was.
    """
    draw, changed, fits = _Draws(uniforms), balance, np.ones(len(balance), bool)
    if pattern == "waking":
        earliest = np.maximum(np.isfinite(balance).argmax(axis=1) + 1, untouched_days)
        asleep = np.minimum(np.maximum(start - draw.integer(*_ASLEEP_DAYS), earliest), start)
        changed, fits = _put_to_sleep(balance, asleep, start), start - asleep >= _ASLEEP_DAYS[0]
    history = _history_before(changed, start)
    moves, suits = _SHAPES[pattern](history, bank, draw)
    may_open = (pattern == "new_account") & (history.days_known == 0)
    suits = suits & fits & (np.isfinite(history.balance) | may_open)
    moves = np.where(suits[:, None], moves, 0.0)
    if changed is not balance:
        balance[suits] = changed[suits]
    add_moves(balance, start, moves)
    return moves


def add_moves(balance: np.ndarray, start: np.ndarray, moves: np.ndarray) -> None:
    """Add ``moves`` (account, INCIDENT_DAYS) to the balances from each account's ``start`` on, in place."""
    _add_totals(balance, np.require(start, "i8", ["C", "W"]), moves.cumsum(axis=1))


@kernel(allocates=False, exact=True)
def _add_totals(balance: np.ndarray, start: np.ndarray, totals: np.ndarray) -> None:
    for row in range(len(balance)):
        for day in range(start[row], balance.shape[1]):
            elapsed = day - start[row]
            balance[row, day] += totals[row, elapsed if elapsed < INCIDENT_DAYS else INCIDENT_DAYS - 1]


def _put_to_sleep(balance: np.ndarray, asleep: np.ndarray, awake: np.ndarray) -> np.ndarray:
    """The balances without the moves from day ``asleep`` up to day ``awake``."""
    rows, days = np.arange(len(balance)), np.arange(balance.shape[1])
    held, resumed = balance[rows, asleep - 1, None], balance[rows, awake - 1, None]
    later = np.where(days < awake[:, None], held + 0 * balance, held + (balance - resumed))
    return np.where(days < asleep[:, None], balance, later)
