"""The least trimmed estimator (LTE) of trend and cycles.

    y_t = sum_j b_j t^j + sum_P (c_P cos(2 pi t / P) + d_P sin(2 pi t / P)) + r_t

The coefficients minimise the sum of the h smallest r_t^2 over an account's known days. ``lts`` searches for
them, on an orthogonal basis of the regressors and a centred, scaled balance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robustdask.kernels import lts, simd
from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.lts import Search, SearchWorkspace
from robustdask.kernels.problem import Sizes, subset_size
from robustdask.kernels.sums import count_known, gather_known, max_absolute
from robustdask.kernels.workspaces import reused_by_thread

# A residual below this share of the fit's terms is float64 rounding, and is reported as zero.
_ROUNDING = 1e-12
# A regressor with less than this share of its length left after the others is dropped.
_DEPENDENT = 1e-9
_CENTER_SAMPLE = 9  # How many days the balance is centred by.


def design_matrix(n_days: int, degree: int, periods: Sequence[float]) -> np.ndarray:
    """The paper's regressors (term, day) for t = 1..n: powers of t, then each period's cosine and sine."""
    t = np.arange(1.0, n_days + 1)
    waves = [wave(2 * np.pi * (t % period) / period) for period in periods for wave in (np.cos, np.sin)]
    return np.array([t**power for power in range(degree + 1)] + waves)


def default_search(p: int) -> Search:
    """A flat line through the middle, and six fits that each leave out as many days as are trimmed."""
    return Search(np.zeros((1, p)), 6, np.empty((0, p)), sample=lts.sample_size(p), steps=3, finalists=7)


class Basis(NamedTuple):
    """Orthogonal regressors that span a design on the days that an account has."""

    known: np.ndarray  # bool (day,)
    vectors: np.ndarray  # (term, day), packed to the known days
    to_terms: np.ndarray  # (term, term), lower triangular: vectors = to_terms @ design


class Dummies(NamedTuple):
    """A pulse or a step for each fit. The fit may not trim the pulse's day, or those around the step."""

    day: np.ndarray  # int64
    is_step: np.ndarray  # bool
    kept_days: int  # on each side of a step


NO_DUMMIES = Dummies(np.empty(0, np.int64), np.empty(0, np.bool_), 0)


@reused_by_thread
def _allocate(n_days: int, search: Search) -> tuple[SearchWorkspace, Basis, np.ndarray]:
    """Space for a search, a basis for ``_set_design`` to fill, and room for one account's known balances."""
    p = search.guesses.shape[1]
    basis = Basis(np.zeros(n_days, np.bool_), np.zeros((p, n_days)), np.eye(p))
    return lts.allocate(n_days, search, has_constant=True), basis, np.empty(n_days)


def fit_trend(
    balance: np.ndarray, design: np.ndarray, wanted: np.ndarray, coverage: float, search: Search
) -> np.ndarray:
    """Coefficients (series, term) for the ``wanted`` rows of ``balance`` (series, day); NaN for others.

    Days with NaN are left out. The design's first row must be the constant.
    """
    rows, coef = np.flatnonzero(wanted), np.full((len(balance), len(design)), np.nan)
    coef[rows] = fit_rows(balance, design, rows, coverage, search, NO_DUMMIES)
    return coef


def fit_rows(
    balance: np.ndarray,
    design: np.ndarray,
    rows: np.ndarray,
    coverage: float,
    search: Search,
    dummies: Dummies,
) -> np.ndarray:
    """Coefficients (row, term) for ``rows`` of ``balance``. With ``dummies``, each row's is its last term."""
    space, basis, values = _allocate(balance.shape[1], search)
    basis.known[:] = False  # The last call may have had another design.
    coef = np.empty((len(rows), len(basis.vectors)))
    _fit_rows(space, basis, balance, design, rows, coverage, dummies, values, coef)
    return coef


