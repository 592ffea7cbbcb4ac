"""The least trimmed estimator (LTE) of trend and cycles: y_t = sum_j b_j t^j + cycles + r_t."""

from collections.abc import Sequence

import numpy as np

from robustdask.kernels import concentration, lts
from robustdask.kernels.concentration import Candidates, Problem, Sizes
from robustdask.kernels.jit import kernel
from robustdask.kernels.lts import Search

# A residual below this share of the fit's terms is float64 rounding, and is reported as zero.
_ROUNDING = 1e-12
# A regressor with less than this share of its length left after the others is dropped.
_DEPENDENT = 1e-9
_CENTER_SAMPLE = 9


def design_matrix(n_days: int, degree: int, periods: Sequence[float]) -> np.ndarray:
    """The paper's regressors (term, day) for t = 1..n: powers of t, then a cosine and sine a period."""
    t = np.arange(1.0, n_days + 1)
    waves = [wave(2 * np.pi * (t % period) / period) for period in periods for wave in (np.cos, np.sin)]
    return np.array([t**power for power in range(degree + 1)] + waves)


def default_search(p: int) -> Search:
    """A flat line through the middle, and six fits that each leave out a quarter of the days."""
    return Search(np.zeros((1, p)), 6, np.empty((0, p)), 3, 3, 1.7)


def fit_trend(
    balance: np.ndarray, design: np.ndarray, wanted: np.ndarray, coverage: float, search: Search
) -> np.ndarray:
    """Coefficients (series, term) for the ``wanted`` rows of ``balance`` (series, day); NaN for others.

    Days with NaN are left out. The design's first row must be the constant.
    """
    problem, fits = lts.allocate(balance.shape[1], search)
    coef = np.full((len(balance), len(design)), np.nan)
    _fit_rows(problem, fits, search, balance, design, wanted, coverage, coef)
    return coef


@kernel
def _fit_rows(
    problem: Problem,
    fits: Candidates,
    search: Search,
    balance: np.ndarray,
    design: np.ndarray,
    wanted: np.ndarray,
    coverage: float,
    coef: np.ndarray,
) -> None:
    p, n_days = design.shape
    basis, to_terms, values = np.empty((p, n_days)), np.empty((p, p)), np.empty(n_days)
    holds_all_days = False
    for i in range(len(balance)):
        if wanted[i]:
            n = gather_known(balance[i], balance[i], values)
            if n < n_days or not holds_all_days:
                set_design(problem, design, balance[i], basis, to_terms)
                holds_all_days = n == n_days
            sizes = Sizes(n, p, lts.subset_size(n, p, coverage), 0, 0)
            fit_series(problem, fits, sizes, search, basis, to_terms, values, coef[i])


@kernel(allocates=False)
def gather_known(source: np.ndarray, balance: np.ndarray, target: np.ndarray) -> int:
    """Pack into ``target`` the values of ``source`` on the days with a balance, and count them."""
    n = 0
    for t in range(len(balance)):
        target[t] = source[t]
        n += balance[t] == balance[t]
    if n < len(balance):
        n = 0
        for t in range(len(balance)):
            target[n] = source[t]
            n += balance[t] == balance[t]
    return n


@kernel(allocates=False, inline=True)
def _dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += a[t] * b[t]
    return total


@kernel(allocates=False)
def set_design(
    problem: Problem, design: np.ndarray, balance: np.ndarray, basis: np.ndarray, to_terms: np.ndarray
) -> None:
    """Make the problem's regressors an orthogonal ``basis`` for the design on the days with a balance.

    Modified Gram-Schmidt, with basis = to_terms @ design. Powers of t are too ill-conditioned to use as
    they are, above all for an account that was open for a small part of the window.
    """
    p = len(design)
    for j in range(p):
        row = basis[j]
        n = gather_known(design[j], balance, row)
        length = _dot(row, row, n)
        for k in range(p):
            to_terms[j, k] = j == k
        for i in range(j):
            earlier = basis[i]
            overlap = _dot(row, earlier, n) / n
            for t in range(n):
                row[t] -= overlap * earlier[t]
            for k in range(j):
                to_terms[j, k] -= overlap * to_terms[i, k]
        left = _dot(row, row, n)
        factor = np.sqrt(n / left) if left > _DEPENDENT**2 * max(length, n) else 0.0
        for t in range(n):
            row[t] *= factor
        for k in range(p):
            to_terms[j, k] *= factor
        concentration.set_column(problem, j, row, n, 1.0, np.inf)


