import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError
from tests import panels
from tests.reference import features as reference


def assert_matches_reference(fit):
    table = rd.features(fit)["features"].to_pandas()
    assert table.shape[1] == 69
    for series, row in table.iterrows():
        one = fit.sel(series=series)
        expected = reference.residual_features(one["residual"].values)
        expected |= reference.trend_features(one["coef"].to_series())
        pd.testing.assert_series_equal(
            row, pd.Series(expected), check_names=False, check_like=True, rtol=1e-8, atol=1e-9
        )


@pytest.mark.parametrize("n_days", [40, 128, 365, 730])
def test_features_match_numpy_and_scipy(n_days):
    values = np.vstack([panels.noisy(4, n_days), panels.staircases(4, n_days)])
    values[1, :9] = values[2, 3::7] = values[5, -11:] = values[6, 10:17] = np.nan
    values[3, 20] += 1e9
    assert_matches_reference(rd.lte(panels.dataset(values)).compute())


def test_tied_residuals_match():
    fit = rd.lte(panels.dataset(panels.noisy(6, 201))).compute()
    assert_matches_reference(fit.assign(residual=fit["residual"].round()))


def test_real_accounts_match(real_data):
    assert_matches_reference(rd.lte(panels.berka(real_data).isel(day=slice(-730, None))).compute())


def test_left_out_accounts_are_nan_and_exact_fits_are_zero():
    values = panels.noisy(3)
    values[0], values[1] = np.nan, np.arange(400)
    table = rd.features(rd.lte(panels.dataset(values)))["features"].to_pandas()
    assert table.iloc[0].isna().all() and table.iloc[1:].notna().all(axis=None)
    assert (table.loc["a1", "mean":"periodogram_monthly"] == 0).all()
    assert table.loc["a1", "trend_t"] == pytest.approx(1)


def test_features_are_lazy_and_ignore_layout(no_compute):
    fit = rd.lte(panels.dataset(panels.staircases(9))).compute()
    with no_compute():
        lazy = rd.features(fit.transpose().chunk(series=2, day=90, term=3))
    whole = rd.features(fit)
    xr.testing.assert_identical(lazy.compute(), whole.compute())
    np.testing.assert_array_equal(rd.features(fit.sel(series="a4"))["features"][0], whole["features"][4])


def test_features_follow_the_trend():
    fit = rd.lte(panels.dataset(panels.noisy(2)), degree=1, periods=(30,))
    table = rd.features(fit)["features"].to_pandas()
    assert list(table.columns[62:]) == ["trend_1", "trend_t", "amplitude_30", "phase_30"]
    np.testing.assert_allclose(table["amplitude_30"], 4, atol=0.5)
    assert rd.features(rd.lte(panels.dataset(panels.noisy(2)), periods=())).sizes["feature"] == 65


def test_balances_are_refused():
    with pytest.raises(InputError, match="lte"):
        rd.features(panels.dataset(panels.noisy(2)))
