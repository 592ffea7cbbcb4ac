"""Examples to learn from: a sample of the bank's accounts with incidents planted, and in a busy season.

An incident is rehearsed in a copy of a real account, so the network sees each pattern in the company of the
bank's own pay days, standing orders and fees.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from robustdask.kernels import incidents
from robustdask.kernels.incidents import LONGEST, NEW_DAYS, PATTERNS, Sizes
from robustdask.kernels.monitor.features import LOOKBACK, N_FEATURES, describe
from robustdask.kernels.monitor.moves import TRIFLE

# How much each pattern counts. Money that leaves is lost, so it counts for more than money that arrives.
WEIGHTS = {
    "emptying": 2.0,
    "large_debit": 2.3,
    "large_credit": 0.8,
    "pass_through": 2.0,
    "burst": 1.0,
    "overdraft": 0.5,
    "new_account": 1.3,
    "waking": 1.0,
    "unusual": 1.5,
}
# An incident need not be told from ordinary life until this share of its money has moved.
_UNDER_WAY = 0.45
# In a busy season an account makes up to this many extra moves for each that accounts usually make.
_BUSIEST = 3.75
_BUSY_WITH_CREDITS = 0.3  # the share of seasons in which the extra moves are credits
_SETTLED_DAYS = 240
_FIRST_DAY_WEIGHT = 6  # an account's first day is like no other, so it is rehearsed as often as six
_BATCH = 500  # accounts copied at a time


class Sample(NamedTuple):
    """Some accounts as (account, day), in units of their median move."""

    balance: np.ndarray
    observed: np.ndarray


class Drills(NamedTuple):
    """The features of incidents' moves. Incident i has those from ``bounds[i]`` up to ``bounds[i + 1]``."""

    features: np.ndarray
    bounds: np.ndarray
    pattern: np.ndarray  # of each incident, as a position in PATTERNS


def rehearse(
    sample: Sample, bank: Sizes, weights: Mapping[str, float], count: int, rng: np.random.Generator
) -> Drills:
    """Try about ``count`` incidents for each unit of weight. Not all suit their accounts."""
    parts, lengths, patterns = [np.empty((0, N_FEATURES), np.float32)], [np.zeros(1, int)], [np.empty(0, int)]
    any_day, early_days = _eves(sample.balance, new_only=False), _eves(sample.balance, new_only=True)
    for pattern, weight in weights.items():
        eves = early_days if pattern == "new_account" else any_day
        for _ in range(round(count * weight / _BATCH) if len(eves) else 0):
            balance, observed, start = _copies(sample, rng.choice(eves, _BATCH))
            moves = np.abs(
                incidents.plant(balance, start, pattern, bank, rng.random((_BATCH, incidents.DRAWS)))
            )
            since = np.where(moves.any(axis=1), start, balance.shape[1])
            found = describe(_until(balance, start + LONGEST), observed, np.ones(_BATCH), since=since)
            moved = moves.cumsum(axis=1)
            telling = (moves > 0) & (moved >= _UNDER_WAY * moved[:, -1:])
            kept = telling[found.row, found.day - start[found.row]]
            parts.append(found.values[kept])
            lengths.append(np.unique(found.row[kept], return_counts=True)[1])
            patterns.append(np.full(len(lengths[-1]), PATTERNS.index(pattern)))
    return Drills(np.concatenate(parts), np.concatenate(lengths).cumsum(), np.concatenate(patterns))


def busy_seasons(sample: Sample, count: int, rng: np.random.Generator) -> np.ndarray:
    """The features of moves in about ``count`` accounts that do more of what they always do.

    A fit may not hold the bank's busiest season. These are shown as ordinary, so that its first coming
    does not use up the budget.
    """
    latest = np.diff(sample.balance[:, -2 * NEW_DAYS :], axis=1)
    rates = [(sign * latest > TRIFLE).sum() / max(np.isfinite(latest).sum(), 1) for sign in (-1, 1)]
    parts, eves = [np.empty((0, N_FEATURES), np.float32)], _eves(sample.balance, new_only=False)
    for _ in range(round(count / _BATCH) if len(eves) else 0):
        balance, observed, start = _copies(sample, rng.choice(eves, _BATCH))
        credit = rng.random((_BATCH, 1)) < _BUSY_WITH_CREDITS
        chance = np.where(credit, rates[1], rates[0]) * rng.uniform(0, _BUSIEST, (_BATCH, 1))
        moves = _own_moves(balance, start, np.where(credit, 1.0, -1.0), rng)
        moves *= rng.random(moves.shape) < chance
        incidents.add_moves(balance, start, _within_means(moves, balance, start, rng))
        parts.append(
            describe(_until(balance, start + LONGEST), observed, np.ones(_BATCH), since=start).values
        )
    return np.concatenate(parts)


def _own_moves(
    balance: np.ndarray, start: np.ndarray, sign: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each day of a season, a part of one of the account's moves of that sign in the months before."""
    days = np.maximum(start[:, None] + np.arange(-2 * NEW_DAYS, 0), 0)
    sizes = np.nan_to_num(sign * np.diff(np.take_along_axis(balance, days, axis=1), axis=1))
    sizes = -np.sort(-np.where(sizes > TRIFLE, sizes, 0), axis=1)
    picks = rng.random((len(balance), LONGEST)) * np.count_nonzero(sizes, axis=1)[:, None]
    return sign * np.take_along_axis(sizes, picks.astype(int), axis=1) * rng.uniform(0.2, 1.1, picks.shape)


def _within_means(
    moves: np.ndarray, balance: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Cut each debit to at most half of what is left, since ordinary spending slows as money runs out."""
    rows, added = np.arange(len(balance)), np.zeros(len(balance))
    for day in range(LONGEST):
        left = np.maximum(np.nan_to_num(balance[rows, start + day]) + added, 0)
        moves[:, day] = np.maximum(moves[:, day], -left * rng.uniform(0.1, 0.5, len(rows)))
        added += moves[:, day]
    return moves


def _eves(balance: np.ndarray, new_only: bool) -> np.ndarray:
    """The flat positions of the days that an incident may follow."""
    known = np.isfinite(balance)
    eves = known & np.pad(known[:, 1:], ((0, 0), (0, 1)))
    age = known.cumsum(axis=1, dtype=np.int16)
    if new_only:
        before_opening = np.flatnonzero((age == 0) & np.roll(age == 1, -1, axis=1) & ~known[:, :1])
        return np.append(
            np.flatnonzero(eves & ~known[:, :1] & (age < NEW_DAYS)), before_opening.repeat(_FIRST_DAY_WEIGHT)
        )
    # The fit's accounts are older on every later day, so early days are thinned out, by the golden ratio.
    positions = np.flatnonzero(eves)
    return positions[positions * 0.618034 % 1 < age.ravel()[positions] / _SETTLED_DAYS]


def _copies(sample: Sample, eves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The days around each eve, and where the next day is among them. Days past the sample are NaN."""
    n_days = sample.balance.shape[1]
    rows, start = eves // n_days, eves % n_days + 1
    first, width = np.maximum(start - LOOKBACK, 0), min(n_days, LOOKBACK) + LONGEST
    balance, observed = (
        sliding_window_view(np.pad(one[rows], ((0, 0), (0, LONGEST)), constant_values=fill), width, axis=1)[
            np.arange(len(rows)), first
        ]
        for one, fill in ((sample.balance, np.nan), (sample.observed, False))
    )
    return balance, observed, start - first


def _until(balance: np.ndarray, end: np.ndarray) -> np.ndarray:
    balance[np.arange(balance.shape[1]) >= end[:, None]] = np.nan
    return balance
