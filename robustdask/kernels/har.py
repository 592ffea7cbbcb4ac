"""The robust heterogeneous autoregression: x_t = sum_k phi_k mean(x_{t-1}, ..., x_{t-lag_k}) + e_t.

x is each of the two streams of ``residual_streams``. phi minimises the sum of the h smallest e_t^2. This
module fits three lags by a ``contest``, and ``har_search`` fits any other number.
"""

import numpy as np

from robustdask.kernels import contest, simd
from robustdask.kernels.contest import REGRESSORS, SLOTS, Contest, ContestRules
from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.problem import subset_size
from robustdask.kernels.residual_streams import STREAMS, TINIEST, begin_errors, build_streams
from robustdask.kernels.sums import count_known, max_absolute
from robustdask.kernels.workspaces import reused_by_thread

# Starts are (daily, weekly, monthly) coefficients. Far-out regressors that happen to fit pin a concentration
# step in place, so the objective has many local minima, some of them close together. The starts and the rules
# were chosen on simulated accounts, to lose the least to the appendix's search in the fewest steps.
# fmt: off
_LEVELS = ContestRules(
    np.array([
        (0.96, 0.04, 0), (1, 0, 0), (0.9, 0, 0.1), (0.46, -0.26, 0.8), (1.05, -0.01, -0.04), (0, 1, 0),
        (1.01, 0.06, -0.08), (1.03, 0.03, -0.05), (0.13, 1.17, -0.29), (1.18, -0.18, 0), (0.6, -0.4, 0.8),
        (0.97, -0.03, 0.06), (1.1, -0.1, 0), (0.01, 0.19, -0.1), (0.17, 0.01, 0.81),
    ]),
    sample=256, skip_below=0.5, first_tolerance=1e-3, tolerance=2.5e-4, first_stretch=1.0, stretch=1.9,
    steps_behind=18.0, grace=0.013, same_fit=5e-4, first_same_fit=1e-2, places=6.0, places_factor=0.9,
    nudge=0.3,
)
# The fit of differences turns on a few large moves, which a sample would miss.
_DIFFERENCES = ContestRules(
    np.array([
        (0.78, 0.01, 0), (-0.16, -0.94, -16.46), (0.93, -0.02, -0.02), (0.53, -0.01, 0.03),
        (-0.32, -2.25, 0), (-0.27, -0.65, -0.05), (-0.4, -0.1, 0), (0.01, -0.01, -0.01),
        (0.87, -0.06, 0.05), (0.65, 0.01, -0.05), (-0.6, -0.9, -3.9), (0.94, -0.03, 0),
        (-0.13, -0.57, -2.89), (-0.14, -3.96, -3.94), (1, 0, 0), (-0.1, -1, -15),
    ]),
    sample=0, skip_below=0.75, first_tolerance=1e-4, tolerance=2e-5, first_stretch=1.8, stretch=1.5,
    steps_behind=7.0, grace=0.007, same_fit=3e-4, first_same_fit=3e-4, places=10.5, places_factor=0.7,
    nudge=-0.15,
)
# fmt: on


def _mixtures(lags: np.ndarray) -> np.ndarray:
    """(stream, 4, lag): the three regressors, and what is taken from the response, as mixtures of the means.

    The means themselves are too alike for float32. Levels are regressed as changes, on the last level and the
    gaps between means. Differences are regressed on their sums over days that do not overlap.
    """
    first, second, third = lags
    levels = [[1, 0, 0], [1, -1, 0], [0, 1, -1], [1, 0, 0]]
    return np.array([levels, [[first, 0, 0], [-first, second, 0], [0, -second, third], [0, 0, 0]]], float)


@reused_by_thread
def _allocate_contests(n_days: int, lags: np.ndarray) -> tuple[Contest, Contest, np.ndarray]:
    """The contests for levels and for differences, with their starts in terms of the mixtures, and those."""
    mixtures = _mixtures(lags)
    levels, differences = (
        contest.allocate(n_days, rules._replace(starts=(rules.starts - mix[-1]) @ np.linalg.inv(mix[:-1])))
        for rules, mix in zip((_LEVELS, _DIFFERENCES), mixtures, strict=True)
    )
    return levels, differences, mixtures


def fit_har(residual: np.ndarray, lags: np.ndarray, coverage: float) -> np.ndarray:
    """Trimmed coefficients (series, stream, lag) for ``residual`` (series, day) and three lags.

    They are NaN for an account with an infinite residual, or with no more forecastable days than twice the
    number of lags.
    """
    n_days = residual.shape[1]
    levels, differences, mixtures = _allocate_contests(n_days, lags)
    phi = np.full((len(residual), STREAMS, REGRESSORS), np.nan)
    _fit_rows(levels, differences, residual, lags, mixtures, coverage, *_allocate_streams(n_days), phi)
    return phi


