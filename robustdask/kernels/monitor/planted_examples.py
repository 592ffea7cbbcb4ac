"""Examples to learn from: a sample of the bank's accounts with incidents planted, and in a busy season.

An incident is planted in a copy of a real account, so the network sees each pattern in the company of the
bank's own pay days, standing orders and fees. The *eve* of an incident is the day before its first move.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from robustdask.kernels import incidents
from robustdask.kernels.incidents import INCIDENT_DAYS, NEW_DAYS, PATTERNS, TypicalSizes
from robustdask.kernels.monitor.features import LOOKBACK, N_FEATURES, describe_moves
from robustdask.kernels.monitor.moves import LEAST_MOVE

# How much each pattern counts. Money that leaves is lost, so it counts for more than money that arrives.
PATTERN_WEIGHTS = {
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
# An account that is younger than this is drawn less often, in proportion to its age.
_SETTLED_DAYS = 240
# An account's first day is like no other, so it is drawn this many times as often.
_FIRST_DAY_WEIGHT = 6
_BATCH = 500  # accounts copied at a time

# Works like the built-in ``map``, but may make the calls on several threads.
MapTasks = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Sample(NamedTuple):
    """Some accounts as (account, day), in units of their median move."""

    balance: np.ndarray
    observed: np.ndarray


class IncidentMoves(NamedTuple):
    """The features of incidents' moves. Incident i has those from ``bounds[i]`` up to ``bounds[i + 1]``."""

    features: np.ndarray
    bounds: np.ndarray
    pattern: np.ndarray  # of each incident, as a position in PATTERNS


