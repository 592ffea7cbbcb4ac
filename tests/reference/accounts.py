"""A simulated account as a plain ledger over real dates, and the paper's outlier equation."""

from datetime import timedelta

import numpy as np
from scipy.signal import lfilter

from robustdask.kernels.simulation.accounts import AMOUNT_SPREAD, CASH_SPREAD, MOST_SPENT, SPLURGE


def is_month_end(day):
    return (day + timedelta(1)).day == 1


def is_paid(day, day_bit, weekend_rule):
    """Whether a monthly payment is made on ``day``. Rule 1 moves it back to Friday and 2 on to Monday."""
    if day_bit == 0 or (weekend_rule and day.weekday() >= 5):
        return False
    covered = [day]
    if weekend_rule == 1 and day.weekday() == 4:
        covered += [day + timedelta(1), day + timedelta(2)]
    if weekend_rule == 2 and day.weekday() == 0:
        covered += [day - timedelta(1), day - timedelta(2)]
    nominal = int(day_bit).bit_length() - 1
    return any(one.day == nominal or (one.day < nominal and is_month_end(one)) for one in covered)


def ledger(account, dates, activity, rng):
    """One account's closing balance on each date."""

    def factor(spread):
        return rng.lognormal(-(spread**2) / 2, spread)

    def spent(amount):
        share = min(amount / (account["usual_balance"] - account["floor"]), MOST_SPENT)
        return round(share * max(balance - account["floor"], 0))

    closes, balance, rule = np.full(len(dates), np.nan), account["opening_balance"], account["weekend_rule"]
    clock, next_transaction = 0, rng.exponential(1 / account["rate"])
    for t in range(account["opens"], account["closes"]):
        day = dates[t]
        if t not in range(account["sleeps"], account["wakes"]):
            if is_paid(day, account["pay_day"], rule):
                bonus = account["bonus"] if day.month in (6, 12) else 0
                balance += round(account["pay"] * (1 + bonus) * factor(account["pay_spread"]))
            balance -= account["order"] @ [is_paid(day, bit, rule) for bit in account["order_day"]]
            if is_paid(day, account["cash_day"], rule):
                balance -= spent(account["cash"] * factor(CASH_SPREAD))
            clock += activity[t]
            while next_transaction < clock:
                choice, amount = rng.random(), account["amount"] * factor(AMOUNT_SPREAD)
                if choice < account["deposit_share"]:
                    balance += round(amount)
                elif choice < account["deposit_share"] + account["splurge_share"]:
                    balance -= round(rng.uniform(*SPLURGE) * max(balance - account["floor"], 0))
                else:
                    balance -= spent(amount)
                next_transaction += rng.exponential(1 / account["rate"])
            if is_month_end(day):
                balance += round(account["interest"] * max(balance, 0)) - account["fee"]
        closes[t] = balance / 100
    return closes


def signature(kind, position, n_days):
    """``omega(L)^-1 I_t(tau)`` with ``omega(L) = 1 - omega L``."""
    omega = {"AO": 0, "LSO": 1, "TC": 0.7}[kind]
    return lfilter([1.0], [1.0, -omega], np.arange(n_days) == position)
