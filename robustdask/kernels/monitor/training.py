"""Teach a network to tell incidents from a bank's ordinary moves.

The loss is the cross-entropy of ordinary life against each pattern. Two things keep a library's trainer from
doing the job. An incident is found if any one of its days is, so it counts by its most suspicious move. And
nearly all ordinary moves are easy, so they are drawn by how suspicious they still look, and weighted back.

Training goes in rounds. Each round ranks the moves with the network as it then is, and takes a hundred steps.
All random numbers are drawn beforehand, so that several networks can be trained at once with the same result.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.incidents import PATTERNS
from robustdask.kernels.jit import kernel
from robustdask.kernels.monitor.gradient_descent import Descent
from robustdask.kernels.monitor.network import IMPOSSIBLE_LOG_ODDS, Network, greatest_odds, pad_network
from robustdask.kernels.monitor.planted_examples import IncidentMoves

HIDDEN = 128  # units in the hidden layer
_JITTER = 0.1  # standard deviations of noise on each feature, so that no single move is learnt by heart
_INCIDENTS_PER_STEP, _MOVES_TRIED = 128, 3
_STEPS_PER_ROUND, _MOST_RANKED = 100, 40_000
# A move that looks harmless is drawn this often, relative to one that looks like an incident.
_LEAST_CHANCE = 0.01


class HarmlessMoves(NamedTuple):
    """A group of moves that should raise no alert."""

    features: np.ndarray
    weight: float  # of all of them together, where all incidents together weigh 1
    per_step: int  # how many are shown in each step


class _Round(NamedTuple):
    """The random numbers of one round."""

    incident: np.ndarray  # (step, _INCIDENTS_PER_STEP)
    tried: np.ndarray  # (_MOVES_TRIED, step, _INCIDENTS_PER_STEP): some moves of each of those incidents
    # For each harmless group: the moves to rank if it has too many, and uniforms (step, per_step) to draw by.
    harmless: list[tuple[np.ndarray | None, np.ndarray]]
    jitter_start: np.ndarray  # (step,): the first row of the jitter that each step takes


class TrainingPlan(NamedTuple):
    """The examples, the untrained network and all random numbers of one training."""

    harmless: list[HarmlessMoves]
    incidents: IncidentMoves
    initial: Network
    jitter: np.ndarray
    rounds: list[_Round]


def plan_training(
    harmless: list[HarmlessMoves],
    incidents: IncidentMoves,
    shares: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> TrainingPlan:
    """Draw all that ``train`` needs. ``shares`` says how much each incident counts, and sums to 1."""
    harmless, n_features = [group for group in harmless if len(group.features)], incidents.features.shape[1]
    initial = _initial_network(n_features, np.isin(np.arange(len(PATTERNS)), incidents.pattern), rng)
    batch_size = _INCIDENTS_PER_STEP + sum(group.per_step for group in harmless)
    jitter = rng.standard_normal((16 * batch_size, n_features), np.float32) * np.float32(_JITTER)
    rounds = []
    for _ in range(max(round(steps / _STEPS_PER_ROUND), 1)):
        incident = rng.choice(len(shares), (_STEPS_PER_ROUND, _INCIDENTS_PER_STEP), p=shares)
        first, end = incidents.bounds[incident], incidents.bounds[incident + 1]
        tried = rng.integers(first, end, (_MOVES_TRIED, *incident.shape)).astype(np.int32)
        tried[0] = end - 1  # An incident's last move is always among those tried.
        draws = [
            (
                rng.integers(len(features), size=_MOST_RANKED) if len(features) > _MOST_RANKED else None,
                rng.random((_STEPS_PER_ROUND, per_step)),
            )
            for features, _, per_step in harmless
        ]
        jitter_start = rng.integers(len(jitter) - batch_size, size=_STEPS_PER_ROUND)
        rounds.append(_Round(incident, tried, draws, jitter_start))
    return TrainingPlan(harmless, incidents, initial, jitter, rounds)


def train(plan: TrainingPlan) -> Network:
    """Fit a network. It is trained on standardised features, and the result takes them as they come."""
    harmless, incidents = plan.harmless, plan.incidents
    typical = np.concatenate([harmless[0].features[:_MOST_RANKED], incidents.features[::_MOVES_TRIED]])
    centre, spread = typical.mean(axis=0), typical.std(axis=0) + np.float32(0.2)
    batch_size = _INCIDENTS_PER_STEP + sum(group.per_step for group in harmless)
    descent = Descent(plan.initial, batch_size, _STEPS_PER_ROUND * len(plan.rounds))
    batch = np.empty((batch_size, len(centre)), np.float32)
    sources = [incidents.features, *(group.features for group in harmless)]
    for draws in plan.rounds:
        network = pad_network(_unstandardized(descent.network, centre, spread))
        moves, weights = zip(
            _most_suspicious(network, incidents.features, draws.tried),
            *(
                _draw_harmless(network, group, *draw)
                for group, draw in zip(harmless, draws.harmless, strict=True)
            ),
            strict=True,
        )
        step_weights, patterns = np.concatenate(weights, axis=1), incidents.pattern[draws.incident]
        for step, start in enumerate(draws.jitter_start):
            filled, jitter = 0, plan.jitter[start:]
            for source, rows in zip(sources, moves, strict=True):
                filled = fill_batch(batch, filled, source, rows[step], centre, spread, jitter)
            descent.step(batch, step_weights[step], patterns[step])
    return _unstandardized(descent.network, centre, spread)


@kernel(allocates=False, exact=True)
def fill_batch(
    batch: np.ndarray,
    filled: int,
    features: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    jitter: np.ndarray,
) -> int:
    """Append (features[rows] - centre) / spread + jitter to the ``filled`` rows; return how many are now."""
    for row in rows:
        for k in range(len(centre)):
            batch[filled, k] = (features[row, k] - centre[k]) / spread[k] + jitter[filled, k]
        filled += 1
    return filled


def _initial_network(n_features: int, has_examples: np.ndarray, rng: np.random.Generator) -> Network:
    def layer(rows: int, columns: int) -> np.ndarray:
        return rng.standard_normal((rows, columns), np.float32) / np.float32(rows**0.5)

    head_bias = np.where(has_examples, -3, IMPOSSIBLE_LOG_ODDS).astype(np.float32)
    return Network(
        layer(n_features, HIDDEN), np.zeros(HIDDEN, np.float32), layer(HIDDEN, len(has_examples)), head_bias
    )


def _unstandardized(network: Network, centre: np.ndarray, spread: np.ndarray) -> Network:
    """The same network, for features that have not been standardised."""
    weights = network.weights / spread[:, None]
    return network._replace(weights=weights, bias=network.bias - centre @ weights)


def _most_suspicious(
    network: Network, features: np.ndarray, tried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The most suspicious of each incident's ``tried`` moves, and their weights, which are equal."""
    # Many incidents have one move, and many moves are tried twice, so few need their odds.
    contested, odds = np.zeros(len(features), bool), np.zeros(len(features))
    contested[tried[:, (tried != tried[0]).any(axis=0)]] = True
    odds[contested] = greatest_odds(network, features[contested])
    best = np.take_along_axis(tried, odds[tried].argmax(axis=0)[None], axis=0)[0]
    return best.astype(np.int64), np.full(best.shape, 1 / _INCIDENTS_PER_STEP, np.float32)


def _draw_harmless(
    network: Network, group: HarmlessMoves, ranked: np.ndarray | None, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Some of a group's moves, the suspicious ones more often, with weights that undo that preference."""
    odds = greatest_odds(network, group.features if ranked is None else group.features.take(ranked, 0))
    chance = 1 / (1 + np.exp(np.minimum(-2 - odds, 30))) + _LEAST_CHANCE
    chance /= chance.sum()
    cumulative = chance.cumsum()
    drawn = (cumulative / cumulative[-1]).searchsorted(uniforms, "right")
    weights = group.weight / (group.per_step * len(odds) * chance[drawn])
    return drawn if ranked is None else ranked[drawn], weights.astype(np.float32)
