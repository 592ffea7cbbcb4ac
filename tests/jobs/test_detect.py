"""The job around the method: invariance, storage, resuming and refusals."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.methods.analysis import Analysis
from robustdask.methods.trend import Trend
from robustdask.store import folder, panel
from robustdask.store.balances import write_balances


@pytest.fixture(scope="module")
def balances():
    return rd.simulate(200, 400, contamination=0.3, seed=3)[["balance"]].compute()


@pytest.fixture(scope="module")
def expected(balances):
    return rd.detect(balances, screen=False, quantile=0.998).events


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(panel, "_MOST_SERIES", 64)


def same(events, expected):
    pd.testing.assert_frame_equal(events, expected, check_exact=True)


@pytest.mark.parametrize("workers", [1, 3])
def test_chunks_order_and_workers_change_nothing(balances, expected, small_blocks, workers, tmp_path):
    shuffled = balances.isel(series=np.random.default_rng(workers).permutation(200)).chunk(series=17, day=90)
    same(
        rd.detect(shuffled, screen=False, quantile=0.998, workers=workers, out=tmp_path / "run").events,
        expected,
    )


@pytest.mark.parametrize("stored", [False, True])
def test_a_cluster_changes_nothing(balances, expected, small_blocks, scheduler_address, tmp_path, stored):
    out = tmp_path / "run" if stored else None
    same(
        rd.detect(balances, screen=False, quantile=0.998, scheduler=scheduler_address, out=out).events,
        expected,
    )


@pytest.mark.parametrize("rate", [100, 1 / 1936.27, 1e9])
def test_another_currency_flags_the_same_events(balances, expected, rate):
    events = rd.detect(balances * rate, screen=False, quantile=0.998).events
    pd.testing.assert_frame_equal(
        events.assign(effect=events["effect"] / rate, change=events["change"] / rate), expected
    )


def test_a_stored_run_opens_after_moving_with_its_store(balances, tmp_path):
    store = write_balances(balances, tmp_path / "old" / "bank.zarr")
    run = rd.detect(store, out=tmp_path / "old" / "run.zarr", start="2021-05-01")
    dataset = run.dataset.compute()
    assert not (tmp_path / "old" / "run.zarr" / "balances").exists()
    shutil.move(tmp_path / "old", tmp_path / "new")
    opened = rd.open_run(tmp_path / "new" / "run.zarr")
    same(opened.events, run.events)
    xr.testing.assert_identical(opened.dataset.compute(), dataset)


def test_a_run_notices_other_balances_at_its_stores_path(balances, tmp_path):
    run = rd.detect(write_balances(balances, tmp_path / "bank"), out=tmp_path / "run")
    write_balances(balances + 1, tmp_path / "bank", overwrite=True)
    same(rd.open_run(tmp_path / "run").events, run.events)
    with pytest.raises(StoreError, match="have changed"):
        _ = rd.open_run(tmp_path / "run").dataset


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(series=slice(50)),
        lambda data: data.assign_coords(series=[f"x{n}" for n in range(200)]),
    ],
)
def test_an_altered_store_dataset_is_kept_with_the_run(balances, tmp_path, change):
    rd.detect(change(write_balances(balances, tmp_path / "bank")), out=tmp_path / "run")
    xr.testing.assert_equal(rd.open_run(tmp_path / "run").dataset["balance"], change(balances)["balance"])


def test_a_new_threshold_does_not_refit(balances, tmp_path, monkeypatch):
    before = rd.detect(balances, out=tmp_path / "run").events
    monkeypatch.setattr(Trend, "fit", None)
    assert len(rd.open_run(tmp_path / "run").with_threshold(top=7).events) == 7
    same(rd.open_run(tmp_path / "run").events, before)
    rd.open_run(tmp_path / "run").with_threshold(top=7, save=True)
    assert rd.open_run(tmp_path / "run").summary().events == 7


@pytest.fixture
def stopped(balances, tmp_path, small_blocks, monkeypatch):
    """A run that stopped after two of its four blocks, and the list of blocks fitted since."""
    fit, calls = Analysis.fit, []

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3 and not (tmp_path / "stopped").exists():
            (tmp_path / "stopped").touch()
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(Analysis, "fit", counted)
    with pytest.raises(KeyboardInterrupt):
        rd.detect(balances, out=tmp_path / "run", screen=False, workers=1)
    calls.clear()
    return tmp_path / "run", calls


def test_a_stopped_run_resumes_from_its_finished_blocks(balances, expected, stopped):
    path, calls = stopped
    with pytest.raises(StoreError, match="unfinished"):
        rd.open_run(path)
    same(rd.detect(balances, out=path, screen=False, quantile=0.998).events, expected)
    assert len(calls) == 2


def test_repeating_a_stopped_overwrite_resumes_too(balances, stopped):
    path, calls = stopped
    rd.detect(balances, out=path, screen=False, overwrite=True)
    assert len(calls) == 2


def test_numpy_and_xarray_values_serve_as_options(balances, tmp_path):
    options = {"quantile": np.float32(0.75), "degree": np.int64(1), "seed": np.int64(1), "periods": 7}
    until = pd.Timestamp("2022-01-31", tz="Europe/Rome")
    rd.detect(balances, out=tmp_path / "run", ids=balances["series"][:3], until=until, **options)
    summary = rd.open_run(tmp_path / "run").summary()
    assert (summary.accounts, summary.last_day, summary.rule) == (3, "2022-01-31", "quantile 0.75")


def test_a_stopped_run_is_never_mixed_with_other_settings_or_data(balances, stopped):
    path, calls = stopped
    with pytest.raises(OutputExistsError, match="other settings"):
        rd.detect(balances, out=path)
    rd.detect(balances + 1, out=path, screen=False)
    assert len(calls) == 4


def test_nothing_is_overwritten_unasked(balances, tmp_path):
    run = rd.detect(balances, out=tmp_path / "run", top=4)
    with pytest.raises(OutputExistsError, match="--overwrite"):
        rd.detect(balances, out=tmp_path / "run")
    with pytest.raises(InputError, match="Too few days"):
        rd.detect(balances.isel(day=slice(40)), out=tmp_path / "run", overwrite=True)
    same(rd.open_run(tmp_path / "run").events, run.events)
    assert len(rd.detect(balances, out=tmp_path / "run", top=2, overwrite=True).events) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "view", [lambda run: run.dataset.where(run.dataset["status"] == 0), lambda run: run.path / "balances"]
)
def test_a_run_can_be_replaced_from_its_own_balances(balances, tmp_path, view):
    run = rd.detect(balances, out=tmp_path / "run", top=4)
    same(rd.detect(view(run), out=tmp_path / "run", top=4, overwrite=True).events, run.events)
    assert rd.open_run(tmp_path / "run").dataset["balance"].notnull().any()


def test_even_overwrite_spares_what_is_not_a_run(balances, tmp_path):
    write_balances(balances, tmp_path / "bank")
    for path in (tmp_path, tmp_path / "bank"):
        with pytest.raises(OutputExistsError, match="is not a run"):
            rd.detect(balances, out=path, overwrite=True)


def test_a_second_writer_is_refused(balances, tmp_path):
    with folder.locked(tmp_path / "run"), pytest.raises(StoreError, match="Another process"):
        rd.detect(balances, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "no method 'magic'"),
        ({"top": 0}, "top must be"),
        ({"top": 5, "quantile": 0.9}, "not both"),
        ({"quantile": 99}, "between 0 and 1"),
        ({"start": "31/12/2021"}, "YYYY-MM-DD"),
        ({"start": "2030-01-01"}, "run from 2021-04-01 to 2022-05-05"),
        ({"lags": (7, 1)}, "increasing"),
        ({"lag": 1}, 'no option "lag"'),
        ({"coverage": 0.2}, "from 0.5 to 1"),
        ({"sample": 201}, "number of accounts, 200"),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_a_bad_option_is_named_before_anything_is_written(balances, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        rd.detect(balances, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
