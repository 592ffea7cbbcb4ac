"""The six deterministic starting subsets of Hubert, Rousseeuw and Verdonck (2012)."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from robustdask.kernels.scatter.axes import LEAST_SCALE, positive_scales
from robustdask.kernels.scatter.scales import median_of_rows

# An eigenvalue below this share of the largest is rounding error, and its eigenvector is arbitrary.
_NULL = 1e-11


def starting_subsets(values: np.ndarray, ogk_axes: np.ndarray, scale: str, size: int) -> list[np.ndarray]:
    """For each of six rough scatters of standardised ``values`` (series, day), its ``size`` nearest days."""
    axes = [*map(_principal_axes, _rough_scatter_roots(values)), ogk_axes]
    return [nearest_days(_squared_distances(values, start_axes, scale, size), size) for start_axes in axes]


def nearest_days(distances: np.ndarray, size: int) -> np.ndarray:
    """The positions of the ``size`` least distances, in order of day. Ties go to the earlier day."""
    return np.sort(np.argsort(distances, kind="stable")[:size])


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Rows centred and scaled so that their inner products are correlations."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), LEAST_SCALE)


def _rough_scatter_roots(values: np.ndarray) -> Iterator[np.ndarray]:
    """The first five scatters, each as a matrix Y that stands for ``Y @ Y.T``."""
    days = values.shape[1]
    ranks, norms = stats.rankdata(values, axis=1), np.linalg.norm(values, axis=0)
    yield unit_rows(np.tanh(values))
    yield unit_rows(ranks)
    yield unit_rows(special.ndtri((ranks - 1 / 3) / (days + 1 / 3)))
    yield values / np.maximum(norms, LEAST_SCALE)
    central = values[:, nearest_days(norms, (days + 1) // 2)]
    yield central - central.mean(axis=1, keepdims=True)


def _principal_axes(root: np.ndarray) -> np.ndarray:
    """The eigenvectors of ``root @ root.T`` outside its null space, from the smaller of the two products."""
    tall = root.shape[0] > root.shape[1]
    variances, vectors = np.linalg.eigh(root.T @ root if tall else root @ root.T)
    kept = variances > _NULL * variances[-1]
    return root @ (vectors[:, kept] / np.sqrt(variances[kept])) if tall else vectors[:, kept]


def _squared_distances(values: np.ndarray, axes: np.ndarray, scale: str, size: int) -> np.ndarray:
    """Distances under robust scales along ``axes``, from the median of the sphered data."""
    projections = axes.T @ values
    sphered = projections / positive_scales(projections, scale)[1][:, None]
    center = axes.T @ median_of_rows(axes @ sphered)
    distances = np.square(sphered - center[:, None]).sum(axis=0)
    others = len(values) - axes.shape[1]
    if others:
        # No basis of the remaining directions is special, so they share one scale.
        remainder = values - axes @ projections
        squares = np.square(remainder - median_of_rows(remainder)[:, None]).sum(axis=0)
        distances += squares / max(np.sort(squares)[size - 1] / others, LEAST_SCALE**2)
    return distances
