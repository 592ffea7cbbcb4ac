"""Run simulated current accounts day by day."""

from typing import Any

import numpy as np

from robustdask.kernels.jit import kernel

MAX_ORDERS = 3
# One account. Amounts are in cents, rates are per day, and days of the month are bits: 1 << day.
ACCOUNT = np.dtype(
    [
        ("opens", "i8"),  # first open day
        ("closes", "i8"),  # first day after the last open one
        ("sleeps", "i8"),  # first dormant day
        ("wakes", "i8"),  # first day after the last dormant one
        ("opening_balance", "f8"),
        ("weekend_rule", "i8"),  # row of ``due``
        ("pay_day", "i8"),
        ("pay", "f8"),
        ("pay_spread", "f8"),  # standard deviation of the logarithm of pay
        ("bonus", "f8"),  # extra share of pay in a bonus month
        ("order_day", "i8", MAX_ORDERS),
        ("order", "f8", MAX_ORDERS),
        ("cash_day", "i8"),
        ("cash", "f8"),  # mean of the monthly withdrawal at the usual balance
        ("interest", "f8"),  # per month
        ("fee", "f8"),
        ("rate", "f8"),  # of irregular transactions
        ("deposit_share", "f8"),  # of those
        ("splurge_share", "f8"),  # of those
        ("amount", "f8"),  # mean of a deposit, and of a purchase at the usual balance
        ("usual_balance", "f8"),
        ("floor", "f8"),  # purchases stop here
    ],
    align=True,
)
MONTH_END = 1 << 31
# Model choices, set by eye beside real accounts.
AMOUNT_SPREAD = 0.55  # standard deviation of the logarithm of an irregular amount
CASH_SPREAD = 0.15  # and of the monthly withdrawal
SPLURGE = (0.25, 0.75)  # a large purchase takes this share of the money above the floor
MOST_SPENT = 0.8  # and an ordinary one at most this share


@kernel(exact=True, inline=True)
def _lognormal(rng: np.random.Generator, spread: float) -> float:
    """A positive factor with mean 1."""
    return np.exp(spread * (rng.standard_normal() - spread / 2))


@kernel(exact=True, inline=True)
def _amount_spent(account: Any, balance: float, amount: float) -> float:
    """What a purchase of this usual ``amount`` takes. It grows with the balance, and so limits it."""
    share = min(amount / (account.usual_balance - account.floor), MOST_SPENT)
    return np.rint(share * max(balance - account.floor, 0.0))


@kernel(exact=True, inline=True)
def _scheduled_change(
    account: Any, balance: float, due: int, bonus_month: bool, rng: np.random.Generator
) -> float:
    """The pay, standing orders and cash withdrawal among the days of the month that are ``due``."""
    change = 0.0
    if due & account.pay_day:
        pay = account.pay * (1 + account.bonus * bonus_month)
        change += np.rint(pay * _lognormal(rng, account.pay_spread))
    for order in range(MAX_ORDERS):
        if due & account.order_day[order]:
            change -= account.order[order]
    if due & account.cash_day:
        change -= _amount_spent(account, balance + change, account.cash * _lognormal(rng, CASH_SPREAD))
    return change


@kernel(exact=True, inline=True)
def _irregular_change(account: Any, balance: float, rng: np.random.Generator) -> float:
    """A deposit, a large purchase or an ordinary one."""
    choice, amount = rng.random(), account.amount * _lognormal(rng, AMOUNT_SPREAD)
    if choice < account.deposit_share:
        return np.rint(amount)
    if choice < account.deposit_share + account.splurge_share:
        available = max(balance - account.floor, 0.0)
        return -np.rint(available * (SPLURGE[0] + (SPLURGE[1] - SPLURGE[0]) * rng.random()))
    return -_amount_spent(account, balance, amount)


@kernel(exact=True)
def run_accounts(
    accounts: np.ndarray,
    due: np.ndarray,
    bonus_month: np.ndarray,
    activity: np.ndarray,
    rng: np.random.Generator,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (account, day) with the closing balances of the calendar's last days, NaN when not open.

    ``due`` (rule, day) has a bit for each day of the month whose payments are made that day; rule 0 moves
    nothing. Irregular transactions are a Poisson process at ``activity`` (day) times the account's rate.
    """
    run_in = len(activity) - out.shape[1]
    for row in range(len(accounts)):
        account = accounts[row]
        paid_on = account.pay_day | account.cash_day
        for order in range(MAX_ORDERS):
            paid_on |= account.order_day[order]
        balance = account.opening_balance
        wait = rng.standard_exponential() / account.rate
        for day in range(len(activity)):
            is_open = account.opens <= day < account.closes
            if is_open and not account.sleeps <= day < account.wakes:
                due_today = due[account.weekend_rule, day] & paid_on
                if due_today:
                    balance += _scheduled_change(account, balance, due_today, bonus_month[day], rng)
                wait -= activity[day]
                while wait < 0:
                    balance += _irregular_change(account, balance, rng)
                    wait += rng.standard_exponential() / account.rate
                if due[0, day] & MONTH_END:
                    balance += np.rint(account.interest * max(balance, 0.0)) - account.fee
            if day >= run_in:
                out[row, day - run_in] = balance / 100 if is_open else np.nan
