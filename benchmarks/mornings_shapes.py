"""Incidents of shapes that the product's simulator does not make, in the form that mornings.py takes.

Each takes an account's closes so far and the bank's usual sizes. It returns the extra moves of the next
days, in which None is a day kept still, or None if it does not suit the account.
"""

import numpy as np


def _has_money(past, usual):
    return len(past) >= 60 and past[-1] >= usual["balance"]


def _largest_credit(past):
    return np.diff(past).max(initial=0)


def ten_days(past, usual, rng):
    """Ten equal debits on ten days take nearly all."""
    return [-past[-1] * rng.uniform(0.085, 0.1)] * 10 if _has_money(past, usual) else None


def three_weeks(past, usual, rng):
    """Eight equal debits, one every third day, while pay goes on arriving."""
    return ([-past[-1] * rng.uniform(0.11, 0.125), 0, 0] * 8)[:-2] if _has_money(past, usual) else None


def try_then_take(past, usual, rng):
    """A trifling debit, and two days later most of the rest."""
    return [-past[-1] * 0.01, 0, -past[-1] * rng.uniform(0.8, 0.9)] if _has_money(past, usual) else None


def fan_out(past, usual, rng):
    """One credit leaves in four equal parts."""
    size = _largest_credit(past) * rng.uniform(1, 2)
    return [size] + [-size / 4] * 4 if len(past) >= 120 and size >= usual["move"] else None


def fan_in(past, usual, rng):
    """Four modest credits leave as one debit."""
    size = _largest_credit(past) * rng.uniform(0.3, 0.5)
    return [size] * 4 + [0, -4 * size] if len(past) >= 120 and size >= usual["move"] / 2 else None


def deposits(past, usual, rng):
    """Six similar deposits on six days, each unremarkable."""
    return list(usual["large"] * rng.uniform(0.25, 0.3, 6)) if len(past) >= 60 else None


def spree(past, usual, rng):
    """Six debits on six days take about half."""
    return list(-past[-1] * rng.uniform(0.05, 0.12, 6)) if _has_money(past, usual) else None


def overdrawn(past, usual, rng):
    """One debit of more than there is."""
    return [-past[-1] * rng.uniform(1.1, 1.4)] if _has_money(past, usual) and past.min() >= 0 else None


def churn(past, usual, rng):
    """The same sum in and out, three times."""
    size = _largest_credit(past) * rng.uniform(0.5, 0.8)
    return [size, -size] * 3 if len(past) >= 60 and size >= usual["move"] / 2 else None


def out_and_back(past, usual, rng):
    """Most of the balance leaves, and is back two days later."""
    size = past[-1] * rng.uniform(0.6, 0.8)
    return [-size, 0, size] if _has_money(past, usual) else None


def waking_credit(past, usual, rng):
    """Seventy still days, then a large credit."""
    return [None] * 70 + [usual["large"] * rng.uniform(1, 2)] if len(past) >= 30 else None


SHAPES = [
    ten_days,
    three_weeks,
    try_then_take,
    fan_out,
    fan_in,
    deposits,
    spree,
    overdrawn,
    churn,
    out_and_back,
    waking_credit,
]
