"""An event's type, from the residual's mean on either side, and its size, from a dummy regressor."""

import numpy as np

from robustdask.kernels import lts, simd, trend
from robustdask.kernels.jit import kernel
from robustdask.kernels.lts import Space
from robustdask.kernels.problem import Sizes
from robustdask.kernels.sums import mean_and_deviation, mean_of

UNCLASSIFIED, AO, LSO = 0, 1, 2
WINDOW = 30  # the paper's w0
_DEVIATIONS = 2.0  # the paper's bound, in standard deviations of the residual
# With fewer later days than this, a spike that has not yet returned looks just like a shift.
DAYS_TO_TELL = 5


@kernel
def deviations(residual: np.ndarray) -> np.ndarray:
    """The standard deviation of each row of ``residual`` (series, day), skipping NaN."""
    result = np.empty(len(residual))
    for i in range(len(residual)):
        mean, deviation = mean_and_deviation(residual[i], False)
        result[i] = deviation if mean == mean else np.nan
    return result


@kernel
def classify(
    residual: np.ndarray, deviation: np.ndarray, rows: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's type, and its size by the same means: S_a - S_b, or r_t less the mean of the two.

    LSO if |S_b - S_a| > 2 sd, else AO if r_t is over 2 sd from both.
    """
    types, sizes = np.zeros(len(rows), np.int8), np.full(len(rows), np.nan)
    for k in range(len(rows)):
        row, day, bound = residual[rows[k]], days[k], _DEVIATIONS * deviation[rows[k]]
        before = mean_of(row[max(day - WINDOW, 0) : day], False)[0]
        after, later_days = mean_of(row[day + 1 : day + 1 + WINDOW], False)
        if later_days < DAYS_TO_TELL:
            continue
        if abs(before - after) > bound:
            types[k], sizes[k] = LSO, after - before
        elif abs(row[day] - before) > bound and abs(row[day] - after) > bound:
            types[k], sizes[k] = AO, row[day] - (before + after) / 2
    return types, sizes


def dummy_effects(
    balance: np.ndarray,
    design: np.ndarray,
    coverage: float,
    rows: np.ndarray,
    days: np.ndarray,
    types: np.ndarray,
) -> np.ndarray:
    """For each event, the coefficient of a pulse (AO) or step (LSO) added to the trimmed fit; else NaN."""
    p, n_days = len(design) + 1, design.shape[1]
    space = lts.allocate(n_days, trend.default_search(p)._replace(windows=4, steps=2, finalists=1))
    typed, effects = np.flatnonzero(types != UNCLASSIFIED), np.full(len(rows), np.nan)
    typed = typed[trend.complete_first(balance, rows[typed])]
    events = rows[typed], days[typed], types[typed] == LSO
    effects[typed] = _fit_dummies(space, trend.empty_basis(p, n_days), balance, design, coverage, *events)
    return effects


@kernel
def _fit_dummies(
    memory: Space,
    basis: trend.Basis,
    balance: np.ndarray,
    design: np.ndarray,
    coverage: float,
    rows: np.ndarray,
    days: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    space, p, dummy = simd.pointers(memory), len(design) + 1, basis.vectors[len(design)]
    values, coef, effects = np.empty(design.shape[1]), np.empty(p), np.empty(len(rows))
    for k in range(len(rows)):
        row, is_step = balance[rows[k]], steps[k]
        n, at = trend.gather_known(row, row, values), mean_of(row[: days[k]], False)[1]
        changed = trend.hold_design(space, basis, design, row)
        for t in range(n):
            dummy[t] = t >= at if is_step else t == at
        lts.set_column(space, p - 1, dummy, n, 1.0)
        # The fit may not trim the days that typed the event, or it could trim all that the dummy covers.
        h = lts.subset_size(n, p, coverage)
        kept = min(WINDOW, h // 4)
        keep_from, keep_to = (max(at - kept, 0), min(at + kept, n)) if is_step else (at, at + 1)
        trend.fit_series(space, Sizes(n, h, keep_from, keep_to), changed, basis, values, coef)
        effects[k] = coef[p - 1]
    return effects
