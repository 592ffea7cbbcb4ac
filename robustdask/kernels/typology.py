"""An event's type, from the residual's mean on either side, and its size, from a dummy regressor.

This is section 2.3 of the paper. AO is an additive outlier, or spike, and LSO a level shift. S_b and S_a are
the residual's means over the WINDOW days before and after the event.
"""

import numpy as np

from robustdask.kernels import trend
from robustdask.kernels.jit import kernel
from robustdask.kernels.sums import mean_and_deviation, mean_of

UNCLASSIFIED, AO, LSO = 0, 1, 2
WINDOW = 30  # the paper's w0
_DEVIATIONS = 2.0  # the paper's bound, in standard deviations of the residual
# With fewer later days than this, a spike that has not yet returned looks just like a shift.
DAYS_TO_TELL = 5


def deviations(residual: np.ndarray) -> np.ndarray:
    """The standard deviation of each row of ``residual`` (series, day), skipping NaN."""
    result = np.empty(len(residual))
    _fill_deviations(residual, result)
    return result


@kernel(allocates=False)
def _fill_deviations(residual: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(residual)):
        mean, deviation = mean_and_deviation(residual[i], False)
        result[i] = deviation if mean == mean else np.nan


def classify(
    residual: np.ndarray, deviation: np.ndarray, rows: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's type, and its size by the same means: S_a - S_b, or r_t less the mean of the two.

    LSO if |S_b - S_a| > 2 sd, else AO if r_t is over 2 sd from both.
    """
    types, sizes = np.zeros(len(rows), np.int8), np.full(len(rows), np.nan)
    _classify(residual, deviation, rows, days, types, sizes)
    return types, sizes


@kernel(allocates=False)
def _classify(
    residual: np.ndarray,
    deviation: np.ndarray,
    rows: np.ndarray,
    days: np.ndarray,
    types: np.ndarray,
    sizes: np.ndarray,
) -> None:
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


def dummy_effects(
    balance: np.ndarray,
    design: np.ndarray,
    coverage: float,
    rows: np.ndarray,
    days: np.ndarray,
    types: np.ndarray,
) -> np.ndarray:
    """For each event, the coefficient of a pulse (AO) or step (LSO) added to the trimmed fit; else NaN."""
    search = trend.default_search(len(design) + 1)._replace(windows=4, steps=2, finalists=1)
    typed, effects = np.flatnonzero(types != UNCLASSIFIED), np.full(len(rows), np.nan)
    # The fit may not trim the days that typed the event, or it could trim all that the dummy covers.
    dummies = trend.Dummies(days[typed].astype(np.int64), types[typed] == LSO, WINDOW)
    effects[typed] = trend.fit_rows(balance, design, rows[typed], coverage, search, dummies)[:, -1]
    return effects
