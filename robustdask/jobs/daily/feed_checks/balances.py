"""Checks of the balances that a file states."""

from collections.abc import Callable, Iterator

import numpy as np

from robustdask.errors import FeedWarning
from robustdask.jobs.daily.feed_checks.recent_history import (
    EXCESS_OVER_RECENT,
    FEWEST_ACCOUNTS,
    SYMPTOM_SHARE,
    WEAK_SYMPTOM_SHARE,
    FeedSample,
    new_days,
)
from robustdask.phrases import amount, quoted
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import Incoming

Symptom = Callable[[np.ndarray], np.ndarray]
# A wrong unit multiplies balances by 100 or more. The margin allows for the day's own move.
_UNIT_FACTOR = 50


def wrong_unit(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """Many balances are a hundred times off."""
    for symptom, words in ((_grew, "a hundred times or more"), (_shrank, "a hundredth or less of")):
        for share, example in _days_with_symptom(store, incoming, sample, symptom):
            yield FeedWarning(
                "wrong_unit",
                f"{share:.0%} of the balances are about {words} the day before's: {example}. Is the unit or "
                "the decimal mark wrong?",
            )


def zeroed_balances(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """Most balances are suddenly zero."""
    had_money = (np.abs(sample.previous) > 0) & ~np.isnan(sample.stated)
    zeroed = (had_money & (sample.stated == 0)).sum(axis=0)
    for day in np.flatnonzero(
        zeroed >= np.maximum(FEWEST_ACCOUNTS, WEAK_SYMPTOM_SHARE * had_money.sum(axis=0))
    ):
        yield FeedWarning(
            "zeroed_balances",
            f"{zeroed[day] / had_money[:, day].sum():.0%} of the balances drop to exactly 0 on "
            f"{store.first_day + incoming.start + day}. Was the file written before its figures were ready?",
        )


def turned_signs(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """Many balances have changed sign."""
    for share, example in _days_with_symptom(store, incoming, sample, _changed_sign):
        yield FeedWarning(
            "turned_signs",
            f"{share:.0%} of the balances have changed sign: {example}. Are the file's signs turned?",
        )


def repeated_balances(store: BalanceStore, incoming: Incoming, sample: FeedSample) -> Iterator[FeedWarning]:
    """A new day repeats the one before."""
    for day, date in new_days(store, incoming, sample):
        compared = ~np.isnan(sample.stated[:, day] - sample.previous[:, day])
        unchanged = (sample.stated[compared, day] == sample.previous[compared, day]).all()
        if compared.sum() >= FEWEST_ACCOUNTS and unchanged and sample.expects_moves(day):
            yield FeedWarning(
                "repeated_balances",
                f"No balance changes on {date}, where many do on that day of the week. Unless it was a "
                "holiday, this is an earlier file with a new date.",
            )


def _grew(ratio: np.ndarray) -> np.ndarray:
    return np.abs(ratio) >= _UNIT_FACTOR


def _shrank(ratio: np.ndarray) -> np.ndarray:
    return np.abs(ratio) <= 1 / _UNIT_FACTOR


def _changed_sign(ratio: np.ndarray) -> np.ndarray:
    return ratio < 0


def _ratios(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """NaN where either balance is zero or unknown."""
    return np.divide(after, before, out=np.full(after.shape, np.nan), where=(before != 0) & (after != 0))


def _days_with_symptom(
    store: BalanceStore, incoming: Incoming, sample: FeedSample, symptom: Symptom
) -> Iterator[tuple[float, str]]:
    """The share and an example, for each day on which many ratios to the day before have a symptom."""
    ratios = _ratios(sample.stated, sample.previous)
    has_symptom = symptom(ratios)
    counts, compared = has_symptom.sum(axis=0), (~np.isnan(ratios)).sum(axis=0)
    for day in np.flatnonzero(counts >= np.maximum(FEWEST_ACCOUNTS, SYMPTOM_SHARE * compared)):
        # A faulty day that was let in must not excuse the next, so the very worst recent day is left out.
        recent = np.sort(symptom(_ratios(sample.balance[:, 1:], sample.balance[:, :-1])).sum(axis=0))[
            -2:-1
        ].sum()
        if counts[day] > EXCESS_OVER_RECENT * recent or counts[day] == compared[day] > recent:
            row = has_symptom[:, day].argmax()
            yield (
                counts[day] / compared[day],
                f"account {quoted(store.ids[sample.rows[row]])} goes from "
                f"{amount(sample.previous[row, day], '')} to {amount(sample.stated[row, day], '')} on "
                f"{store.first_day + incoming.start + day}",
            )
