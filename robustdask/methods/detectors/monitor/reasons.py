"""An alert's reason, in figures that an analyst can find on the account's statement."""

import math
from typing import Any

import numpy as np

from robustdask.kernels.monitor import census
from robustdask.phrases import amount, counted

# A weekend's carried balances need no mention.
_LONG_WEEKEND = 3
PATTERN_MEANINGS = {
    "emptying": "nearly all of the balance was taken out, which had not happened before",
    "large_debit": "a debit was larger than any of the year before",
    "large_credit": "a credit was larger than any of the year before",
    "pass_through": "a large sum came in and soon left again",
    "burst": "several moves in a few days came to far more than usual",
    "overdraft": "the balance fell below zero, where it had not been",
    "new_account": "a large sum arrived in an account that had just opened",
    "waking": "an account moved after a long time without any move",
    "unusual": "the moves are rare in accounts like this, though they fit no other pattern",
    "common_day": "many accounts moved alike on one day, as in a fee run or a faulty feed",
}


def reason(flag: Any) -> str:
    """The reason of a row of flags. "Before" means in the year before."""
    text = _REASONS[flag.pattern](flag)
    if flag.carried > _LONG_WEEKEND:
        text += f"; no balance was reported on the {flag.carried} days before"
    return text


def _money(value: float) -> str:
    return amount(abs(value), "")


def _days(flag: Any) -> str:
    return counted(int(flag.days), "day")


def _direction(flag: Any) -> str:
    return "debit" if flag.effect < 0 else "credit"


def _share_gone(share: float) -> str:
    return f"{share:.0%} of it" if round(share, 2) <= 1 else f"{share:.2f} times as much"


def _largest_before(flag: Any, way: str) -> str:
    return (
        f"the largest {way} before was {_money(flag.before)}" if flag.before else f"there was no {way} before"
    )


def _emptying(flag: Any) -> str:
    before = "" if math.isnan(flag.before) else f"; the most before was {flag.before:.0%}"
    return f"{flag.measure:.0%} of the balance was taken out in {_days(flag)}{before}"


def _record_move(flag: Any) -> str:
    move = f"A {_direction(flag)} of {_money(flag.effect)}"
    if not flag.before:
        return f"{move}; there was none before"
    return f"{move} is {flag.measure:,.1f} times the largest before, {_money(flag.before)}"


def _pass_through(flag: Any) -> str:
    return (
        f"{_money(flag.effect)} came in and {_share_gone(flag.measure)} left again within {_days(flag)}; "
        f"{_largest_before(flag, 'credit')}"
    )


def _burst(flag: Any) -> str:
    before = "" if math.isnan(flag.before) else f"; the most before in as many days was {_money(flag.before)}"
    return (
        f"{counted(int(flag.measure), _direction(flag))} moved {_money(flag.effect)} in {_days(flag)}{before}"
    )


def _overdraft(flag: Any) -> str:
    span = counted(int(flag.before), "day")
    return f"The balance fell to {amount(flag.measure, '')}, its first overdraft in {span}"


def _new_account(flag: Any) -> str:
    left = f", and {_share_gone(flag.measure)} has left again" if flag.measure else ""
    when = "on the account's first day" if flag.days == 1 else f"in the account's first {_days(flag)}"
    return f"{_money(flag.effect)} arrived {when}{left}"


def _waking(flag: Any) -> str:
    verb = "left" if flag.effect < 0 else "came in"
    still = counted(int(flag.days), "still day")
    return f"{_money(flag.effect)} {verb} after {still} at {amount(flag.measure, '')}"


def _unusual(flag: Any) -> str:
    verb, other = ("left", "came in") if flag.effect < 0 else ("came in", "left")
    against = f" and {_money(flag.measure)} {other}" if flag.measure else ""
    return (
        f"{_money(flag.effect)} {verb}{against} within {_days(flag)}, which is rare in accounts like this; "
        f"{_largest_before(flag, _direction(flag))}"
    )


_REASONS = {
    "emptying": _emptying,
    "large_debit": _record_move,
    "large_credit": _record_move,
    "pass_through": _pass_through,
    "burst": _burst,
    "overdraft": _overdraft,
    "new_account": _new_account,
    "waking": _waking,
    "unusual": _unusual,
}


def common_day_reason(counts: np.ndarray, kinds: np.ndarray, unit: float) -> str:
    """The reason of a day whose ``counts`` of these ``kinds`` stand out. ``unit`` may be NaN."""
    kind = int(kinds[counts[kinds].argmax()])
    return (
        f"{counts[kinds].sum():,} of {counts[census.N_KINDS]:,} open accounts moved alike, most often "
        f"{_kind_of_move(kind, unit)}; these moves raise no alerts of their own"
    )


def _kind_of_move(kind: int, unit: float) -> str:
    credit = bool(census.is_credit(np.array(kind)))
    if kind < census.FIRST_EFFECT:
        low, high = (_money(unit * size_in_units) for size_in_units in census.amount_range(kind))
        size = "one size" if math.isnan(unit) else f"{low} to {high}"
        return f"with a {'credit' if credit else 'debit'} of {size}"
    named = {
        census.TO_ZERO: "going to a balance of zero",
        census.FROM_ZERO: "leaving a balance of zero",
        census.SIGN_TURNED: "with the sign of the balance turned",
        census.OPENED: "appearing for the first time",
    }
    if census.effect_of(kind) in named:
        return named[census.effect_of(kind)]
    least = census.share_range(kind)[0]
    if census.effect_of(kind) == 0:
        return f"{'gaining' if credit else 'losing'} under 1% of the balance"
    return (
        f"gaining at least {least:,.1%} on the balance"
        if credit
        else f"losing at least {least / (1 + least):.1%} of the balance"
    )
