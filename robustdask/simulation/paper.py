"""The process of section 3.1 of the paper: a local linear trend, a monthly cycle and correlated noise."""

import numpy as np
from scipy.interpolate import CubicSpline

from robustdask.simulation.planting import Planting, plant
from robustdask.simulation.random_streams import GROUP_SIZE, Stream, generator, groups

# The paper's table of parameters. Each is multiplied by a uniform number drawn for the account.
_LEVEL_VARIANCE = _SLOPE_VARIANCE = 1e-3
_CYCLE_SIZE = 1e2
_CONTROL_DAYS = (0, 14, 15, 30)
# The paper's Monte Carlo design.
STUDY_SERIES, STUDY_DAYS, STUDY_CONTAMINATION, STUDY_EVENT_DAY = 600, 400, 0.4, 80
# Not in the paper: with this run-in, and the covariance below, its tables are reproduced.
_RUN_IN_DAYS = 1000
# Each diagonal element of A diag(u) A' sums 600 terms of mean 1/2.
_NOISE_VARIANCE = STUDY_SERIES / 2
# Correlated noise takes time in the square of the panel's size. This covers the paper's sample of 2,820.
MAX_CORRELATED_SERIES = 3000
# Sums of 3,000 products of normal numbers on this grid are exact in float64, so that the noise does not
# depend on the order in which BLAS adds them.
_GRID = 2.0**-16
_DAYS_PER_PRODUCT = 512


def with_outliers(clean: np.ndarray, seed: int, kind: str, size: float) -> np.ndarray:
    """A copy of some series in which each rises on the study's day by ``size`` standard deviations."""
    balance = clean.copy()
    planting = Planting(contamination=1, kinds=(kind,), size=size, sign=1, event_day=STUDY_EVENT_DAY)
    plant(balance, seed, range(len(balance)), planting, cents=False)
    return balance


def paper_block(seed: int, accounts: range, n_series: int, n_days: int) -> np.ndarray:
    """Some accounts of a clean panel of ``n_series``, with shape (account, day)."""
    values = noise(seed, accounts, n_series, n_days)
    basis = cycle_basis(n_days)
    for rows, rng in groups(seed, Stream.SIGNAL, accounts):
        phi = rng.random((5, GROUP_SIZE, 1))
        signal = _trend(rng, _LEVEL_VARIANCE * phi[0], _SLOPE_VARIANCE * phi[1], n_days)
        signal += _CYCLE_SIZE * phi[2] * (phi[3] * basis[0] + phi[4] * basis[1])
        values[rows] += signal[: rows.stop - rows.start]
    return values


def cycle_basis(n_days: int) -> np.ndarray:
    """The 30-day splines through heights (1, 1, 0, 0) and (0, 0, 1, 1), with shape (2, day).

    The paper gives the first two control points one height and the last two another.
    """
    spline = CubicSpline(_CONTROL_DAYS, [[1, 1, 0, 0], [0, 0, 1, 1]], axis=1)
    return spline(np.arange(n_days) % _CONTROL_DAYS[-1] + 1)


def _trend(
    rng: np.random.Generator, level_variance: np.ndarray, slope_variance: np.ndarray, n_days: int
) -> np.ndarray:
    level_shock, slope_shock = rng.standard_normal((2, GROUP_SIZE, _RUN_IN_DAYS + n_days))
    step = np.sqrt(level_variance) * level_shock
    step[:, 1:] += np.sqrt(slope_variance) * slope_shock[:, :-1].cumsum(axis=1)
    return step.cumsum(axis=1)[:, _RUN_IN_DAYS:]


def noise(seed: int, accounts: range, n_series: int, n_days: int) -> np.ndarray:
    """Noise whose variance averages ``_NOISE_VARIANCE`` in a panel of any size, with shape (account, day)."""
    if n_series <= MAX_CORRELATED_SERIES:
        # A panel under 600 is the first rows of the study's, so that its variances vary no more than those.
        return _correlated_noise(seed, accounts, max(n_series, STUDY_SERIES), n_days)
    return np.sqrt(_NOISE_VARIANCE) * _normals(seed, accounts, n_days)


def _correlated_noise(seed: int, accounts: range, n_factors: int, n_days: int) -> np.ndarray:
    """``A sqrt(u) z`` for standard normal z, which has the covariance ``A diag(u) A'``."""
    loadings = _round_to_grid(_normals(seed, accounts, n_factors))
    rng = generator(seed, Stream.FACTORS)
    factor_scale = np.sqrt(rng.random(n_factors))
    values = np.empty((len(accounts), n_days))
    for start in range(0, n_days, _DAYS_PER_PRODUCT):
        part = values[:, start : start + _DAYS_PER_PRODUCT]
        part[:] = loadings @ _round_to_grid(factor_scale * rng.standard_normal((part.shape[1], n_factors))).T
    return np.sqrt(STUDY_SERIES / n_factors) * values


def _normals(seed: int, accounts: range, count: int) -> np.ndarray:
    values = np.empty((len(accounts), count))
    for rows, rng in groups(seed, Stream.NOISE, accounts):
        rng.standard_normal(out=values[rows])
    return values


def _round_to_grid(values: np.ndarray) -> np.ndarray:
    return np.rint(values / _GRID) * _GRID