@kernel(allocates=False)
def _fit_rows(
    memory: SearchWorkspace,
    basis: Basis,
    balance: np.ndarray,
    design: np.ndarray,
    rows: np.ndarray,
    coverage: float,
    dummies: Dummies,
    values: np.ndarray,
    coef: np.ndarray,
) -> None:
    space, p = simd.pointers(memory), coef.shape[1]
    for visit in range(2 * len(rows)):  # The rows with no missing day go first, and share one basis.
        k, has_gaps = visit % len(rows), visit >= len(rows)
        row = balance[rows[k]]
        if (count_known(row, len(row)) < len(row)) != has_gaps:
            continue
        n, first_changed = gather_known(row, row, values), _set_design(space, basis, design, row)
        h, keep_from, keep_to = subset_size(n, p, coverage), 0, 0
        if p > len(design):
            at, is_step, dummy = count_known(row, dummies.day[k]), dummies.is_step[k], basis.vectors[p - 1]
            for t in range(n):
                dummy[t] = t >= at if is_step else t == at
            lts.set_column(space, p - 1, dummy, n, 1.0)
            kept = min(dummies.kept_days, h // 4)
            keep_from, keep_to = (max(at - kept, 0), min(at + kept, n)) if is_step else (at, at + 1)
        _fit_series(space, Sizes(n, h, keep_from, keep_to), first_changed, basis, values, coef[k])


@subroutine(inline=True)
def _dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += a[t] * b[t]
    return total


@subroutine
def _set_design(space: SearchWorkspace, basis: Basis, design: np.ndarray, balance: np.ndarray) -> int:
    """Make the first regressors a basis for the design on the days with a balance, unless they are.

    Returns the first column that may have changed. The method is modified Gram-Schmidt. Powers of t are too
    ill-conditioned to use as they are, above all for an account that was open for a small part of the window.
    """
    p, known, vectors, to_terms = len(design), basis.known, basis.vectors, basis.to_terms
    differing = 0
    for t in range(len(balance)):
        differing += known[t] != (balance[t] == balance[t])
    if not differing:
        return p
    for t in range(len(balance)):
        known[t] = balance[t] == balance[t]
    for j in range(p):
        row = vectors[j]
        n = gather_known(design[j], balance, row)
        length = _dot(row, row, n)
        for k in range(p):
            to_terms[j, k] = j == k
        for i in range(j):
            earlier = vectors[i]
            overlap = _dot(row, earlier, n) / n
            for t in range(n):
                row[t] -= overlap * earlier[t]
            for k in range(j):
                to_terms[j, k] -= overlap * to_terms[i, k]
        remainder = _dot(row, row, n)
        factor = np.sqrt(n / remainder) if remainder > _DEPENDENT**2 * max(length, n) else 0.0
        for t in range(n):
            row[t] *= factor
        for k in range(p):
            to_terms[j, k] *= factor
        lts.set_column(space, j, row, n, 1.0)
    return 0


@subroutine(inline=True)
def _rough_median(values: np.ndarray, n: int) -> float:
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


@subroutine(inline=True)
def _majority_value(values: np.ndarray, n: int, at_least: int) -> float:
    """The value held on ``at_least`` days, which is over half of them, or NaN if there is none."""
    # Pair each day with one half the history later. Each day with another value spoils only one pair.
    pairs, later, repeats = n >> 1, values[n - (n >> 1) :], 0
    for t in range(pairs):
        repeats += values[t] == later[t]
    if repeats < pairs - (n - at_least):
        return np.nan
    candidate, lead = values[0], 0
    for t in range(n):  # Boyer-Moore majority vote
        candidate = values[t] if lead == 0 else candidate
        lead += 1 if values[t] == candidate else -1
    count = 0
    for t in range(n):
        count += values[t] == candidate
    return candidate if count >= at_least else np.nan


@subroutine
def _fit_series(
    space: SearchWorkspace,
    sizes: Sizes,
    first_changed: int,
    basis: Basis,
    values: np.ndarray,
    coef: np.ndarray,
) -> None:
    """Write to ``coef`` the trimmed fit of ``values``, which it overwrites, on the design of ``basis``."""
    n, p, to_terms = sizes.n, len(coef), basis.to_terms
    center = _majority_value(values, n, sizes.h if sizes.keep_to == 0 else n)
    if center == center:  # A flat line fits h days exactly.
        lts.finish_columns(space, first_changed, n)  # The next account may share these columns.
        for j in range(p):
            coef[j] = 0.0
    else:
        center = _rough_median(values, n)
        for t in range(n):
            values[t] -= center
        scale = max_absolute(values, n)
        lts.fit(space, sizes, first_changed, basis.vectors, values, scale, coef)
        for k in range(p):  # This can be done in place, because to_terms is lower triangular.
            total = 0.0
            for j in range(k, p):
                total += coef[j] * to_terms[j, k]
            coef[k] = total * scale
    coef[0] += center


def residuals(balance: np.ndarray, design: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """r = balance - coef @ design, (series, day), with rounding error made exactly zero."""
    result = np.empty(balance.shape)
    _fill_residuals(balance, design, coef, result)
    return result


@kernel(allocates=False)
def _fill_residuals(balance: np.ndarray, design: np.ndarray, coef: np.ndarray, result: np.ndarray) -> None:
    simd.keep_loops_rolled()
    p, n_days = design.shape
    for i in range(len(balance)):
        row, weights = result[i], coef[i]
        for t in range(0, n_days - 7, 8):
            remainder, size = simd.load(balance, i * n_days + t), simd.splat(0.0)
            for j in range(p):
                term = simd.repeat(weights, j) * simd.load(design, j * n_days + t)
                remainder, size = remainder - term, size + simd.absolute(term)
            rounding = simd.where_at_most(simd.absolute(remainder), size * simd.splat(_ROUNDING), remainder)
            simd.store(row, t, remainder - rounding)
        for t in range(n_days & -8, n_days):
            rest, terms = balance[i, t], 0.0
            for j in range(p):
                rest, terms = rest - weights[j] * design[j, t], terms + abs(weights[j] * design[j, t])
            row[t] = 0.0 if abs(rest) <= _ROUNDING * terms else rest


def is_exact(residual: np.ndarray, p: int, coverage: float) -> np.ndarray:
    """Whether each row of ``residual`` (series, day) is zero on at least h of its known days."""
    result = np.empty(len(residual), np.bool_)
    _find_exact(residual, p, coverage, result)
    return result


@kernel(allocates=False)
def _find_exact(residual: np.ndarray, p: int, coverage: float, result: np.ndarray) -> None:
    for i in range(len(residual)):
        row, known, zeros = residual[i], 0, 0
        for t in range(len(row)):
            known += row[t] == row[t]
            zeros += row[t] == 0
        result[i] = known > 0 and zeros >= subset_size(known, p, coverage)
