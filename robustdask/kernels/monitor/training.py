"""Teach a network to tell incidents from a bank's ordinary moves.

The loss is the cross-entropy of ordinary life against each pattern. Two things keep a library's trainer from
doing the job. An incident is found if any one of its days is, so it counts by its most telling move. And
nearly all ordinary moves are easy, so they are drawn by how suspicious they still look, and weighted back.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.incidents import PATTERNS
from robustdask.kernels.monitor.drills import Drills
from robustdask.kernels.monitor.network import NEVER, Network, greatest_odds, padded

HIDDEN = 128
_RATE, _WARM_UP, _DECAY = 0.015, 50, 0.15  # of AdamW (Loshchilov and Hutter 2019), falling to 0 at the end
_MOMENTUM, _MEMORY = 0.9, 0.99
_JITTER = 0.1  # standard deviations added to each feature, so that no single move is learnt by heart
_INCIDENTS_PER_STEP, _DAYS_TRIED = 128, 3
_STEPS_PER_DRAW, _MOST_RANKED = 100, 40_000
_EASIEST = 0.01  # the chance of drawing an ordinary move that looks harmless, beside one that does not


class Harmless(NamedTuple):
    """Moves that should raise no alert."""

    features: np.ndarray
    weight: float  # of all of them together, where all incidents together weigh 1
    per_step: int


def train(
    harmless: list[Harmless], drills: Drills, shares: np.ndarray, steps: int, rng: np.random.Generator
) -> Network:
    """Fit a network. ``shares`` says how much each incident of ``drills`` counts, and sums to 1."""
    harmless = [one for one in harmless if len(one.features)]
    shown = np.concatenate([harmless[0].features[:_MOST_RANKED], drills.features[::_DAYS_TRIED]])
    centre, spread = shown.mean(axis=0), shown.std(axis=0) + np.float32(0.2)
    network = _initial(len(centre), np.isin(np.arange(len(PATTERNS)), drills.pattern), rng)
    steps = max(round(steps / _STEPS_PER_DRAW), 1) * _STEPS_PER_DRAW
    optimiser, size = _AdamW(network, steps), _INCIDENTS_PER_STEP + sum(one.per_step for one in harmless)
    jitter = rng.standard_normal((16 * size, len(centre)), np.float32) * np.float32(_JITTER)
    for _ in range(steps // _STEPS_PER_DRAW):
        current = padded(_unscaled(network, centre, spread))
        incident = rng.choice(len(shares), (_STEPS_PER_DRAW, _INCIDENTS_PER_STEP), p=shares)
        groups = [
            _telling_moves(current, drills, incident, rng),
            *(_suspects(current, one, rng) for one in harmless),
        ]
        features, weights = (np.concatenate(part, axis=1) for part in zip(*groups, strict=True))
        features = (features - centre) / spread
        for step, at in enumerate(rng.integers(len(jitter) - size, size=_STEPS_PER_DRAW)):
            noisy = features[step] + jitter[at : at + size]
            optimiser.step(gradient(network, noisy, weights[step], drills.pattern[incident[step]]))
    return _unscaled(network, centre, spread)


def gradient(network: Network, features: np.ndarray, weights: np.ndarray, patterns: np.ndarray) -> Network:
    """The slope of the weighted loss. The first moves are of ``patterns``, and the rest are ordinary."""
    hidden = np.maximum(features @ network.weights + network.bias, 0)
    # Cutting the odds keeps their exponentials, and products of those, in float32's normal range.
    odds = np.exp(np.clip(hidden @ network.heads + network.head_bias, -30, 30))
    error = odds / (1 + odds.sum(axis=1, keepdims=True))
    error[np.arange(len(patterns)), patterns] -= 1
    error *= weights[:, None]
    inner = (error @ network.heads.T) * (hidden > 0)
    return Network(features.T @ inner, inner.sum(axis=0), hidden.T @ error, error.sum(axis=0))


def _initial(n_features: int, shown: np.ndarray, rng: np.random.Generator) -> Network:
    def layer(rows: int, columns: int) -> np.ndarray:
        return rng.standard_normal((rows, columns), np.float32) / np.float32(rows**0.5)

    head_bias = np.where(shown, -3, NEVER).astype(np.float32)
    return Network(
        layer(n_features, HIDDEN), np.zeros(HIDDEN, np.float32), layer(HIDDEN, len(shown)), head_bias
    )


def _unscaled(network: Network, centre: np.ndarray, spread: np.ndarray) -> Network:
    """The same network, taking features as they come."""
    weights = network.weights / spread[:, None]
    return network._replace(weights=weights, bias=network.bias - centre @ weights)


def _telling_moves(
    network: Network, drills: Drills, incident: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The most suspicious of each incident's last move and some others, with equal weights."""
    first, end = drills.bounds[incident], drills.bounds[incident + 1]
    tried = rng.integers(first, end, (_DAYS_TRIED, *incident.shape))
    tried[0] = end - 1
    odds = greatest_odds(network, drills.features[tried.ravel()]).reshape(tried.shape)
    best = np.take_along_axis(tried, odds.argmax(axis=0)[None], axis=0)[0]
    return drills.features[best], np.full(incident.shape, 1 / _INCIDENTS_PER_STEP, np.float32)


def _suspects(
    network: Network, harmless: Harmless, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Harmless moves, the suspicious ones more often, with weights that undo that preference."""
    features = harmless.features
    if len(features) > _MOST_RANKED:
        features = features[rng.integers(len(features), size=_MOST_RANKED)]
    chance = 1 / (1 + np.exp(np.minimum(-2 - greatest_odds(network, features), 30))) + _EASIEST
    chance /= chance.sum()
    drawn = rng.choice(len(features), (_STEPS_PER_DRAW, harmless.per_step), p=chance)
    weights = harmless.weight / (harmless.per_step * len(features) * chance[drawn])
    return features[drawn], weights.astype(np.float32)


class _AdamW:
    """Updates a network's arrays in place."""

    def __init__(self, network: Network, steps: int) -> None:
        self._state = [(one, np.zeros_like(one), np.zeros_like(one)) for one in network]
        self._steps, self._done = steps, 0

    def step(self, slopes: Network) -> None:
        rate = _RATE * min((self._done + 1) / _WARM_UP, 1) * (1 - self._done / self._steps)
        self._done += 1
        for (values, mean, square), slope in zip(self._state, slopes, strict=True):
            mean += (1 - _MOMENTUM) * (slope - mean)
            square += (1 - _MEMORY) * (slope * slope + 1e-20 - square)
            if values.ndim > 1:
                values *= 1 - rate * _DECAY
            values -= rate * mean / (np.sqrt(square / (1 - _MEMORY**self._done)) + 1e-8)