def _allocate_streams(n_days: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((STREAMS, n_days)), np.empty((STREAMS, n_days + 1))


@subroutine
def _set_columns(
    fit: Contest,
    stream: np.ndarray,
    sums: np.ndarray,
    known: np.ndarray,
    lags: np.ndarray,
    mix: np.ndarray,
    unit: float,
) -> int:
    """Give a contest the known ones among a stream's last ``len(known)`` days, and return their number.

    ``sums`` are the stream's running sums, ``mix`` is its part of ``_mixtures``, and ``unit`` scales it.
    """
    columns, at, width, start = fit.columns, fit.rules.sample, fit.width, len(stream) - len(known)
    value, upper = stream[start:], sums[start:]
    short, middle, long = sums[start - lags[0] :], sums[start - lags[1] :], sums[start - lags[2] :]
    a, b, c = unit / lags[0], unit / lags[1], unit / lags[2]
    m00, m10, m30 = a * mix[0, 0], a * mix[1, 0], a * mix[3, 0]
    m11, m21, m22 = b * mix[1, 1], b * mix[2, 1], c * mix[2, 2]
    for t in range(len(known)):
        x, y, z = upper[t] - short[t], upper[t] - middle[t], upper[t] - long[t]
        columns[at + t] = m00 * x
        columns[at + width + t] = m10 * x + m11 * y
        columns[at + 2 * width + t] = m21 * y + m22 * z
        columns[at + 3 * width + t] = unit * value[t] - m30 * x
    n = count_known(known, len(known))
    if n < len(known):
        kept = at
        for t in range(len(known)):
            for j in range(REGRESSORS + 1):
                columns[j * width + kept] = columns[j * width + at + t]
            kept += known[t] == known[t]
    return n


@subroutine(inline=True)
def _count_non_zero(values: np.ndarray, known: np.ndarray) -> int:
    """How many of the values on known days are not zero."""
    count = 0
    for t in range(len(known)):
        count += (known[t] == known[t]) & (values[t] != 0)
    return count


@kernel(allocates=False)
def _fit_rows(
    levels: Contest,
    differences: Contest,
    residual: np.ndarray,
    lags: np.ndarray,
    mixtures: np.ndarray,
    coverage: float,
    streams: np.ndarray,
    sums: np.ndarray,
    phi: np.ndarray,
) -> None:
    n_days, fits = residual.shape[1], (simd.pointers(levels), simd.pointers(differences))
    for i in range(len(residual)):
        first = build_streams(residual[i], streams, sums)
        for s in range(STREAMS):
            start, fit, mix = first + s + lags[2], fits[s], mixtures[s]
            if start >= n_days:
                continue
            scale = max_absolute(streams[s, first:], n_days - first)
            unit = 1.0 / max(scale, TINIEST)
            n = _set_columns(fit, streams[s], sums[s], residual[i, start:], lags, mix, unit)
            if n <= 2 * REGRESSORS or scale == np.inf:
                continue
            h = subset_size(n, REGRESSORS, coverage)
            # Where forecasts of zero are exact on h days, those days say nothing about any coefficient.
            is_mostly_zero = (
                scale < TINIEST or _count_non_zero(streams[s, start:], residual[i, start:]) <= n - h
            )
            best = 0 if is_mostly_zero else contest.search(fit, n, h)
            for k in range(REGRESSORS):
                total = mix[REGRESSORS, k]
                for j in range(REGRESSORS):
                    total += fit.coef[j * SLOTS + best] * mix[j, k]
                phi[i, s, k] = 0.0 if is_mostly_zero else total


def forecast_errors(residual: np.ndarray, lags: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """One-day-ahead errors e_t (series, stream, day); NaN on unknown days and through the longest lag."""
    errors = np.empty((len(residual), STREAMS, residual.shape[1]))
    _forecast(residual, lags, phi / lags, *_allocate_streams(residual.shape[1]), errors)
    return errors


@kernel(allocates=False)
def _forecast(
    residual: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    streams: np.ndarray,
    sums: np.ndarray,
    errors: np.ndarray,
) -> None:
    """``weights`` (series, stream, lag) are phi / lag, the coefficients of the lagged sums."""
    n_days, last = residual.shape[1], len(lags) - 1
    for i in range(len(residual)):
        first = build_streams(residual[i], streams, sums)
        for s in range(STREAMS):
            start = min(first + s + lags[last], n_days)
            begin_errors(streams[s], residual[i], start, errors[i, s])
            error, upper, weight = errors[i, s, start:], sums[s, start:], weights[i, s]
            for j in range(0, len(lags) if start < n_days else 0, 3):  # Each pass takes away three means.
                k, m = min(j + 1, last), min(j + 2, last)
                a, b, c = weight[j], weight[k] if k > j else 0.0, weight[m] if m > k else 0.0
                x, y, z = sums[s, start - lags[j] :], sums[s, start - lags[k] :], sums[s, start - lags[m] :]
                for t in range(len(error)):
                    error[t] -= a * (upper[t] - x[t]) + b * (upper[t] - y[t]) + c * (upper[t] - z[t])
