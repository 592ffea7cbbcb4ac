"""The trimmed autoregression by the general search: for any number of lags, and for the appendix's starts."""

import numpy as np

from robustdask.kernels import lts, simd
from robustdask.kernels.jit import kernel
from robustdask.kernels.lts import Search, SearchWorkspace
from robustdask.kernels.problem import Sizes, subset_size
from robustdask.kernels.residual_streams import STREAMS, TINIEST, build_streams, lagged_means
from robustdask.kernels.sums import gather_known, max_absolute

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


def fit(
    residual: np.ndarray, lags: np.ndarray, coverage: float, searches: tuple[Search, Search]
) -> np.ndarray:
    """Trimmed coefficients (series, stream, lag) for ``residual`` (series, day), as ``har.fit_har``."""
    levels, differences = (lts.allocate(residual.shape[1], search, has_constant=False) for search in searches)
    phi = np.full((len(residual), STREAMS, len(lags)), np.nan)
    _fit_rows(levels, differences, residual, lags, coverage, phi)
    return phi


@kernel
def _fit_rows(
    levels: SearchWorkspace,
    differences: SearchWorkspace,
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
            scale = max_absolute(streams[s, first:], n_days - first)
            if scale == np.inf:
                continue
            if scale < TINIEST:
                phi[i, s] = 0.0
                continue
            lagged_means(streams[s], sums[s], lags, start, means, 1.0 / scale)
            for k in range(p):
                if n < len(known):
                    gather_known(means[k], known, means[k])
                lts.set_column(spaces[s], k, means[k], n, 1.0)
            sizes = Sizes(n, subset_size(n, p, coverage), 0, 0)
            lts.fit(spaces[s], sizes, 0, means, target, scale, phi[i, s])
