"""Agreement with R's robustbase and rrcov, from the outputs that tests/fixtures/scatter/make.R saved."""

from pathlib import Path

import numpy as np
import pytest

import robustdask as rd
from robustdask.kernels.scatter import mrcd
from robustdask.kernels.scatter.scales import location_and_scale
from tests.scatter_data import assert_estimate, labelled


@pytest.fixture(params=["few_series", "many_series"])
def r(request):
    text = (Path(__file__).parents[1] / "fixtures" / "scatter" / f"{request.param}.csv").read_text()
    results = {name: np.array(values, float) for name, *values in (line.split(",") for line in text.split())}
    results["data"] = results["data"].reshape(results["shape"].astype(int))
    return results


def estimate_of(r, name):
    upper = np.zeros((len(r["data"]),) * 2)
    upper[np.triu_indices_from(upper)] = r[f"{name}_cov"]
    return r[f"{name}_center"], upper + np.triu(upper, 1).T, r[f"{name}_distance"]


def qn_ratio(r):
    """Ours over R's: the same for every series, because only the small-sample corrections differ."""
    ratio = location_and_scale(r["data"], "qn")[1] / r["qn"]
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-6)
    return ratio[0]


def test_tau_is_scale_tau2(r):
    expected = r["tau_location"], r["tau_scale"]
    np.testing.assert_allclose(location_and_scale(r["data"], "tau"), expected, rtol=1e-9)


def test_qn_differs_by_the_small_sample_correction(r):
    assert qn_ratio(r) == pytest.approx(1, abs=0.003)


def test_com_is_cov_comed_on_series_divided_by_their_mad(r):
    panel = labelled(r["data"] / location_and_scale(r["data"], "mad")[1][:, None])
    center, covariance, distance = estimate_of(r, "com")
    # R rounds the MAD's consistency factor to 1.4826.
    assert_estimate(rd.scatter(panel), center, covariance / 1.4826**2, distance * 1.4826, 1e-7)
    assert_estimate(rd.scatter(panel, scale="nmad"), center, covariance, distance, 1e-5)


def test_ogk_is_cov_ogk(r):
    assert_estimate(rd.scatter(labelled(r["data"]), method="ogk"), *estimate_of(r, "ogk"), 1e-7)


def test_ogk_with_qn_is_cov_ogk_up_to_the_correction(r):
    center, covariance, distance = estimate_of(r, "ogk_qn")
    result = rd.scatter(labelled(r["data"]), method="ogk", scale="qn")
    assert_estimate(result, center, covariance * qn_ratio(r) ** 2, distance / qn_ratio(r), 1e-5)


def test_mrcd_finds_the_subset_of_cov_mrcd(r):
    result = rd.scatter(labelled(r["data"]), method="mrcd", scale="qn")
    np.testing.assert_array_equal(np.flatnonzero(result["subset"]), r["mrcd_subset"])
    # With more series than days the starts differ: R's use an arbitrary basis of a null space.
    series, days = r["shape"]
    assert result.attrs["rho"] == pytest.approx(r["mrcd_rho"][0], rel=0.005 if series < days else 0.05)
    assert_estimate(result, *estimate_of(r, "mrcd"), 1e-3 if series < days else 0.025)


def test_from_the_same_start_and_scales_mrcd_is_cov_mrcd(r):
    standardised = r["data"] / r["qn"][:, None]
    found = mrcd.mrcd(standardised, [np.arange(len(r["mrcd_subset"]))])
    center, covariance, distance = estimate_of(r, "mrcd_from_first_days")
    # R finds rho by a root search with a tolerance of about 1e-4.
    assert found.rho == pytest.approx(r["mrcd_from_first_days_rho"][0], abs=1e-4)
    np.testing.assert_allclose(found.center * r["qn"], center, rtol=1e-8)
    np.testing.assert_allclose(np.sqrt(found.squared_distance), distance, rtol=5e-4)
    ours = found.factor @ found.factor.T + np.diag(found.diagonal)
    np.testing.assert_allclose(ours, covariance / np.outer(r["qn"], r["qn"]), atol=5e-4)


@pytest.mark.parametrize("r", ["few_series"], indirect=True)
def test_mrcd_with_a_target_finds_the_subset_of_cov_mrcd(r):
    target = np.where(np.eye(len(r["data"])), 1, r["mrcd_equicorrelation_target"])
    result = rd.scatter(labelled(r["data"]), method="mrcd", scale="qn", target=target)
    np.testing.assert_array_equal(np.flatnonzero(result["subset"]), r["mrcd_equicorrelation_subset"])
    assert_estimate(result, *estimate_of(r, "mrcd_equicorrelation"), 0.015)
