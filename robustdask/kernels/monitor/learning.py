"""Learn a network from a sample of the bank's accounts, and from the alerts that people have reviewed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustdask.kernels.incidents import PATTERNS, typical_sizes
from robustdask.kernels.monitor import drills
from robustdask.kernels.monitor.drills import Drills, Sample
from robustdask.kernels.monitor.features import N_FEATURES, Features, describe
from robustdask.kernels.monitor.moves import MEMORY
from robustdask.kernels.monitor.network import Network
from robustdask.kernels.monitor.training import Harmless, train

DRILLS = 8000  # incidents tried for each unit of a pattern's weight
STEPS = 3000
_MOVES_FOR_FULL_EFFORT, _LEAST_EFFORT = 10_000, 0.4
# Weights beside all incidents together. Ordinary moves weigh most, so that the rare ones get attention.
_ORDINARY = 10.0
# Made-up busy seasons matter less once the sample has a whole year of real ones.
_BUSY, _BUSY_AFTER_A_YEAR = 1.5, 0.4
# One verdict says little and fifty say much. However many there are, the drills keep a say.
_EACH_DISMISSED, _ALL_DISMISSED = 0.01, 2.0
_EACH_CONFIRMED, _ALL_CONFIRMED = 0.005, 0.3
_MOST_MOVES = 400_000  # ordinary ones that are kept, which bounds the memory
_ACCOUNTS_AT_A_TIME = 128


class Verdicts(NamedTuple):
    """Reviewed alerts. Each has a row of ``accounts``, with the days of the sample."""

    accounts: Sample
    first: np.ndarray
    last: np.ndarray
    confirmed: np.ndarray
    pattern: np.ndarray  # a position in PATTERNS


class Lessons(NamedTuple):
    """All that a network is shown."""

    ordinary: Features
    others: list[Harmless]
    incidents: Drills
    shares: np.ndarray
    effort: float  # the share of DRILLS and STEPS that so many moves are worth


def described(sample: Sample, common: np.ndarray) -> Iterator[Features]:
    """The sample's moves, a few accounts at a time."""
    for start in range(0, len(sample.balance), _ACCOUNTS_AT_A_TIME):
        balance, observed = (one[start : start + _ACCOUNTS_AT_A_TIME] for one in sample)
        values, row, day = describe(balance, observed, np.ones(len(balance)), common)
        yield Features(values.copy(), row + start, day.copy())


def gather(sample: Sample, common: np.ndarray, verdicts: Verdicts, rng: np.random.Generator) -> Lessons:
    """Describe the sample's own moves, plant incidents in copies of it, and add the verdicts."""
    parts: list[Features] = []
    for part in described(sample, common):
        parts.append(part)
        if sum(len(one.row) for one in parts) > _MOST_MOVES:
            break
    ordinary = Features(*map(np.concatenate, zip(*parts, strict=True)))
    effort = float(np.clip(len(ordinary.row) / _MOVES_FOR_FULL_EFFORT, _LEAST_EFFORT, 1))
    count = int(DRILLS * effort)
    planted = drills.rehearse(sample, typical_sizes(sample.balance), drills.WEIGHTS, count, rng)
    weights = np.array([drills.WEIGHTS.get(name, 0) for name in PATTERNS])
    shares = weights[planted.pattern] / np.bincount(planted.pattern)[planted.pattern]
    shares /= shares.sum()

    features, alert = _reviewed_moves(verdicts, common)
    confirmed = verdicts.confirmed[alert]
    weight = min(_EACH_DISMISSED * len(np.unique(alert[~confirmed])), _ALL_DISMISSED)
    busy = _BUSY if sample.balance.shape[1] < MEMORY else _BUSY_AFTER_A_YEAR
    others = [
        Harmless(drills.busy_seasons(sample, 2 * count, rng), busy, 64),
        Harmless(features[~confirmed], weight, 32),
    ]
    cases, lengths = np.unique(alert[confirmed], return_counts=True)
    incidents = Drills(
        np.concatenate([planted.features, features[confirmed]]),
        np.concatenate([planted.bounds, planted.bounds[-1] + lengths.cumsum()]),
        np.concatenate([planted.pattern, verdicts.pattern[cases]]),
    )
    shares = np.append(shares, np.full(len(cases), min(_EACH_CONFIRMED, _ALL_CONFIRMED / max(len(cases), 1))))
    return Lessons(ordinary, others, incidents, shares / shares.sum(), effort)


def _reviewed_moves(verdicts: Verdicts, common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The features of the moves on the reviewed alerts' days, and the alert of each."""
    features, alerts = [np.empty((0, N_FEATURES), np.float32)], [np.empty(0, int)]
    for values, row, day in described(verdicts.accounts, common):
        inside = (verdicts.first[row] <= day) & (day <= verdicts.last[row])
        features.append(values[inside])
        alerts.append(row[inside])
    return np.concatenate(features), np.concatenate(alerts)


def learn(lessons: Lessons, rng: np.random.Generator, without_half: int | None = None) -> Network:
    """The network that scores the bank, or one that has not seen the even (0) or odd (1) rows of the sample.

    A network is lenient with the moves that it was shown. So where a bank has no other accounts to be
    calibrated on, its fitted days are scored by the network that did not see them.
    """
    ordinary, steps = lessons.ordinary.values, int(STEPS * lessons.effort)
    if without_half is not None:
        ordinary, steps = ordinary[lessons.ordinary.row % 2 != without_half], steps // 2
    return train(
        [Harmless(ordinary, _ORDINARY, 192), *lessons.others], lessons.incidents, lessons.shares, steps, rng
    )
