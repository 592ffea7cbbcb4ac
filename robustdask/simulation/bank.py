"""Current accounts that look like real ones: who the customers are, and the calendar that they live by.

The figures here are model choices, set by eye beside the accounts of the Berka (PKDD'99) data.
"""

from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robustdask.errors import InputError
from robustdask.kernels.incidents import TypicalSizes
from robustdask.kernels.simulation.accounts import ACCOUNT, MAX_ORDERS, SPLURGE, run_accounts
from robustdask.simulation.random_streams import Stream, groups, uniforms

# Accounts that are open on the first day have already run this long, to forget their opening balance.
RUN_IN_DAYS = 180
_DAYS_PER_MONTH = 365.25 / 12
_DRAWS_PER_ACCOUNT = 32

_MEDIAN_INCOME, _INCOME_SPREAD = 10_000_00, 0.6  # cents a month; standard deviation of its logarithm
_SELF_EMPLOYED, _SALARIED = 0.25, 0.40  # the rest draw a pension that never varies
_PAID_LATE_IN_MONTH = 0.25
_BONUS_MONTHS, _BONUS = (6, 12), 0.5
_ORDER_CHANCES = (0.75, 0.3, 0.1)  # of having rent to pay, and each of two smaller standing orders
_ORDER_SHARES = ((0.2, 0.45), (0.03, 0.15), (0.01, 0.1))  # of income
_WEEKEND_RULES = (0.6, 0.25, 0.15)  # payments stay on a weekend, move to Friday, or move to Monday
_MEDIAN_TRANSACTIONS, _TRANSACTIONS_SPREAD = 0.85, 0.65  # irregular ones, a month
_CASH_SHARE = (0.5, 0.9)  # of what standing orders leave, withdrawn once a month
_SPLURGES = 0.03  # a month
_WEEKEND_ACTIVITY, _JANUARY_ACTIVITY = 0.7, 2.5
_INTEREST, _FEES = 0.004, (15_00, 30_00)  # a month
_OVERDRAFT = 0.15  # share of accounts that may go a month's income below zero
_GOES_DORMANT = 0.06
# Those of 10,000 accounts over 730 days, rounded. They are fixed so that no account depends on the others.
SIZES = TypicalSizes(move=2_800.0, large=21_000.0)


class Turnover(NamedTuple):
    """The shares of accounts that open after the first day, and that close before the last."""

    openings: float = 0.07
    closings: float = 0.05

    def check(self) -> None:
        """Raise InputError unless these are shares that fit into one bank."""
        if not all(isinstance(share, Real) and share >= 0 for share in self) or not sum(self) <= 1:
            raise InputError(
                "The openings and closings are shares of the accounts that add up to at most 1, "
                f"not {self.openings!r} and {self.closings!r}."
            )


class Calendar(NamedTuple):
    """The run-in and the panel's days, as ``run_accounts`` takes them."""

    due: np.ndarray
    bonus_month: np.ndarray
    activity: np.ndarray


def bank_block(
    seed: int, accounts: range, first_day: np.datetime64, n_days: int, turnover: Turnover
) -> np.ndarray:
    """Some accounts of a clean panel, with shape (account, day)."""
    customers, days = draw_accounts(seed, accounts, n_days, turnover), calendar(first_day, n_days)
    balance = np.empty((len(accounts), n_days))
    for rows, rng in groups(seed, Stream.TRANSACTIONS, accounts):
        run_accounts(customers[rows], *days, rng, balance[rows])
    return balance


def calendar(first_day: np.datetime64, n_days: int) -> Calendar:
    """When payments fall due and how busy each day is. A short month's last day stands for those it lacks."""
    days = first_day + np.arange(-RUN_IN_DAYS, n_days)
    month = days.astype("datetime64[M]")
    months = np.arange(month[0] - 1, month[-1] + 2)[:, None]
    day_of_month = np.arange(1, 32)
    nominal = np.minimum((months + 1).astype(days.dtype) - 1, months.astype(days.dtype) + day_of_month - 1)
    moved = (nominal, np.busday_offset(nominal, 0, "backward"), np.busday_offset(nominal, 0, "forward"))
    due = np.zeros((len(moved), len(days)), np.int64)
    for bits, dates in zip(due, moved, strict=True):
        position = (dates - days[0]).astype(np.int64)
        inside = (position >= 0) & (position < len(days))
        np.bitwise_or.at(bits, position[inside], (inside << day_of_month)[inside])

    month_number = month.astype(np.int64) % 12 + 1
    activity = np.where(np.is_busday(days), 1, _WEEKEND_ACTIVITY)
    activity[month_number == 1] *= _JANUARY_ACTIVITY
    return Calendar(due, np.isin(month_number, _BONUS_MONTHS), activity)


