"""The robust heterogeneous autoregression: x_t = sum_k phi_k mean(x_{t-1}, ..., x_{t-lag_k}) + e_t.

x is the residual (stream 0) or its first difference (stream 1). Through a gap the last known residual is
carried forward to build the regressors; the gap's own days are neither fitted nor scored.
"""

import numpy as np

from robustdask.kernels import concentration, lts
from robustdask.kernels.concentration import Candidates, Problem, Sizes
from robustdask.kernels.jit import kernel
from robustdask.kernels.lts import Search
from robustdask.kernels.trend import gather_known

STREAMS = 2
# Starting points for the (daily, weekly, monthly) coefficients. Far-out regressors that happen to fit
# pin a concentration step in place, so the objective has many local minima and needs spread starts.
_GUESSES = (
    # Levels: persistent with momentum, persistent with mean reversion, and noise about a moving level.
    ((1.1, -0.1, 0.0), (0.9, 0.0, 0.1), (0.3, -0.4, 1.2), (0.0, 1.0, 0.0), (0.0, -5.0, -1.0)),
    # Differences: smooth between transactions, and noise that the difference undoes at each horizon.
    ((1.0, 0.0, 0.0), (0.5, 0.0, 0.0), (-0.7, -1.3, -3.0), (0.0, -5.0, -1.0), (-0.1, -1.0, -15.0)),
)


def default_searches(p: int) -> tuple[Search, Search]:
    """The searches for p lags on levels and on differences."""
    guesses = np.zeros((STREAMS, len(_GUESSES[0]), p))
    guesses[..., :3] = np.array(_GUESSES)[..., :p]
    return Search(guesses[0], 0, np.empty((0, p)), 2, 3, 1.7), Search(
        guesses[1], 0, np.empty((0, p)), 2, 3, 1.7
    )


@kernel(allocates=False)
def build_streams(residual: np.ndarray, streams: np.ndarray, sums: np.ndarray) -> int:
    """Fill ``streams`` (2, day) with one account's levels and differences, and return its first known day.

    ``sums`` (2, day + 1) gets their running sums: ``sums[s, t]`` covers the days before t.
    """
    n_days, first = len(residual), 0
    while first < n_days and residual[first] != residual[first]:
        first += 1
    if first == n_days:
        return first
    level, total = residual[first], 0.0
    sums[0, first], sums[1, first] = 0.0, level
    for t in range(first, n_days):
        level = residual[t] if residual[t] == residual[t] else level
        total += level
        streams[0, t], sums[0, t + 1] = level, total
    levels, differences, running = streams[0, first:], streams[1, first:], sums[1, first:]
    for t in range(len(levels)):
        running[t + 1] = levels[t]  # differences telescope
    for t in range(len(levels)):
        differences[t] = levels[t] - running[t]
    return first


@kernel(allocates=False)
def lagged_means(
    stream: np.ndarray, sums: np.ndarray, lags: np.ndarray, start: int, means: np.ndarray
) -> None:
    """means[k, t - start] = the mean of the ``lags[k]`` values before day t, for each day from ``start``."""
    n = len(stream) - start
    for k in range(len(lags)):
        target, factor = means[k], 1.0 / lags[k]
        if lags[k] == 1:
            previous = stream[start - 1 :]
            for t in range(n):
                target[t] = previous[t]
        else:
            upper, lower = sums[start:], sums[start - lags[k] :]
            for t in range(n):
                target[t] = (upper[t] - lower[t]) * factor


def fit_har(
    residual: np.ndarray, lags: np.ndarray, coverage: float, searches: tuple[Search, Search]
) -> np.ndarray:
    """Trimmed coefficients (series, stream, lag) for ``residual`` (series, day).

    They are NaN for an account with no more forecastable days than twice the number of lags.
    """
    problem, fits = lts.allocate(residual.shape[1], searches[0])
    phi = np.full((len(residual), STREAMS, len(lags)), np.nan)
    _fit_rows(problem, fits, searches, residual, lags, coverage, phi)
    return phi


@kernel
def _fit_rows(
    problem: Problem,
    fits: Candidates,
    searches: tuple[Search, Search],
    residual: np.ndarray,
    lags: np.ndarray,
    coverage: float,
    phi: np.ndarray,
) -> None:
    n_days, p = residual.shape[1], len(lags)
    streams, sums = np.empty((STREAMS, n_days)), np.empty((STREAMS, n_days + 1))
    means, target = np.empty((p, n_days)), np.empty(n_days)
    for i in range(len(residual)):
        first = build_streams(residual[i], streams, sums)
        for s in range(STREAMS):
            start = first + s + lags[-1]
            if start >= n_days:
                continue
            known = residual[i, start:]
            n = gather_known(streams[s, start:], known, target)
            if n <= 2 * p:
                continue
            scale = lts.largest(streams[s, first:], n_days - first)
            if scale == 0.0:
                phi[i, s] = 0.0
                continue
            lagged_means(streams[s], sums[s], lags, start, means)
            for k in range(p):
                if n < len(known):
                    gather_known(means[k], known, means[k])
                for t in range(n):
                    means[k, t] *= 1.0 / scale
                concentration.set_column(problem, k, means[k], n, 1.0, np.inf)
            sizes = Sizes(n, p, lts.subset_size(n, p, coverage), 0, 0)
            lts.fit(problem, fits, sizes, searches[s], means, target, scale, phi[i, s])


@kernel
def forecast_errors(residual: np.ndarray, lags: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """One-day-ahead errors (series, stream, day); NaN on unknown days and through the longest lag."""
    n_days = residual.shape[1]
    errors = np.empty((len(residual), STREAMS, n_days))
    streams, sums = np.empty((STREAMS, n_days)), np.empty((STREAMS, n_days + 1))
    means = np.empty((len(lags), n_days))
    for i in range(len(residual)):
        first = build_streams(residual[i], streams, sums)
        for s in range(STREAMS):
            start = min(first + s + lags[-1], n_days)
            errors[i, s, :start] = np.nan
            if start == n_days:
                continue
            lagged_means(streams[s], sums[s], lags, start, means)
            error, value, known = errors[i, s, start:], streams[s, start:], residual[i, start:]
            for t in range(len(error)):
                error[t] = value[t] if known[t] == known[t] else np.nan
            for k in range(len(lags)):
                weight, mean = phi[i, s, k], means[k]
                for t in range(len(error)):
                    error[t] -= weight * mean[t]
    return errors