@kernel(allocates=False, inline=True)
def _center(values: np.ndarray, n: int) -> float:
    """The median of a few evenly spread days: near enough to the middle, and one of the values."""
    step = max(n // _CENTER_SAMPLE, 1)
    days = range(step // 2, n, step)
    for t in days:
        lower, higher = 0, 0
        for other in days:
            lower += values[other] < values[t]
            higher += values[other] > values[t]
        if 2 * max(lower, higher) <= len(days):
            return values[t]
    return values[0]


@kernel(allocates=False, inline=True)
def _commonest(values: np.ndarray, n: int, at_least: int) -> float:
    """The value held on ``at_least`` days, which is over half of them, or NaN if there is none."""
    repeats = 0
    for t in range(1, n):
        repeats += values[t] == values[t - 1]
    if repeats < 2 * at_least - n - 1:
        return np.nan
    leader, lead = values[0], 0
    for t in range(n):  # Boyer-Moore majority vote
        leader = values[t] if lead == 0 else leader
        lead += 1 if values[t] == leader else -1
    count = 0
    for t in range(n):
        count += values[t] == leader
    return leader if count >= at_least else np.nan


@kernel(allocates=False)
def fit_series(
    problem: Problem,
    fits: Candidates,
    sizes: Sizes,
    search: Search,
    basis: np.ndarray,
    to_terms: np.ndarray,
    values: np.ndarray,
    coef: np.ndarray,
) -> None:
    """Write to ``coef`` the trimmed fit of ``values`` on a design from ``set_design``, using them up."""
    n, p = sizes.n, sizes.p
    center = _commonest(values, n, sizes.h if sizes.keep_to == 0 else n)
    if center == center:
        for j in range(p):
            coef[j] = 0.0
    else:
        center = _center(values, n)
        for t in range(n):
            values[t] -= center
        scale = lts.largest(values, n)
        lts.fit(problem, fits, sizes, search, basis, values, scale, coef)
        for k in range(p):  # to_terms is lower triangular, so this can be done in place
            total = 0.0
            for j in range(k, p):
                total += coef[j] * to_terms[j, k]
            coef[k] = total * scale
    coef[0] += center


@kernel
def residuals(balance: np.ndarray, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """r = balance - coef @ design, (series, day), with rounding error made exactly zero."""
    result = np.empty(balance.shape)
    n_days = balance.shape[1]
    terms = np.empty(n_days)
    for i in range(len(balance)):
        row = result[i]
        if coef[i, 0] != coef[i, 0]:
            row[:] = np.nan
            continue
        for t in range(n_days):
            row[t], terms[t] = balance[i, t], 0.0
        for j in range(len(design)):
            weight, regressor = coef[i, j], design[j]
            for t in range(n_days):
                term = weight * regressor[t]
                row[t] -= term
                terms[t] += abs(term)
        for t in range(n_days):
            row[t] = 0.0 if abs(row[t]) <= _ROUNDING * terms[t] else row[t]
    return result


@kernel
def is_exact(residual: np.ndarray, p: int, coverage: float) -> np.ndarray:
    """Whether each row of ``residual`` (series, day) is zero on at least h of its known days."""
    result = np.empty(len(residual), np.bool_)
    for i in range(len(residual)):
        row, known, zeros = residual[i], 0, 0
        for t in range(len(row)):
            known += row[t] == row[t]
            zeros += row[t] == 0
        result[i] = known > 0 and zeros >= lts.subset_size(known, p, coverage)
    return result
