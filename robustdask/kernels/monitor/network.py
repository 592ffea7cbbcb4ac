"""A network with one hidden layer, which gives a move the log odds of each pattern against ordinary life."""

from typing import Any, NamedTuple

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import kernel, subroutine

LANES = 16
# Four moves go through four vectors of hidden units at a time. The sixteen sums stay in registers, and each
# weight is loaded once for the four: the weights are too many for the first cache.
TILE = 4 * LANES
# The odds of a pattern that the network was never shown, and of the unused lanes.
IMPOSSIBLE_LOG_ODDS = -1000.0


class Network(NamedTuple):
    """The log odds are ``max(features @ weights + bias, 0) @ heads + head_bias``."""

    weights: np.ndarray  # (feature, hidden)
    bias: np.ndarray
    heads: np.ndarray  # (hidden, pattern)
    head_bias: np.ndarray


def pad_network(network: Network) -> Network:
    """The same network, flattened and padded to whole vectors, as ``greatest_odds`` takes it."""
    more_hidden, more_heads = -len(network.bias) % TILE, LANES - len(network.head_bias)
    return Network(
        _aligned(np.pad(network.weights, ((0, 0), (0, more_hidden)))),
        _aligned(np.pad(network.bias, (0, more_hidden))),
        _aligned(np.pad(network.heads, ((0, more_hidden), (0, more_heads)))),
        _aligned(np.pad(network.head_bias, (0, more_heads), constant_values=IMPOSSIBLE_LOG_ODDS)),
    )


def greatest_odds(network: Network, features: np.ndarray) -> np.ndarray:
    """The log odds of each move's likeliest pattern, from a ``pad_network`` network.

    Unlike a BLAS product, a move's result cannot depend on how many others are computed with it.
    """
    if len(network.head_bias) != LANES or len(network.weights) != features.shape[1] * len(network.bias):
        raise ValueError("The network is not padded, or takes other features.")
    return _greatest_odds(np.ascontiguousarray(features, np.float32), *network)


def _aligned(values: np.ndarray) -> np.ndarray:
    """A flat copy that starts on a cache line, since a vector across two lines loads half as fast."""
    room = np.empty(values.size + LANES, np.float32)
    start = -room.ctypes.data % (4 * LANES) // 4
    room[start : start + values.size] = values.ravel()
    return room[start : start + values.size]


@subroutine(inline=True, exact=True)
def _four_vectors(values: np.ndarray, at: int) -> Any:
    return (
        simd.load(values, at),
        simd.load(values, at + LANES),
        simd.load(values, at + 2 * LANES),
        simd.load(values, at + 3 * LANES),
    )


@subroutine(inline=True, exact=True)
def _add_products(totals: Any, value: Any, vectors: Any) -> Any:
    return (
        simd.multiply_add(value, vectors[0], totals[0]),
        simd.multiply_add(value, vectors[1], totals[1]),
        simd.multiply_add(value, vectors[2], totals[2]),
        simd.multiply_add(value, vectors[3], totals[3]),
    )


@subroutine(inline=True, exact=True)
def _store_rectified(hidden: np.ndarray, at: int, totals: Any) -> None:
    zero = simd.splat(np.float32(0))
    simd.store(hidden, at, simd.maximum(totals[0], zero))
    simd.store(hidden, at + LANES, simd.maximum(totals[1], zero))
    simd.store(hidden, at + 2 * LANES, simd.maximum(totals[2], zero))
    simd.store(hidden, at + 3 * LANES, simd.maximum(totals[3], zero))


@kernel(exact=True)
def _greatest_odds(
    features: np.ndarray, weights: np.ndarray, bias: np.ndarray, heads: np.ndarray, head_bias: np.ndarray
) -> np.ndarray:
    n_moves, n_features = features.shape
    odds, hidden = np.empty(n_moves + 3), np.empty(4 * TILE, np.float32)
    for move in range(0, n_moves, 4):
        # A last group of fewer than four repeats its last move.
        first, last = move * n_features, (n_moves - 1) * n_features
        rows = (
            first,
            min(first + n_features, last),
            min(first + 2 * n_features, last),
            min(first + 3 * n_features, last),
        )
        start = simd.load(head_bias, 0)
        patterns = start, start, start, start
        for tile in range(0, len(bias), TILE):
            sums_0 = sums_1 = sums_2 = sums_3 = _four_vectors(bias, tile)
            for feature in range(n_features):
                column = _four_vectors(weights, feature * len(bias) + tile)
                sums_0 = _add_products(sums_0, simd.repeat(features, rows[0] + feature), column)
                sums_1 = _add_products(sums_1, simd.repeat(features, rows[1] + feature), column)
                sums_2 = _add_products(sums_2, simd.repeat(features, rows[2] + feature), column)
                sums_3 = _add_products(sums_3, simd.repeat(features, rows[3] + feature), column)
            _store_rectified(hidden, 0, sums_0)
            _store_rectified(hidden, TILE, sums_1)
            _store_rectified(hidden, 2 * TILE, sums_2)
            _store_rectified(hidden, 3 * TILE, sums_3)
            for unit in range(TILE):
                values = (
                    simd.repeat(hidden, unit),
                    simd.repeat(hidden, TILE + unit),
                    simd.repeat(hidden, 2 * TILE + unit),
                    simd.repeat(hidden, 3 * TILE + unit),
                )
                patterns = _add_products(patterns, simd.load(heads, (tile + unit) * LANES), values)
        for index in range(4):
            odds[move + index] = simd.max_lane(patterns[index])
    return odds[:n_moves]
