import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import robustdask as rd
from robustdask import execution
from robustdask.errors import InputError
from robustdask.simulation import simulate as module
from tests.reference.accounts import signature

both_models = pytest.mark.parametrize("model", ["bank", "paper"])


def positions(data, events):
    rows = data.get_index("series").get_indexer(events["series"])
    return rows, data.get_index("day").get_indexer(events["day"])


@both_models
def test_panel_is_the_clean_one_plus_exactly_the_true_events(model):
    clean = rd.simulate(200, 400, model=model, contamination=0)["balance"].values
    data = rd.simulate(200, 400, model=model, contamination=0.5, events_per_account=3, size=2.5)
    events = rd.true_events(data)
    rows, days = positions(data, events)
    expected = clean.copy()
    for row, day, event in zip(rows, days, events.itertuples(), strict=True):
        expected[row] += event.effect * signature(event.type, day, 400)

    np.testing.assert_allclose(data["balance"], expected, atol=0.02 if model == "bank" else 1e-8, rtol=0)
    deviation = np.nanstd(clean[rows], axis=1, ddof=1)
    np.testing.assert_allclose(events["effect"], events["sign"] * 2.5 * deviation, atol=0.006, rtol=0)
    assert len(events) == 300
    assert len(events.groupby(["type", "sign"])) == 6
    assert np.diff(days.reshape(-1, 3)).min() >= 20


