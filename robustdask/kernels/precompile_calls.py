"""Calls with no accounts, which make a spare process compile the kernels that a job is about to need.

Each function is one process's share. It calls the kernels in the order in which the job does, with arrays of
the same kinds.
"""

import numpy as np

_DAYS = 64
_BALANCE, _ROWS = np.empty((0, _DAYS)), np.empty(0, np.int64)
_DESIGN, _COVERAGE = np.ones((1, _DAYS)), 0.75


def trend_search() -> None:
    """The trimmed fit of the trend, which takes as long to compile as any other share."""
    from robustdask.kernels import trend

    trend.fit_trend(_BALANCE, _DESIGN, np.empty(0, bool), _COVERAGE, trend.default_search(len(_DESIGN)))


def _residuals() -> None:
    from robustdask.kernels import trend, typology

    trend.is_exact(trend.residuals(_BALANCE, _DESIGN, np.empty((0, 1))), len(_DESIGN), _COVERAGE)
    typology.deviations(_BALANCE)


def _tally() -> None:
    from robustdask.kernels import scores

    scores.tally(np.empty((0, 2, _DAYS)), np.zeros((2, scores.N_BINS), np.int32))


def har() -> None:
    """What ``har`` needs after the trend."""
    from robustdask.kernels import har, scores

    lags = np.array([1, 7, 30])
    errors = har.forecast_errors(_BALANCE, lags, har.fit_har(_BALANCE, lags, _COVERAGE))
    scores.standardize(errors, scores.squared_moments(errors, _BALANCE))
    _tally()


def events() -> None:
    """Folding and typing events. A job comes to these last, so they go in the opposite order."""
    from robustdask.kernels import echoes, typology

    echoes.moves_on(_BALANCE, _ROWS, _ROWS)
    typology.classify(_BALANCE, np.empty(0), _ROWS, _ROWS)
    echoes.fold(np.empty((0, 2, _DAYS)), _BALANCE, np.zeros(2))
    _residuals()


def monitor() -> None:
    """The features of ``monitor``, its network, and the network's training."""
    from robustdask.kernels.monitor import features, gradient_descent, network, training

    moves = features.describe_moves(_BALANCE, np.empty((0, _DAYS), bool), np.empty(0))
    shapes = (features.N_FEATURES, 1), 1, (1, 1), 1
    untrained = network.Network(*(np.zeros(shape, np.float32) for shape in shapes))
    network.greatest_odds(network.pad_network(untrained), moves.values)
    batch, vector = np.zeros((1, features.N_FEATURES), np.float32), np.ones(features.N_FEATURES, np.float32)
    training.fill_batch(batch, 0, batch, _ROWS, vector, vector, batch)
    gradient_descent.Descent(untrained, 1, 1).step(batch, np.ones(1, np.float32), _ROWS)
    _tally()
