"""The minimum regularised covariance determinant (Boudt, Rousseeuw, Vanduffel and Verdonck 2020)."""

import statistics
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from robustdask.kernels.scatter.axes import Estimate
from robustdask.kernels.scatter.mrcd_starts import nearest_days, unit_rows

MAX_CONDITION = 50
# A subset that is well conditioned at the start may turn singular on the way, so some weight is always kept.
_LEAST_RHO = 1e-6
# Boudt et al., step 3.4: up to this, the most demanding start decides rho; beyond it, the median start.
# Of the two middle starts, the lower gives the rho that the implementation in R reports.
_SMALL_RHO = 0.1
_MOST_STEPS = 200
# An equicorrelation target keeps its least eigenvalue above this.
_LEAST_TARGET_EIGENVALUE = 0.01


@dataclass(frozen=True)
class _SubsetFit:
    subset: np.ndarray
    log_determinant: float
    squared_distance: np.ndarray


def consistency_factor(series: int, share: float) -> float:
    """What makes the covariance of the central ``share`` of normal days consistent."""
    return float(share / stats.chi2.cdf(stats.chi2.ppf(share, series), series + 2))


def mrcd(values: np.ndarray, starts: list[np.ndarray]) -> Estimate:
    """Minimise ``det(rho I + (1 - rho) c cov(H))`` over subsets H of the days of ``values`` (series, day).

    The ``starts`` set the size of H and decide rho. Concentration steps refine those that rho makes well
    conditioned.
    """
    (series, days), size = values.shape, len(starts[0])
    weight = consistency_factor(series, size / days) / (size - 1)
    # The days span at most as many directions as there are days. Turning those onto the first coordinates
    # keeps every distance and scales every determinant alike, so no step depends on the number of series.
    spanned = np.asarray(np.linalg.qr(values, mode="r")) if series > days else values

    needed = np.array([_least_rho(_centred_subset(spanned, start) * weight**0.5) for start in starts])
    rho = needed.max() if needed.max() <= _SMALL_RHO else max(_SMALL_RHO, statistics.median_low(needed))
    weight *= 1 - rho
    distinct = {start.tobytes(): start for start, need in zip(starts, needed, strict=True) if need <= rho}
    fits = [_concentrate(spanned, start, rho, weight) for start in distinct.values()]
    best = min(fits, key=lambda fit: fit.log_determinant)
    return Estimate(
        center=values[:, best.subset].mean(axis=1),
        factor=_centred_subset(values, best.subset) * weight**0.5,
        diagonal=np.full(series, rho),
        squared_distance=best.squared_distance,
        rho=float(rho),
        subset=np.isin(np.arange(days), best.subset),
    )


def _centred_subset(values: np.ndarray, subset: np.ndarray) -> np.ndarray:
    chosen = values[:, subset]
    return chosen - chosen.mean(axis=1, keepdims=True)


def _least_rho(root: np.ndarray) -> float:
    """The least rho that gives ``rho I + (1 - rho) root root'`` a condition number of MAX_CONDITION."""
    singular = root.shape[0] >= root.shape[1]
    eigenvalues = np.linalg.eigvalsh(root.T @ root if singular else root @ root.T)
    excess = max(eigenvalues[-1] - (0 if singular else MAX_CONDITION * eigenvalues[0]), 0)
    return float(np.clip(excess / (excess + MAX_CONDITION - 1), _LEAST_RHO, 1 - np.finfo(float).eps))


def _fit_subset(values: np.ndarray, subset: np.ndarray, rho: float, weight: float) -> _SubsetFit:
    deviations = values - values[:, subset].mean(axis=1, keepdims=True)
    chosen = deviations[:, subset]
    scatter = weight * (chosen @ chosen.T)
    scatter[np.diag_indices_from(scatter)] += rho
    root = np.linalg.cholesky(scatter)
    sphered = linalg.solve_triangular(root, deviations, lower=True, check_finite=False)
    return _SubsetFit(subset, 2 * np.log(np.diag(root)).sum(), np.square(sphered).sum(axis=0))


def _concentrate(values: np.ndarray, subset: np.ndarray, rho: float, weight: float) -> _SubsetFit:
    """Replace the subset by the days nearest to it, until it stays the same."""
    for _ in range(_MOST_STEPS):
        fit = _fit_subset(values, subset, rho, weight)
        subset = nearest_days(fit.squared_distance, len(subset))
        if np.array_equal(subset, fit.subset):
            break
    return fit


def equicorrelation(values: np.ndarray) -> np.ndarray:
    """The target in which every pair of series has their average correlation, estimated from ranks."""
    series = len(values)
    if series == 1:
        return np.ones((1, 1))
    ranks = unit_rows(stats.rankdata(values, axis=1))
    # At the normal, a rank correlation r goes with a correlation of 2 sin(pi r / 6).
    target = 2 * np.sin(np.pi / 6 * (ranks @ ranks.T))
    average = (target.sum() - target.trace()) / (series * (series - 1))
    most = 1 - _LEAST_TARGET_EIGENVALUE
    target.fill(np.clip(average, -most / (series - 1), most))
    np.fill_diagonal(target, 1)
    return target


def symmetric_root(target: np.ndarray) -> np.ndarray:
    """``target^(1/2)``. Unlike ``Q Lambda^(1/2)``, it is unique when eigenvalues repeat."""
    eigenvalues, vectors = np.linalg.eigh(target)
    return (vectors * np.sqrt(eigenvalues)) @ vectors.T


def towards_target(estimate: Estimate, root: np.ndarray) -> Estimate:
    """Turn an estimate for ``root^-1 values`` into one for ``values``."""
    factor = np.hstack([root @ estimate.factor, root * np.sqrt(estimate.diagonal)])
    return replace(estimate, center=root @ estimate.center, factor=factor, diagonal=np.zeros(len(root)))
