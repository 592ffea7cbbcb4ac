"""FEAU, the paper's non-robust benchmark: the mean and covariance of standardised features."""

import numpy as np
from scipy import linalg

from robustdask.kernels.scatter.axes import Estimate

# A feature that varies less than this share of its size, or a direction that much shorter than the
# longest, is rounding error.
_ROUNDING = 1e-10


def feau(rows: np.ndarray) -> Estimate:
    """Take the features of ``rows`` (series, day) as the observations, and their mean and covariance.

    Each feature is first standardised across the series. Six observations give a scatter of rank five at
    most, so distances use its pseudo-inverse. A missing cell adds nothing to a distance.
    """
    features = _features(rows)
    spread = features.std(axis=0)
    varies = spread > _ROUNDING * np.abs(features).max(axis=0)
    features = (features - features.mean(axis=0)) / np.where(varies, spread, np.inf)
    center = features.mean(axis=1)
    factor = (features - center[:, None]) / np.sqrt(features.shape[1] - 1)
    along = linalg.pinv(factor, rtol=_ROUNDING) @ np.nan_to_num(rows - center[:, None], copy=False)
    return Estimate(center, factor, np.zeros(len(rows)), np.square(along).sum(axis=0))


def _features(rows: np.ndarray) -> np.ndarray:
    """Mean, standard deviation, skewness, kurtosis, median and interquartile range, (series, 6)."""
    mean, deviation = np.nanmean(rows, axis=1), np.nanstd(rows, axis=1)
    varies = deviation > _ROUNDING * np.abs(mean)
    z = (rows - mean[:, None]) / np.where(varies, deviation, np.inf)[:, None]
    squares = z * z
    quantile = np.nanquantile if np.isnan(rows).any() else np.quantile
    lower, median, upper = quantile(rows, [0.25, 0.5, 0.75], axis=1)
    skewness, kurtosis = np.nanmean(squares * z, axis=1), np.nanmean(squares * squares, axis=1)
    return np.column_stack([mean, deviation, skewness, kurtosis, median, upper - lower])
