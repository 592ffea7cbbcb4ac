"""Panels for the tests of the scatter estimators."""

import numpy as np

from robustdask.store.panel import make_dataset


def correlated(series, days, seed=0):
    """Two common factors, unequal units and a tenth of the days shifted; (series, day)."""
    rng = np.random.default_rng(seed)
    values = rng.normal(0.5, 1, (series, 2)) @ rng.normal(size=(2, days)) + rng.normal(size=(series, days))
    values[:, rng.choice(days, days // 10, replace=False)] += rng.normal(3, 6, (series, days // 10))
    return values * np.exp(rng.normal(2, 1, (series, 1))) + 100


def labelled(values):
    return make_dataset(values, [f"{index:04}" for index in range(len(values))], "2024-01-01")["balance"]


def assert_estimate(result, center, covariance, distance, tolerance=1e-8):
    """Compare in units of each series' scale."""
    unit = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((result["center"].values - center) / unit, 0, atol=tolerance)
    np.testing.assert_allclose(
        (result["covariance"].values - covariance) / np.outer(unit, unit), 0, atol=tolerance
    )
    np.testing.assert_allclose(result["distance"].values, distance, rtol=tolerance)
