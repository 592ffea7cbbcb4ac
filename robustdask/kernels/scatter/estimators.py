"""COM, OGK, MRCD and FEAU from start to end, given a way to get a pairwise matrix's eigenvectors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from robustdask.kernels.scatter import mrcd
from robustdask.kernels.scatter.axes import Estimate, all_axes, estimate_along, positive_scales
from robustdask.kernels.scatter.comedian import comedian_tile
from robustdask.kernels.scatter.feau import feau
from robustdask.kernels.scatter.mrcd_starts import starting_subsets
from robustdask.kernels.scatter.qn import qn_tile
from robustdask.kernels.scatter.scales import location_and_scale, median_of_rows, replace_zero_scales
from robustdask.kernels.scatter.tau import tau_tile

# The scales that each method accepts, its default first.
SCALES = {"com": ("mad", "nmad"), "ogk": ("tau", "qn"), "mrcd": ("tau", "qn"), "feau": ()}
# The pairwise statistic that goes with each scale.
TILES = {"mad": comedian_tile, "nmad": comedian_tile, "tau": tau_tile, "qn": qn_tile}
# Fourth powers of anything larger overflow.
_LARGEST = 1e60

# Takes standardised values (series, day) and the scale; returns all or the leading eigenvectors as columns.
AxesFinder = Callable[[np.ndarray, str], np.ndarray]


@dataclass(frozen=True)
class Estimator:
    """A method with its options. The last two concern MRCD only."""

    method: str
    scale: str
    target: str | np.ndarray = "identity"
    subset_fraction: float = 0.75

    @classmethod
    def default(cls, method: str) -> "Estimator":
        """A method as the paper runs it."""
        return cls(method, next(iter(SCALES[method]), ""))


def exact_axes(values: np.ndarray, scale: str) -> np.ndarray:
    """The simplest ``AxesFinder``, which computes the whole matrix as one tile in memory."""
    return all_axes(TILES[scale](values))


def estimate(
    rows: np.ndarray, estimator: Estimator, find_axes: AxesFinder = exact_axes
) -> tuple[Estimate, np.ndarray]:
    """The estimate for ``rows`` (series, day) in their own units, and which series were estimated jointly.

    A series with no value or an infinite one gets NaN. One with a scale of zero, or absent on half of the
    days, would only distort the others: it is taken to be uncorrelated with them. A day without any value
    gets a distance of NaN.
    """
    usable = np.fmax.reduce(np.abs(rows), axis=1) < _LARGEST
    days = (~np.isnan(rows))[usable].any(axis=0)
    values = rows[np.ix_(usable, days)]
    if not usable.any():
        part, joint = _unit_estimate(0, 0), usable[usable]
    elif estimator.method == "feau":
        part, joint = feau(values), usable[usable]
    else:
        part, joint = _robust_estimate(values, _restrict_target(estimator, usable), find_axes)
    whole = Estimate(
        center=_expand(part.center, usable, np.nan),
        factor=_expand(part.factor, usable, np.nan),
        diagonal=_expand(part.diagonal, usable, np.nan),
        squared_distance=_expand(part.squared_distance, days, np.nan),
        rho=part.rho,
        subset=None if part.subset is None else _expand(part.subset, days, False),
    )
    return whole, _expand(joint, usable, False)


def _expand(values: np.ndarray, kept: np.ndarray, fill: float) -> np.ndarray:
    """Put ``values`` at the ``kept`` positions of a longer array, and ``fill`` at the others."""
    if kept.all():
        return values
    result = np.full((len(kept), *values.shape[1:]), fill, values.dtype)
    result[kept] = values
    return result


def _restrict_target(estimator: Estimator, kept: np.ndarray) -> Estimator:
    target = estimator.target
    return estimator if isinstance(target, str) else replace(estimator, target=target[np.ix_(kept, kept)])


def _unit_estimate(series: int, days: int) -> Estimate:
    return Estimate(np.zeros(series), np.zeros((series, 1)), np.ones(series), np.zeros(days))


def _robust_estimate(
    values: np.ndarray, estimator: Estimator, find_axes: AxesFinder
) -> tuple[Estimate, np.ndarray]:
    """Standardise ``values`` in place, estimate, and return to their units."""
    median = median_of_rows(values)
    values -= median[:, None]
    scale, zero = replace_zero_scales(values, location_and_scale(values, estimator.scale)[1])
    values /= np.where(scale > 0, scale, 1)[:, None]
    joint = ~zero & (2 * np.isnan(values).sum(axis=1) < values.shape[1])

    if joint.any():
        part = _joint_estimate(
            values if joint.all() else values[joint], _restrict_target(estimator, joint), find_axes
        )
    else:
        part = _unit_estimate(0, values.shape[1])
    return replace(
        part,
        center=median + scale * _expand(part.center, joint, 0),
        factor=scale[:, None] * _expand(part.factor, joint, 0),
        diagonal=scale**2 * _expand(part.diagonal, joint, 1),
        squared_distance=part.squared_distance + np.nansum(values[~joint] ** 2, axis=0),
    ), joint


def _joint_estimate(values: np.ndarray, estimator: Estimator, find_axes: AxesFinder) -> Estimate:
    """COM, OGK or MRCD of standardised ``values`` (series, day)."""
    scale, target = estimator.scale, estimator.target
    if estimator.method != "mrcd":
        # COM's further passes would take the eigenvectors of E Gamma E' in place of E. On standardised
        # series those are E again, so the first pass is already the result of any number of them.
        return estimate_along(find_axes(values, scale), values, scale)

    size = max(int(estimator.subset_fraction * values.shape[1]), 2)
    filled = np.nan_to_num(values)
    if isinstance(target, str) and target == "identity":
        return mrcd.mrcd(filled, starting_subsets(filled, find_axes(values, scale), scale, size))
    root = mrcd.symmetric_root(mrcd.equicorrelation(filled) if isinstance(target, str) else target)
    sphered = linalg.solve(root, filled, assume_a="pos")
    standardised = (sphered - median_of_rows(sphered)[:, None]) / positive_scales(sphered, scale)[1][:, None]
    starts = starting_subsets(standardised, find_axes(standardised, scale), scale, size)
    return mrcd.towards_target(mrcd.mrcd(sphered, starts), root)
