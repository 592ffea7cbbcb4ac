"""Learn a network from a sample of the bank's accounts, and from the alerts that people have reviewed."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from robustdask.kernels.incidents import PATTERNS, typical_sizes
from robustdask.kernels.monitor import planted_examples
from robustdask.kernels.monitor.features import N_FEATURES, Features, describe_moves
from robustdask.kernels.monitor.moves import HISTORY_DAYS
from robustdask.kernels.monitor.network import Network
from robustdask.kernels.monitor.planted_examples import IncidentMoves, MapTasks, Sample
from robustdask.kernels.monitor.training import HarmlessMoves, TrainingPlan, plan_training, train

INCIDENTS_TRIED = 8000  # incidents tried for each unit of a pattern's weight
TRAINING_STEPS = 3000
# A sample with fewer moves than this gets fewer incidents and steps in proportion, down to the least share.
_MOVES_FOR_FULL_EFFORT, _LEAST_EFFORT = 10_000, 0.4
# The weights below are relative to all incidents together. Ordinary moves weigh most, so that even the rare
# ones among them get attention.
_ORDINARY_WEIGHT = 10.0
# Made-up busy seasons matter less once the sample has a whole year of real ones.
_BUSY_WEIGHT, _BUSY_WEIGHT_AFTER_A_YEAR = 1.5, 0.4
# Each reviewed alert adds some weight, up to a limit, so that the planted incidents always count too.
_EACH_DISMISSED, _ALL_DISMISSED = 0.01, 2.0
_EACH_CONFIRMED, _ALL_CONFIRMED = 0.005, 0.3
_MOST_MOVES = 400_000  # ordinary ones that are kept, which bounds the memory
_ACCOUNTS_AT_A_TIME = 128


class ReviewedAlerts(NamedTuple):
    """Alerts that were confirmed or dismissed. Each has a row of ``accounts``, over the sample's days."""

    accounts: Sample
    first: np.ndarray
    last: np.ndarray
    confirmed: np.ndarray
    pattern: np.ndarray  # a position in PATTERNS


class TrainingSet(NamedTuple):
    """All the examples that a network is shown."""

    ordinary: Features
    others: list[HarmlessMoves]  # those of busy seasons, and those of dismissed alerts
    incidents: IncidentMoves
    shares: np.ndarray  # how much each incident counts; they sum to 1
    effort: float  # the share of INCIDENTS_TRIED and TRAINING_STEPS that so many moves are worth


def describe_in_parts(sample: Sample, common: np.ndarray) -> Iterator[Features]:
    """The features of the sample's moves, a few accounts at a time."""
    for start in range(0, len(sample.balance), _ACCOUNTS_AT_A_TIME):
        balance, observed = (part[start : start + _ACCOUNTS_AT_A_TIME] for part in sample)
        values, row, day = describe_moves(balance, observed, np.ones(len(balance)), common)
        yield Features(values.copy(), row + start, day.copy())


def build_training_set(
    sample: Sample,
    common: np.ndarray,
    reviewed: ReviewedAlerts,
    rng: np.random.Generator,
    map_tasks: MapTasks = map,
) -> TrainingSet:
    """Describe the sample's own moves, plant incidents in copies of it, and add the reviewed alerts."""
    parts: list[Features] = []
    for part in describe_in_parts(sample, common):
        parts.append(part)
        if sum(len(earlier.row) for earlier in parts) > _MOST_MOVES:
            break
    ordinary = Features(*map(np.concatenate, zip(*parts, strict=True)))
    effort = float(np.clip(len(ordinary.row) / _MOVES_FOR_FULL_EFFORT, _LEAST_EFFORT, 1))
    count = int(INCIDENTS_TRIED * effort)
    planted = planted_examples.plant_incidents(sample, typical_sizes(sample.balance), count, rng, map_tasks)
    weights = np.array([planted_examples.PATTERN_WEIGHTS.get(name, 0) for name in PATTERNS])
    shares = weights[planted.pattern] / np.bincount(planted.pattern)[planted.pattern]
    shares /= shares.sum()

    features, alert = _reviewed_moves(reviewed, common)
    confirmed = reviewed.confirmed[alert]
    weight = min(_EACH_DISMISSED * len(np.unique(alert[~confirmed])), _ALL_DISMISSED)
    busy = _BUSY_WEIGHT if sample.balance.shape[1] < HISTORY_DAYS else _BUSY_WEIGHT_AFTER_A_YEAR
    others = [
        HarmlessMoves(planted_examples.busy_season_moves(sample, 2 * count, rng, map_tasks), busy, 64),
        HarmlessMoves(features[~confirmed], weight, 32),
    ]
    cases, lengths = np.unique(alert[confirmed], return_counts=True)
    incidents = IncidentMoves(
        np.concatenate([planted.features, features[confirmed]]),
        np.concatenate([planted.bounds, planted.bounds[-1] + lengths.cumsum()]),
        np.concatenate([planted.pattern, reviewed.pattern[cases]]),
    )
    shares = np.append(shares, np.full(len(cases), min(_EACH_CONFIRMED, _ALL_CONFIRMED / max(len(cases), 1))))
    return TrainingSet(ordinary, others, incidents, shares / shares.sum(), effort)


def _reviewed_moves(reviewed: ReviewedAlerts, common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The features of the moves on the reviewed alerts' days, and the alert of each."""
    features, alerts = [np.empty((0, N_FEATURES), np.float32)], [np.empty(0, int)]
    for values, row, day in describe_in_parts(reviewed.accounts, common):
        inside = (reviewed.first[row] <= day) & (day <= reviewed.last[row])
        features.append(values[inside])
        alerts.append(row[inside])
    return np.concatenate(features), np.concatenate(alerts)


def learn_networks(
    examples: TrainingSet, halves: bool, rng: np.random.Generator, map_tasks: MapTasks = map
) -> Iterable[Network]:
    """Train the network that scores the bank and, with ``halves``, two that each see half of the sample.

    A network is lenient with the moves that it was shown. So where a bank has no other accounts to be
    calibrated on, each account's fitted days are scored by the network that did not see them. The second
    network leaves out the even rows, and the third the odd ones.
    """

    def plan(ordinary: np.ndarray, steps: int) -> TrainingPlan:
        harmless = [HarmlessMoves(ordinary, _ORDINARY_WEIGHT, 192), *examples.others]
        return plan_training(harmless, examples.incidents, examples.shares, steps, rng)

    def plans() -> Iterator[TrainingPlan]:
        ordinary, steps = examples.ordinary, int(TRAINING_STEPS * examples.effort)
        yield plan(ordinary.values, steps)
        for left_out in (0, 1) if halves else ():
            yield plan(ordinary.values[ordinary.row % 2 != left_out], steps // 2)

    return map_tasks(train, plans())
