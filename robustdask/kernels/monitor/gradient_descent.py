"""One step of training: the gradient of the cross-entropy on a batch, and an update by AdamW.

BLAS takes the matrix products. Kernels take the rest in place, because a step is so short that NumPy's
temporary arrays would cost more than its arithmetic.
"""

import numpy as np

from robustdask.kernels.jit import kernel
from robustdask.kernels.monitor.network import Network

# AdamW is that of Loshchilov and Hutter (2019). Its rate rises during the warm-up, and falls to 0 at the end.
_LEARNING_RATE, _WARM_UP_STEPS, _WEIGHT_DECAY = 0.015, 50, 0.15
_BETA_1, _BETA_2 = 0.9, 0.99
# Cutting the log odds here keeps their exponentials, and products of those, in float32's normal range.
_WIDEST_LOG_ODDS = np.float32(30)
_ZERO, _INFINITY = np.float32(0), np.float32(np.inf)


class Descent:
    """Trains ``network``, a copy of the initial one, in ``n_steps`` steps on batches of one size."""

    def __init__(self, initial: Network, batch_size: int, n_steps: int) -> None:
        # The matrices come first, because they decay and the biases do not.
        parts = initial.weights, initial.heads, initial.bias, initial.head_bias
        self._values = np.concatenate([part.ravel() for part in parts])
        self._slopes, self._mean, self._mean_square = np.zeros((3, len(self._values)), np.float32)
        ends = np.cumsum([part.size for part in parts])

        def as_network(flat: np.ndarray) -> Network:
            weights, heads, bias, head_bias = np.split(flat, ends[:-1])
            return Network(weights.reshape(parts[0].shape), bias, heads.reshape(parts[1].shape), head_bias)

        self.network, self.gradient = as_network(self._values), as_network(self._slopes)
        self._hidden, self._hidden_error = np.empty((2, batch_size, len(initial.bias)), np.float32)
        self._output = np.empty((batch_size, len(initial.head_bias)), np.float32)
        self._n_decaying, self._n_steps, self._steps_done = int(ends[1]), n_steps, 0

    def step(self, features: np.ndarray, weights: np.ndarray, patterns: np.ndarray) -> None:
        """Descend the weighted loss. The first moves are of ``patterns``, and the rest are ordinary."""
        network, gradient, hidden, output = self.network, self.gradient, self._hidden, self._output
        _add_and_clip(np.matmul(features, network.weights, hidden), network.bias, _ZERO, _INFINITY)
        np.matmul(hidden, network.heads, output)
        _add_and_clip(output, network.head_bias, -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS)
        np.exp(output, output)
        _odds_to_errors(output, np.add.reduce(output, 1), weights, patterns, gradient.head_bias)
        _mask_inactive(np.matmul(output, network.heads.T, self._hidden_error), hidden, gradient.bias)
        np.matmul(features.T, self._hidden_error, gradient.weights)
        np.matmul(hidden.T, output, gradient.heads)

        done = self._steps_done
        rate = _LEARNING_RATE * min((done + 1) / _WARM_UP_STEPS, 1) * (1 - done / self._n_steps)
        self._steps_done += 1
        correction = 1 - _BETA_2**self._steps_done
        _adamw(self._values, self._slopes, self._mean, self._mean_square, self._n_decaying, rate, correction)


@kernel(allocates=False, exact=True)
def _add_and_clip(values: np.ndarray, bias: np.ndarray, low: np.float32, high: np.float32) -> None:
    for row in range(len(values)):
        for k in range(len(bias)):
            value = values[row, k] + bias[k]
            value = value if value > low else low
            values[row, k] = value if value < high else high


@kernel(allocates=False, exact=True)
def _odds_to_errors(
    odds: np.ndarray, totals: np.ndarray, weights: np.ndarray, patterns: np.ndarray, sums: np.ndarray
) -> None:
    """Replace ``odds`` (move, pattern) by weight * (probability - truth), and write each column's sum."""
    for k in range(len(sums)):
        sums[k] = 0
    for row in range(len(odds)):
        truth = patterns[row] if row < len(patterns) else -1
        for k in range(len(sums)):
            probability = odds[row, k] / (np.float32(1) + totals[row])
            odds[row, k] = (probability - np.float32(1) if k == truth else probability) * weights[row]
            sums[k] += odds[row, k]


@kernel(allocates=False, exact=True)
def _mask_inactive(error: np.ndarray, hidden: np.ndarray, sums: np.ndarray) -> None:
    """Clear ``error`` (move, unit) where the hidden unit is off, and write each column's sum."""
    for k in range(len(sums)):
        sums[k] = 0
    for row in range(len(error)):
        for k in range(len(sums)):
            value = error[row, k]
            error[row, k] = value = value if hidden[row, k] > _ZERO else _ZERO
            sums[k] += value


@kernel(allocates=False, exact=True)
def _adamw(
    values: np.ndarray,
    slopes: np.ndarray,
    mean: np.ndarray,
    mean_square: np.ndarray,
    n_decaying: int,
    rate: float,
    correction: float,
) -> None:
    for k in range(n_decaying):
        values[k] *= np.float32(1 - rate * _WEIGHT_DECAY)
    for k in range(len(values)):
        mean[k] += np.float32(1 - _BETA_1) * (slopes[k] - mean[k])
        # The 1e-20 keeps the mean square of a slope that stays at zero out of the slow, subnormal range.
        mean_square[k] += np.float32(1 - _BETA_2) * (
            slopes[k] * slopes[k] + np.float32(1e-20) - mean_square[k]
        )
        deviation = np.sqrt(mean_square[k] / np.float32(correction))
        values[k] -= np.float32(rate) * mean[k] / (deviation + np.float32(1e-8))