class _Draws:
    """Hands out one fresh random number for each account at a time."""

    def __init__(self, seed: int, accounts: range) -> None:
        columns = uniforms(seed, Stream.HABITS, accounts, _DRAWS_PER_ACCOUNT).T
        self._columns: Iterator[np.ndarray] = iter(columns)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> np.ndarray:
        return low + (high - low) * next(self._columns)

    def chance(self, probability: float) -> np.ndarray:
        return self.uniform() < probability

    def choice(self, probabilities: tuple[float, ...]) -> np.ndarray:
        return np.searchsorted(np.cumsum(probabilities[:-1]), self.uniform())

    def integer(self, low: int, high: int) -> np.ndarray:
        return np.floor(self.uniform(low, high + 1)).astype(np.int64)

    def lognormal(self, median: float, spread: float) -> np.ndarray:
        return median * np.exp(spread * ndtri(self.uniform(1e-6, 1 - 1e-6)))


def draw_accounts(seed: int, accounts: range, n_days: int, turnover: Turnover) -> np.ndarray:
    """Each account's habits and life, as ``ACCOUNT`` records."""
    draws, records = _Draws(seed, accounts), np.zeros(len(accounts), ACCOUNT)
    self_employed = _draw_income(records, draws)
    _draw_orders(records, draws)
    _draw_spending(records, draws, self_employed)
    _draw_life(records, draws, n_days, turnover)
    return records


def _draw_income(records: np.ndarray, draws: _Draws) -> np.ndarray:
    work = draws.choice((_SELF_EMPLOYED, _SALARIED, 1 - _SELF_EMPLOYED - _SALARIED))
    self_employed, salaried = work == 0, work == 1
    records["pay"] = draws.lognormal(_MEDIAN_INCOME, _INCOME_SPREAD).round(-2)
    records["pay_spread"] = self_employed * draws.uniform(0.1, 0.4)
    records["bonus"] = salaried * _BONUS
    late = draws.chance(_PAID_LATE_IN_MONTH)
    records["pay_day"] = 1 << np.where(late, draws.integer(25, 31), draws.integer(5, 14))
    records["weekend_rule"] = draws.choice(_WEEKEND_RULES)
    records["interest"] = _INTEREST
    records["fee"] = np.take(_FEES, draws.integer(0, len(_FEES) - 1))
    return self_employed


def _draw_orders(records: np.ndarray, draws: _Draws) -> None:
    for order in range(MAX_ORDERS):
        has_it = draws.chance(_ORDER_CHANCES[order])
        records["order_day"][:, order] = has_it << draws.integer(1, 15)
        amount = records["pay"] * draws.uniform(*_ORDER_SHARES[order])
        records["order"][:, order] = has_it * amount.round(-2)


def _draw_spending(records: np.ndarray, draws: _Draws, self_employed: np.ndarray) -> None:
    pay = records["pay"]
    per_month = _SPLURGES + draws.lognormal(_MEDIAN_TRANSACTIONS, _TRANSACTIONS_SPREAD)
    records["rate"] = per_month / _DAYS_PER_MONTH
    records["deposit_share"] = np.where(self_employed, 0.35, 0.02)
    records["splurge_share"] = _SPLURGES / per_month
    records["usual_balance"] = pay * draws.lognormal(3.3, 0.35)
    records["floor"] = pay * np.where(draws.chance(_OVERDRAFT), -1, 0)
    # The amounts at which an average month's money in and out cancel at the usual balance.
    spare = pay - records["order"].sum(axis=1)
    splurged = _SPLURGES * np.mean(SPLURGE) * (records["usual_balance"] - records["floor"])
    spare = np.maximum(spare - splurged, spare / 2)
    records["cash_day"] = 1 << draws.integer(1, 28)
    records["cash"] = spare * draws.uniform(*_CASH_SHARE)
    records["amount"] = (spare - records["cash"]) / (per_month * (1 - 2 * records["deposit_share"]))


def _draw_life(records: np.ndarray, draws: _Draws, n_days: int, turnover: Turnover) -> None:
    """An account opens late, closes, goes dormant, or does none of these. It is open a third of the time."""
    life = draws.choice((*turnover, _GOES_DORMANT, 1 - sum(turnover) - _GOES_DORMANT))
    opens_late, closes, dormant = life == 0, life == 1, life == 2
    closed_days = draws.integer(0, max(2 * n_days // 3 - 1, 0))
    end = RUN_IN_DAYS + n_days
    records["opens"] = opens_late * (RUN_IN_DAYS + closed_days)
    records["closes"] = end - closes * closed_days
    records["sleeps"] = RUN_IN_DAYS + draws.integer(n_days // 10, 2 * n_days // 3)
    records["wakes"] = records["sleeps"] + dormant * draws.integer(n_days // 4, n_days)
    records["opening_balance"] = np.where(opens_late, records["pay"] / 10, records["usual_balance"]).round()
