"""The robust heterogeneous autoregression: x_t = sum_k phi_k mean(x_{t-1}, ..., x_{t-lag_k}) + e_t.

x is the residual (stream 0) or its first difference (stream 1). Through a gap the last known residual is
carried forward to build the regressors; the gap's own days are neither fitted nor scored.
"""

import numpy as np

from robustdask.kernels import lts, simd
from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.lts import Search, Space
from robustdask.kernels.problem import Sizes
from robustdask.kernels.trend import gather_known

STREAMS = 2
_TINIEST = 1e-300  # a smaller scale might have no finite inverse
# Starting points for the (daily, weekly, monthly) coefficients. Far-out regressors that happen to fit
# pin a concentration step in place, so the objective has many local minima and needs spread starts.
_GUESSES = (
    # Levels: persistent with momentum, a random walk, and noise about a level that moves ever more slowly.
    ((1.1, -0.1, 0), (1, 0, 0), (0.9, 0, 0.1), (0.6, -0.4, 0.8), (0.5, 0.5, 0), (0, 1, 0)),
    # Differences: smooth between transactions, and noise that the difference undoes at each horizon.
    ((1, 0, 0), (0.5, 0, 0), (-0.6, -0.9, -3.9), (0, -7, 0), (-0.4, -0.1, 0), (-0.1, -1, -15)),
)


def default_searches(p: int) -> tuple[Search, Search]:
    """The searches for p lags on levels and on differences.

    The fit of differences turns on a few large moves. A sample would miss them, and subsets that differ only
    in those can be far apart as fits.
    """
    guesses, draws = np.zeros((STREAMS, len(_GUESSES[0]), p)), np.empty((0, p))
    guesses[..., :3] = np.array(_GUESSES)[..., :p]
    return (
        Search(guesses[0], 0, draws, sample=lts.sample_size(p), steps=1, finalists=5),
        Search(guesses[1], 0, draws, sample=0, steps=2, finalists=5, prunes=False),
    )


@subroutine(exact=True)
def _accumulate(values: np.ndarray, sums: np.ndarray) -> None:
    """sums[t] = the sum of the values before t. Four go at a time, since each addition waits for the last."""
    total = sums[0] = 0.0
    for k in range(len(values) >> 2):
        t = 4 * k
        two = values[t] + values[t + 1]
        three = two + values[t + 2]
        sums[t + 1], sums[t + 2], sums[t + 3] = total + values[t], total + two, total + three
        total = sums[t + 4] = total + (three + values[t + 3])
    for t in range(len(values) & -4, len(values)):
        sums[t + 1] = sums[t] + values[t]


@subroutine
def build_streams(residual: np.ndarray, streams: np.ndarray, sums: np.ndarray) -> int:
    """Fill ``streams`` (2, day) with one account's levels and differences, and return its first known day.

    ``sums`` (2, day + 1) gets their running sums: ``sums[s, t]`` covers the days before t.
    """
    n_days, first = len(residual), 0
    while first < n_days and residual[first] != residual[first]:
        first += 1
    if first == n_days:
        return first
    levels, differences, running = streams[0, first:], streams[1, first:], sums[1, first:]
    known, level = residual[first:], residual[first]
    if gather_known(known, known, levels) < len(levels):
        for t in range(len(levels)):
            level = known[t] if known[t] == known[t] else level
            levels[t] = level
    _accumulate(levels, sums[0, first:])
    running[0] = levels[0]
    for t in range(len(levels)):
        running[t + 1] = levels[t]  # differences telescope
    for t in range(len(levels)):
        differences[t] = levels[t] - running[t]
    return first


@subroutine
def lagged_means(
    stream: np.ndarray, sums: np.ndarray, lags: np.ndarray, start: int, means: np.ndarray, unit: float = 1.0
) -> None:
    """means[k, t - start] = the mean of the ``lags[k]`` values before day t, for each day from ``start``."""
    n = len(stream) - start
    for k in range(len(lags)):
        target, factor = means[k], unit / lags[k]
        if lags[k] == 1:
            previous = stream[start - 1 :]
            for t in range(n):
                target[t] = previous[t] * unit
        else:
            upper, lower = sums[start:], sums[start - lags[k] :]
            for t in range(n):
                target[t] = (upper[t] - lower[t]) * factor


def fit_har(
    residual: np.ndarray, lags: np.ndarray, coverage: float, searches: tuple[Search, Search]
) -> np.ndarray:
    """Trimmed coefficients (series, stream, lag) for ``residual`` (series, day).

    They are NaN for an account with an infinite residual, or with no more forecastable days than twice the
    number of lags.
    """
    levels, differences = (lts.allocate(residual.shape[1], search) for search in searches)
    phi = np.full((len(residual), STREAMS, len(lags)), np.nan)
    _fit_rows(levels, differences, residual, lags, coverage, phi)
    return phi


@kernel
def _fit_rows(
    levels: Space,
    differences: Space,
    residual: np.ndarray,
    lags: np.ndarray,
    coverage: float,
    phi: np.ndarray,
) -> None:
    n_days, p, spaces = residual.shape[1], len(lags), (simd.pointers(levels), simd.pointers(differences))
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
            if scale == np.inf:
                continue
            if scale < _TINIEST:
                phi[i, s] = 0.0
                continue
            lagged_means(streams[s], sums[s], lags, start, means, 1.0 / scale)
            for k in range(p):
                if n < len(known):
                    gather_known(means[k], known, means[k])
                lts.set_column(spaces[s], k, means[k], n, 1.0)
            sizes = Sizes(n, lts.subset_size(n, p, coverage), 0, 0)
            lts.fit(spaces[s], sizes, 0, means, target, scale, phi[i, s])


@subroutine(inline=True)
def begin_errors(stream: np.ndarray, residual: np.ndarray, start: int, errors: np.ndarray) -> None:
    """Set ``errors`` to the stream, before any forecast is taken away: NaN until ``start``, and in gaps."""
    for t in range(start):
        errors[t] = np.nan
    error, value, known = errors[start:], stream[start:], residual[start:]
    for t in range(len(error)):
        error[t] = value[t] if known[t] == known[t] else np.nan


@kernel
def forecast_errors(residual: np.ndarray, lags: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """One-day-ahead errors (series, stream, day); NaN on unknown days and through the longest lag."""
    n_days = residual.shape[1]
    errors = np.empty((len(residual), STREAMS, n_days))
    streams, sums = np.empty((STREAMS, n_days)), np.empty((STREAMS, n_days + 1))
    for i in range(len(residual)):
        first = build_streams(residual[i], streams, sums)
        for s in range(STREAMS):
            start = min(first + s + lags[-1], n_days)
            begin_errors(streams[s], residual[i], start, errors[i, s])
            if start == n_days:
                continue
            error = errors[i, s, start:]
            for k in range(len(lags)):  # the lagged means, without the pass that stores them
                weight, upper, lower = phi[i, s, k] / lags[k], sums[s, start:], sums[s, start - lags[k] :]
                if lags[k] == 1:
                    previous = streams[s, start - 1 :]
                    for t in range(len(error)):
                        error[t] -= weight * previous[t]
                else:
                    for t in range(len(error)):
                        error[t] -= weight * (upper[t] - lower[t])
    return errors
