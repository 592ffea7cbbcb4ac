"""The lazy steps: screen, lte, har and subset."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError
from robustdask.store.schema import Status
from tests import panels
from tests.reference import procedure


def names(status):
    return [Status(code).name.lower() for code in status.values]


@pytest.mark.parametrize("rules", [{}, {"min_changes": 40, "dormant_days": 25, "edge_days": 5}])
def test_screening_matches_numpy(rules):
    balances = rd.simulate(400, 500, seed=1)
    expected = [procedure.screening_status(row, **rules) for row in balances["balance"].values]
    assert names(rd.screen(balances, rd.Screening(**rules))["status"]) == expected
    assert {"ok", "dormant", "closed_at_end", "not_open_at_start"} <= set(expected)


def test_screening_bounds_are_the_papers():
    def account(change_days):
        return 1.0 + np.isin(np.arange(730), change_days).cumsum()

    spread = np.linspace(1, 729, 103).astype(int)
    rows = [account(spread), account(spread[1:]), account(range(200, 730)), account(range(201, 730))]
    assert names(rd.screen(panels.dataset(np.array(rows)))["status"]) == [
        "ok",
        "few_changes",
        "ok",
        "dormant",
    ]


def test_each_odd_account_gets_a_status():
    values = panels.noisy(6)
    values[1], values[2, 9], values[3, 15:], values[4], values[5, :350] = np.nan, np.inf, np.nan, 7, 7
    fit = rd.lte(panels.dataset(values)).compute()
    assert names(fit["status"]) == ["ok", "no_data", "not_finite", "too_short", "constant", "exact_fit"]
    assert fit["residual"].isnull().all("day").values.tolist() == [False, True, True, True, True, False]


def test_coefficients_are_in_the_papers_basis():
    coef = np.array([5e4, -3, 0.01, 20, -10, 300, 150])
    fit = rd.lte(panels.dataset(procedure.regressors(730) @ coef))
    np.testing.assert_allclose(fit["coef"].values[0], coef, rtol=1e-8)


def test_the_steps_compute_nothing_and_give_detects_scores(no_compute):
    balances = rd.simulate(70, 300)
    with no_compute():
        scored = rd.har(rd.lte(rd.screen(balances)))
    expected = rd.detect(balances).dataset[["phi", "score", "score_diff"]]
    xr.testing.assert_equal(scored, expected.drop_vars(set(expected.coords) - set(scored.coords)))


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.transpose(),
        lambda data: data.chunk(series=3, day=50),
        lambda data: data.isel(day=slice(None, None, -1)),
        lambda data: data["balance"],
    ],
)
def test_any_layout_gives_the_same_fit(change):
    balances = panels.dataset(panels.staircases(7))
    xr.testing.assert_equal(rd.lte(change(balances)), rd.lte(balances))


def test_one_selected_account_works():
    balances = rd.screen(panels.dataset(panels.staircases(3)))
    xr.testing.assert_equal(rd.lte(balances.sel(series="a1")), rd.lte(balances).sel(series=["a1"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.rename(balance="saldo"), 'no variable "balance"'),
        (lambda data: data.rename(day="time"), "dimensions series and day"),
        (lambda data: data.drop_vars("day"), "must be a date"),
        (lambda data: data.assign_coords(series=["x", "x"]), '"x" appears more than once'),
        (lambda data: data.isel(day=[0, 0, 1]), "2022-01-01 appears more than once"),
        (lambda data: data.astype(str), "must hold numbers"),
        (lambda data: data.isel(day=slice(10)), "Too few days"),
        (lambda data: data.isel(series=[]), "empty"),
        (lambda data: pd.DataFrame(), "not DataFrame"),
    ],
)
def test_unusable_data_names_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        rd.lte(change(panels.dataset(panels.noisy(2))))


def test_a_sample_depends_on_ids_and_seed_alone():
    balances = rd.simulate(500, 90)

    def drawn(data, size, seed):
        return set(rd.subset(data, sample=size, seed=seed)["series"].values)

    assert (
        drawn(balances, 50, 0)
        == drawn(balances.isel(series=slice(None, None, -1)), 50, 0)
        < drawn(balances, 90, 0)
    )
    assert len(drawn(balances, 50, 0) & drawn(balances, 50, 1)) < 20


def test_an_unknown_id_is_named():
    with pytest.raises(InputError, match='"nobody"'):
        rd.subset(rd.simulate(5, 90), ids=["A0000001", "nobody"])


def test_the_sample_check_tells_a_biased_sample_from_a_random_one():
    balances = rd.simulate(800, model="paper")[["balance"]].compute()
    means = balances["balance"].mean("day").values
    fair = rd.compare_sample(rd.subset(balances, sample=200), balances)
    biased = rd.compare_sample(balances.isel(series=np.argsort(means)[:200]), balances)
    assert fair["distance"].max() < fair.attrs["chance"]
    assert biased["distance"].sel(feature="mean") == pytest.approx(0.75)
    found = fair["percentiles"].sel(feature="mean", group="population")
    np.testing.assert_allclose(found, np.quantile(means, found["quantile"]))


def test_a_subset_by_id_keeps_every_row_of_an_id_that_the_data_repeats():
    data = xr.DataArray(np.arange(4.0), coords={"series": ["a", "b", "a", "c"]})
    assert rd.subset(data, ids=["c", "a"]).values.tolist() == [0, 2, 3]