@pytest.mark.slow
@settings(max_examples=25)
@given(days=st.integers(2, 400), crowding=st.floats(0, 1), seed=st.integers(0, 2**70))
def test_events_fall_on_distinct_days_while_the_account_is_open(days, crowding, seed):
    count = max(1, int(crowding * (days // 10)))
    data = rd.simulate(64, days, seed=seed, contamination=1, events_per_account=count).compute()
    clean = rd.simulate(64, days, seed=seed, contamination=0)["balance"].values
    events = rd.true_events(data)
    rows, columns = positions(data, events)
    assert len(events) == count * (np.nanmax(clean, axis=1) > np.nanmin(clean, axis=1)).sum()
    assert (columns > 0).all() and not events.duplicated(["series", "day"]).any()
    assert np.isfinite(clean[rows, columns] + clean[rows, columns - 1]).all()
    np.testing.assert_array_equal(np.isnan(data["balance"]), np.isnan(clean))


def test_a_fixed_day_skips_accounts_that_are_not_open():
    data = rd.simulate(300, contamination=1, event_day=80, sign=-1, kinds="AO").compute()
    events = rd.true_events(data)
    is_open = data["balance"][:, 78:80].notnull().all("day").values
    assert 0 < is_open.sum() < 300
    assert list(events["series"]) == list(data.get_index("series")[is_open])
    assert set(zip(events["day"], events["type"], events["sign"], strict=True)) == {
        (data.get_index("day")[79], "AO", -1)
    }


@pytest.mark.parametrize(
    ("series", "share", "count"), [(600, 0.4, 240), (100, 0.07, 7), (3, 0.01, 1), (50, 0, 0)]
)
def test_the_contaminated_share_is_exact(series, share, count):
    events = rd.true_events(rd.simulate(series, 40, model="paper", contamination=share))
    assert len(events) == count
    assert list(events) == ["series", "day", "type", "sign", "effect"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "small", "large"), [("bank", 70, 5000), ("paper", 70, 600), ("paper", 3001, 9000)]
)
def test_an_account_does_not_depend_on_the_panels_size(model, small, large):
    one, other = (rd.simulate(series, 60, model=model).isel(series=slice(small)) for series in (small, large))
    xr.testing.assert_identical(one, other)


@both_models
def test_values_do_not_depend_on_blocks_or_workers(model, monkeypatch, scheduler_address):
    with execution.using(workers=1):
        expected = rd.simulate(700, 90, model=model).compute()
    monkeypatch.setattr(module, "series_per_block", lambda *_: 64)
    data = rd.simulate(700, 90, model=model)
    assert data["balance"].data.numblocks == (11, 1)
    for where in ({"workers": 3}, {"scheduler": scheduler_address}):
        with execution.using(**where):
            xr.testing.assert_identical(data.compute(), expected)
            pd.testing.assert_frame_equal(rd.true_events(data), rd.true_events(expected))


@both_models
def test_no_two_accounts_or_seeds_share_values(model):
    panels = [rd.simulate(200, model=model, seed=seed)["balance"].values for seed in (0, 1)]
    assert len(np.unique(np.nanmean(np.vstack(panels), axis=1))) == 400


@pytest.mark.slow
def test_the_papers_full_size_is_lazy_with_a_small_graph(no_compute):
    with no_compute():
        data = rd.simulate(2_636_027)
    assert data["balance"].data.chunksize == (4096, 730)
    assert len(pickle.dumps(data.__dask_graph__())) < 200_000
    assert data.get_index("series")[-1] == "A2636026"


def test_task_names_follow_the_arguments():
    changes = [{}, {"seed": 1}, {"days": 99}, {"model": "paper"}, {"first_day": "2020-01-01"}, {"size": 2}]
    names = [rd.simulate(10, **change)["balance"].data.name for change in changes * 2]
    assert names[: len(changes)] == names[len(changes) :]
    assert len(set(names)) == len(changes)


def test_listing_events_simulates_each_selected_block_once(monkeypatch):
    starts, bank_block = [], module.bank_block
    monkeypatch.setattr(module, "bank_block", lambda *args: starts.append(args[1].start) or bank_block(*args))
    rd.true_events(rd.simulate(20_000, 30).isel(series=slice(5000)))
    assert sorted(starts) == [0, 4096]


def test_the_truth_survives_selection():
    data = rd.simulate(100, contamination=0.5, events_per_account=2)
    events = rd.true_events(data)
    first_day = events["day"][0]
    for part, kept in [
        (
            data.sel(series=["A0000004", "A0000005", "A0000010"]),
            events["series"].isin(["A0000004", "A0000010"]),
        ),
        (data.sel(series="A0000004"), events["series"] == "A0000004"),
        (data.sel(day=slice("2022-01-01", None)), events["day"] >= "2022-01-01"),
        (data.sel(day=first_day), events["day"] == first_day),
        (data.isel(series=slice(0)), events["sign"] == 0),
        (data.transpose().chunk(series=7, event=1), events["sign"] != 0),
    ]:
        pd.testing.assert_frame_equal(rd.true_events(part), events[kept].reset_index(drop=True))


@pytest.mark.parametrize(
    "day",
    ["2024-02-29", date(2024, 2, 29), np.datetime64("2024-02-29"), pd.Timestamp("2024-02-29 23:00-05:00")],
)
def test_the_first_day_may_be_any_kind_of_date(day):
    assert rd.simulate(1, 5, first_day=day).get_index("day")[0] == pd.Timestamp("2024-02-29")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": 0}, "number of series"),
        ({"series": 1e3}, "whole number"),
        ({"days": 1}, "number of days"),
        ({"days": 10**6}, "36,600"),
        ({"seed": -1}, "seed"),
        ({"model": "garch"}, "bank or paper"),
        ({"first_day": "01/02/2021"}, "first day"),
        ({"first_day": 2021}, "first day"),
        ({"first_day": pd.NaT}, "first day"),
        ({"first_day": "9999-01-01"}, "year 9999"),
        ({"contamination": 40}, "share from 0 to 1"),
        ({"contamination": np.nan}, "share from 0 to 1"),
        ({"kinds": ["spike"]}, "AO, LSO, TC"),
        ({"kinds": []}, "AO, LSO, TC"),
        ({"size": 0}, "positive"),
        ({"sign": 0}, "sign"),
        ({"events_per_account": 74}, "from 1 to 73"),
        ({"event_day": 731}, "from 2 to 730"),
        ({"event_day": 80, "events_per_account": 2}, "one event per account"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        rd.simulate(**arguments)


def test_data_without_the_truth_is_refused():
    data = rd.simulate(5)
    for part in (data[["balance"]], data["balance"]):
        with pytest.raises(InputError, match="no true events"):
            rd.true_events(part)
