"""Thresholds from the histogram of all scores: the paper's tail fits, a quantile, or a count."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from robustdask.errors import InputError, check_count
from robustdask.kernels.scores import BINS_PER_UNIT, LOWEST_SCORE

# The constants with which the paper's authors fit the tail (section 3.3): the width of a bin, the least count
# of one beside the fullest, the share of the bins that the curve is fitted to, and the standard deviations by
# which a later bin must depart from it.
_TAIL_BIN_WIDTH = 0.2
_LEAST_BIN_SHARE = 1e-5
_FITTED_SHARE = {"linear": 0.8, "pareto": 0.9}
_DEVIATIONS = 3
# A line through fewer bins leaves no residuals to judge the others by.
_FEWEST_FITTED = 3
# A score of zero is an average day, or any day of an account that is forecast exactly.
LEAST_THRESHOLD = 1 / BINS_PER_UNIT
# One alarm a month: above that, moves are inside the usual range and no model of the tail says anything.
_HIGHEST_RATE = 12


def validate_rate(rate: Any, example: float) -> float:
    """Check the option ``false_alarm_rate`` and return it as a float. The error suggests ``example``."""
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) <= _HIGHEST_RATE:
        raise InputError(
            "false_alarm_rate, in alerts per account and year, must be above 0 and at most "
            f"{_HIGHEST_RATE}, such as {example}, not {rate!r}."
        )
    return float(rate)


@dataclass(frozen=True)
class Rule:
    """How events are chosen: the ``top`` N, cells above a ``quantile``, or else the method's own way."""

    top: int | None = None
    quantile: float | None = None

    def __post_init__(self) -> None:
        if self.top is not None and self.quantile is not None:
            raise InputError("Give top or quantile, not both.")
        if self.top is not None:
            check_count("top", self.top, 1)
            object.__setattr__(self, "top", int(self.top))
        if self.quantile is not None:
            if not 0 < self.quantile < 1:
                raise InputError(f"quantile must lie between 0 and 1, such as 0.9975, not {self.quantile}.")
            object.__setattr__(self, "quantile", float(self.quantile))


@dataclass(frozen=True)
class TailFit:
    """The tail's bin centres and log10 densities, and the curve through the first ``fitted`` of them."""

    center: np.ndarray
    log_density: np.ndarray
    curve: np.ndarray
    fitted: int
    threshold: float


def fit_tail(counts: np.ndarray, shape: str) -> TailFit:
    """Fit a "linear" or "pareto" curve to the log tail of one stream's histogram.

    The threshold is the lower edge of the first later bin that departs from the curve. A tail too short
    to fit flags its last bin, and an empty one nothing.
    """
    coarse = counts.reshape(-1, round(_TAIL_BIN_WIDTH * BINS_PER_UNIT)).sum(axis=1)
    centers = LOWEST_SCORE + _TAIL_BIN_WIDTH * (np.arange(len(coarse)) + 0.5)
    in_tail = (centers >= max(centers[coarse.argmax()], 0)) & (coarse > _LEAST_BIN_SHARE * coarse.max())
    center, log_density = centers[in_tail], np.log10(coarse[in_tail] / (coarse.sum() * _TAIL_BIN_WIDTH))
    n_fitted = int(_FITTED_SHARE[shape] * len(center))
    if n_fitted < _FEWEST_FITTED:
        threshold = _lower_edge(center[-1]) if len(center) else np.inf
        return TailFit(center, log_density, np.full(len(center), np.nan), 0, threshold)
    if shape == "linear":
        curve = np.polyval(np.polyfit(center[:n_fitted], log_density[:n_fitted], 1), center)
    else:
        exponent = n_fitted / np.log(center[:n_fitted] / center[0]).sum()
        curve = -(exponent + 1) * np.log10(center)
        curve += (log_density - curve)[:n_fitted].mean()
    gap = np.abs(log_density - curve)
    departs = gap[n_fitted:] > gap[:n_fitted].mean() + _DEVIATIONS * gap[:n_fitted].std(ddof=1)
    return TailFit(center, log_density, curve, n_fitted, _lower_edge(center[n_fitted + departs.argmax()]))


def _lower_edge(center: float) -> float:
    return max(round(float(center) - _TAIL_BIN_WIDTH / 2, 6), LEAST_THRESHOLD)


def tail_thresholds(histogram: np.ndarray) -> tuple[float, float]:
    """The paper's thresholds: a linear fit on levels and a Pareto fit on differences."""
    return fit_tail(histogram[0], "linear").threshold, fit_tail(histogram[1], "pareto").threshold


def threshold_for_cells(counts: np.ndarray, cells: float) -> float:
    """The score that ``cells`` of the counted scores reach, interpolated within its bin."""
    from_top = np.cumsum(counts[::-1])
    depth = int(np.searchsorted(from_top, cells))
    if depth == len(counts) or cells <= 0:
        return LEAST_THRESHOLD
    index = len(counts) - 1 - depth
    # The last bin has no upper edge to interpolate towards.
    within = (from_top[depth] - cells) / counts[index] if depth else 0.0
    return max(LOWEST_SCORE + float(index + within) / BINS_PER_UNIT, LEAST_THRESHOLD)


def quantile_thresholds(histogram: np.ndarray, quantile: float) -> tuple[float, float]:
    """The ``quantile`` of each stream's scores."""
    levels, differences = (threshold_for_cells(counts, (1 - quantile) * counts.sum()) for counts in histogram)
    return levels, differences
