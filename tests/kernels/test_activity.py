import numpy as np
import pandas as pd
import pytest

from robustdask.kernels.activity import LARGEST_BALANCE, measure_activity


def activity_in_numpy(row, edge_days):
    with np.errstate(invalid="ignore"):
        changed = np.abs(row[1:] - pd.Series(row).ffill().to_numpy()[:-1]) > 0
    flat_runs = np.diff(np.flatnonzero(np.r_[True, changed, True])) - 1
    is_open = np.abs(row) > 0
    counted = ~np.isnan(row), np.abs(row) > LARGEST_BALANCE, changed
    return [*map(np.sum, counted), flat_runs.max(), is_open[:edge_days].sum(), is_open[-edge_days:].sum()]


@pytest.mark.parametrize("n_days", [1, 8, 9, 17, 200])
def test_the_counts_match_numpy(n_days):
    rng, shape = np.random.default_rng(n_days), (300, n_days)
    balance = np.cumsum(rng.normal(size=shape) * (rng.random(shape) < rng.random((300, 1)) ** 3), axis=1)
    for value, rows in ((np.nan, slice(150)), (np.inf, slice(130, 170)), (-1e31, slice(160, 180))):
        balance[rows][rng.random(shape)[rows] < 0.05] = value
    balance[:20, : n_days // 2], balance[20] = np.nan, np.nan
    expected = [activity_in_numpy(row, 5) for row in balance]
    np.testing.assert_array_equal(np.transpose(measure_activity(balance, 5)), expected)