class _Windows:
    """Cuts from a sample the days that the features of an incident depend on."""

    def __init__(self, sample: Sample) -> None:
        self._n_days = sample.balance.shape[1]
        width = min(self._n_days, LOOKBACK) + INCIDENT_DAYS
        self._balance, self._observed = (
            sliding_window_view(
                np.pad(values, ((0, 0), (0, INCIDENT_DAYS)), constant_values=fill), width, axis=1
            )
            for values, fill in ((sample.balance, np.nan), (sample.observed, False))
        )

    def around(self, eves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copies of ``balance`` and ``observed`` around each eve, and the next day's column in them.

        Days past the end of the sample are unknown.
        """
        rows, start = eves // self._n_days, eves % self._n_days + 1
        first = np.maximum(start - LOOKBACK, 0)
        return self._balance[rows, first], self._observed[rows, first], start - first


def plant_incidents(
    sample: Sample,
    bank: TypicalSizes,
    count: int,
    rng: np.random.Generator,
    map_tasks: MapTasks = map,
) -> IncidentMoves:
    """Try to plant about ``count`` incidents for each unit of weight. Not all of them suit their accounts."""
    windows = _Windows(sample)
    any_day, early_days = (_possible_eves(sample.balance, new_only) for new_only in (False, True))
    # The random numbers are drawn here, in one order, so that the batches may then run in any order.
    batches = (
        (pattern, rng.choice(eves, _BATCH), rng.random((_BATCH, incidents.N_DRAWS)))
        for pattern, weight in PATTERN_WEIGHTS.items()
        if len(eves := early_days if pattern == "new_account" else any_day)
        for _ in range(round(count * weight / _BATCH))
    )
    nothing = np.empty((0, N_FEATURES), np.float32), np.zeros(1, int), np.empty(0, int)
    parts = map_tasks(lambda batch: _plant_batch(windows, bank, *batch), batches)
    features, lengths, patterns = map(np.concatenate, zip(nothing, *parts, strict=True))
    return IncidentMoves(features, lengths.cumsum(), patterns)


def _plant_batch(
    windows: _Windows, bank: TypicalSizes, pattern: str, eves: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features of the planted moves, and each incident's number of moves and pattern."""
    balance, observed, start = windows.around(eves)
    moves = np.abs(incidents.plant(balance, start, pattern, bank, uniforms))
    since = np.where(moves.any(axis=1), start, balance.shape[1])
    features = describe_moves(
        _blank_from(balance, start + INCIDENT_DAYS), observed, np.ones(_BATCH), since=since
    )
    moved = moves.cumsum(axis=1)
    under_way = (moves > 0) & (moved >= _UNDER_WAY * moved[:, -1:])
    kept = under_way[features.row, features.day - start[features.row]]
    lengths = np.unique(features.row[kept], return_counts=True)[1]
    return features.values[kept], lengths, np.full(len(lengths), PATTERNS.index(pattern))


def busy_season_moves(
    sample: Sample, count: int, rng: np.random.Generator, map_tasks: MapTasks = map
) -> np.ndarray:
    """The features of moves in about ``count`` accounts that do more of what they always do.

    The fitted days may not hold the bank's busiest season. These moves are shown to the network as ordinary,
    so that the first such season does not use up the budget of alerts.
    """
    latest = np.diff(sample.balance[:, -2 * NEW_DAYS :], axis=1)
    rates = [(sign * latest > LEAST_MOVE).sum() / max(np.isfinite(latest).sum(), 1) for sign in (-1, 1)]
    windows, eves = _Windows(sample), _possible_eves(sample.balance, new_only=False)

    def draw_season() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        balance, observed, start = windows.around(rng.choice(eves, _BATCH))
        credit = rng.random((_BATCH, 1)) < _BUSY_WITH_CREDITS
        chance = np.where(credit, rates[1], rates[0]) * rng.uniform(0, _BUSIEST, (_BATCH, 1))
        moves = _draw_usual_moves(balance, start, np.where(credit, 1.0, -1.0), rng)
        moves *= rng.random(moves.shape) < chance
        incidents.add_moves(balance, start, _limit_debits(moves, balance, start, rng))
        return balance, observed, start

    def describe_season(season: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        balance, observed, start = season
        features = describe_moves(
            _blank_from(balance, start + INCIDENT_DAYS), observed, np.ones(_BATCH), since=start
        )
        return features.values.copy()  # The copy frees the room that was reserved for a move on every day.

    seasons = (draw_season() for _ in range(round(count / _BATCH) if len(eves) else 0))
    return np.concatenate([np.empty((0, N_FEATURES), np.float32), *map_tasks(describe_season, seasons)])


def _draw_usual_moves(
    balance: np.ndarray, start: np.ndarray, sign: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each day of a season, a part of one of the account's moves of that sign in the months before."""
    days = np.maximum(start[:, None] + np.arange(-2 * NEW_DAYS, 0), 0)
    sizes = np.nan_to_num(sign * np.diff(np.take_along_axis(balance, days, axis=1), axis=1))
    sizes = -np.sort(-np.where(sizes > LEAST_MOVE, sizes, 0), axis=1)
    picks = rng.random((len(balance), INCIDENT_DAYS)) * np.count_nonzero(sizes, axis=1)[:, None]
    return sign * np.take_along_axis(sizes, picks.astype(int), axis=1) * rng.uniform(0.2, 1.1, picks.shape)


def _limit_debits(
    moves: np.ndarray, balance: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Cut each debit to at most half of what is left, since ordinary spending slows as money runs out."""
    rows, added = np.arange(len(balance)), np.zeros(len(balance))
    for day in range(INCIDENT_DAYS):
        left = np.maximum(np.nan_to_num(balance[rows, start + day]) + added, 0)
        moves[:, day] = np.maximum(moves[:, day], -left * rng.uniform(0.1, 0.5, len(rows)))
        added += moves[:, day]
    return moves


def _possible_eves(balance: np.ndarray, new_only: bool) -> np.ndarray:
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


def _blank_from(balance: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Make each account's days from its ``end`` on unknown, in place."""
    cut = np.flatnonzero(end < balance.shape[1])
    balance[cut] = np.where(np.arange(balance.shape[1]) < end[cut, None], balance[cut], np.nan)
    return balance
