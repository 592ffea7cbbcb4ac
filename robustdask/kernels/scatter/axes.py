"""The eigen step of COM and OGK: a robust location and scale along each eigenvector of a pairwise matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustdask.kernels.scatter.scales import location_and_scale, replace_zero_scales

# In standardised units. Duplicate series leave directions with no spread; this keeps the scatter definite.
LEAST_SCALE = 1e-4
# Streaming multiplies the matrix by KRYLOV_BLOCK vectors in each pass, and keeps LEADING_AXES eigenvectors.
KRYLOV_BLOCK, KRYLOV_PASSES, LEADING_AXES = 64, 6, 32
_MEDIAN_STEPS, _MEDIAN_TOLERANCE = 100, 1e-6
_NORMAL_POINTS = special.ndtri((np.arange(32) + 0.5) / 32)


@dataclass(frozen=True)
class Estimate:
    """A centre, the scatter ``factor @ factor.T + diag(diagonal)`` and each day's squared distance."""

    center: np.ndarray
    factor: np.ndarray
    diagonal: np.ndarray
    squared_distance: np.ndarray
    rho: float | None = None
    subset: np.ndarray | None = None


def all_axes(matrix: np.ndarray) -> np.ndarray:
    """The eigenvectors of a symmetric matrix as columns, largest eigenvalue first."""
    return np.ascontiguousarray(np.linalg.eigh(matrix)[1][:, ::-1])


def leading_axes(multiply: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """The leading eigenvectors of a symmetric matrix known only through its products, by block Lanczos.

    The matrix is a robust covariance of ``values`` (series, day), so mixtures of the days start the search
    near its answer. At most half of the eigenvectors are returned.
    """
    size = len(values)
    block = min(KRYLOV_BLOCK, size)
    width = block * min(KRYLOV_PASSES, size // block)
    mixtures = np.random.default_rng(0).standard_normal((values.shape[1], block))
    vectors = np.nan_to_num(np.tanh(values), copy=False) @ mixtures
    basis, projected = np.empty((size, width), order="F"), np.zeros((width, width))
    for start in range(0, width, block):
        stop = start + block
        basis[:, start:stop] = vectors
        # Householder's QR stays orthogonal where Gram-Schmidt fails: when a block adds nothing new.
        basis[:, start:stop] = vectors = np.linalg.qr(basis[:, :stop])[0][:, start:]
        vectors = multiply(np.ascontiguousarray(vectors))
        projected[start:stop, :stop] = vectors.T @ basis[:, :stop]
    return basis @ all_axes(projected)[:, : min(LEADING_AXES, size // 2)]


def positive_scales(rows: np.ndarray, scale: str) -> tuple[np.ndarray, np.ndarray]:
    """The location and scale of each standardised row, with no scale below ``LEAST_SCALE``."""
    location, spread = location_and_scale(rows, scale)
    return location, np.maximum(replace_zero_scales(rows - location[:, None], spread)[0], LEAST_SCALE)


def estimate_along(axes: np.ndarray, values: np.ndarray, scale: str) -> Estimate:
    """``E diag(s^2(Z)) E'`` and the centre ``E m(Z)``, where ``Z = E' values`` and E is ``axes``.

    ``values`` is standardised, (series, day); a missing cell counts as 0. If there are fewer axes than
    series, what they leave over is given a diagonal scatter.
    """
    values = np.nan_to_num(values)
    projections = axes.T @ values
    location, spread = positive_scales(projections, scale)
    center, factor = axes @ location, axes * spread
    if axes.shape[1] == len(values):
        distance = np.square((projections - location[:, None]) / spread[:, None]).sum(axis=0)
        return Estimate(center, factor, np.zeros(len(values)), distance)

    remainder = axes @ -projections
    remainder += values
    # The other eigenvectors each mix many series, and medians along such mixtures average out at the
    # spatial median. Each series' own median is far from that if the series is skewed.
    center += spatial_median(remainder)
    remainder_scale = _remainder_scales(remainder, scale)[:, None]
    del remainder
    values -= center[:, None]
    values /= remainder_scale
    directions, lengths, _ = np.linalg.svd(factor / remainder_scale, full_matrices=False)
    along = directions.T @ values
    values -= directions @ along
    distance = np.einsum("it,it->t", values, values) + (1 / (1 + lengths**2)) @ along**2
    return Estimate(center, factor, remainder_scale[:, 0] ** 2, distance)


def _remainder_scales(remainder: np.ndarray, scale: str) -> np.ndarray:
    """Each series' own scale, times the common factor that gives mixtures of many series a scale of one.

    Mixing spreads a heavy tail into the scale, as the eigenvectors that were left out would have done.
    On each day a random mixture is normal, with the series' mean square as its variance.
    """
    location, series_scale = positive_scales(remainder, scale)
    remainder -= location[:, None]
    remainder /= series_scale[:, None]
    size = np.sqrt(np.einsum("it,it->t", remainder, remainder) / len(remainder))
    mixtures = np.outer(size, _NORMAL_POINTS).reshape(1, -1)
    return np.maximum(series_scale * location_and_scale(mixtures, scale)[1], LEAST_SCALE)


def spatial_median(values: np.ndarray) -> np.ndarray:
    """The point of least total distance to the days of ``values`` (series, day), by Weiszfeld's steps."""
    squares, point = np.einsum("it,it->t", values, values), np.zeros(len(values))
    for _ in range(_MEDIAN_STEPS):
        distance = np.sqrt(np.maximum(squares - 2 * point @ values + point @ point, LEAST_SCALE**2))
        previous, point = point, values @ (1 / distance) / (1 / distance).sum()
        if np.abs(point - previous).max() < _MEDIAN_TOLERANCE:
            break
    return point
