"""Taking an update back, and replacing a fit without a moment in which there is none."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.methods.analysis import Analysis
from tests import kills, panels
from tests.mornings import as_panel, balances_of, date, file_of, morning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored_state(run):
    opened = rd.open_run(run)
    read_by_xarray = xr.open_zarr(run.parent / "bank", consolidated=False)["balance"].to_pandas().to_csv()
    return (
        opened.events.to_csv(),
        opened.summary(),
        balances_of(run).to_dataframe().to_csv(),
        read_by_xarray,
        rd.info(run.parent / "bank"),
    )


@pytest.mark.slow
def test_each_undo_restores_the_store_and_the_run_exactly(run):
    states = []
    for rows, options in [
        (file_of(0, a1=3000), {}),
        (file_of(3, a1=3000).assign(account=lambda rows: "0" + rows["account"]), {}),
        (file_of(1, a2=-2000), {"watch": ["a2"]}),
        (file_of(-20, a3=5000), {"replace": True}),
    ]:
        states.append(stored_state(run))
        rd.update(run, as_panel(rows), **options)
    for earlier in reversed(states):
        rd.undo(run)
        assert stored_state(run) == earlier
    assert set(rd.alerts(run)["status"]) == {"withdrawn"}
    rd.update(run, file_of(2)[:1].assign(account="new"))
    assert np.isnan(balances_of(run)["balance"].sel(series="new").values[:-1]).all()
    rd.info(run, verify=True)


@pytest.mark.slow
def test_an_undo_that_is_killed_and_repeated_takes_back_one_update(run, tmp_path):
    morning(run, 1, a1=3000)
    wanted = stored_state(run)[:4]
    rd.update(run, as_panel(pd.concat([file_of(0, a2=3000), file_of(2)])))
    for changes in range(0, 100, 6):
        copy = shutil.copytree(run.parent, tmp_path / str(changes)) / "run"
        if not kills.run_until_killed(partial(rd.undo, copy, workers=1), changes):
            break
        if rd.open_run(copy)._store.header.undoing is not None or stored_state(copy)[:4] != wanted:
            rd.undo(copy)
        assert stored_state(copy)[:4] == wanted and rd.alerts(copy, status="open")["series"].tolist() == [
            "a1"
        ]
    assert changes > 10


@pytest.mark.slow
def test_undo_is_refused_where_it_could_not_be_exact(run):
    other = rd.detect(run.parent / "bank", "jumps", out=run.with_name("other")).path
    morning(run, 0, a1=3000)
    morning(other, 1, a1=3000)
    with pytest.raises(rd.InputError, match="through another run"):
        rd.undo(run)
    rd.refit(other)
    with pytest.raises(rd.InputError, match="refit"):
        rd.undo(other)


@pytest.mark.slow
def test_a_second_run_on_the_store_follows_an_undo(run):
    other = rd.detect(run.parent / "bank", "jumps", out=run.with_name("other")).path
    morning(run, 0, a1=3000)
    assert len(rd.update(other).events) == 1
    rd.undo(run)
    assert rd.update(other).alerts["status"].tolist() == ["withdrawn"]
    morning(run, 0)
    rd.refit(other)
    rd.undo(run)
    with pytest.raises(rd.StoreError, match="refit"):
        rd.update(other)


@pytest.mark.slow
def test_a_refit_is_a_detection_with_the_runs_own_settings(tmp_path):
    balances = panels.dataset(panels.staircases(20, 200))
    settings = {"top": 4, "lags": (1, 5), "degree": 1, "screen": False, "start": "2022-01-11"}
    run = rd.detect(balances.isel(series=slice(18), day=slice(190)), out=tmp_path / "run", **settings)
    rd.update(run, balances)
    refitted, direct = rd.refit(run), rd.detect(balances, **settings)
    assert (refitted.settings, refitted.summary()) == (direct.settings, direct.summary())
    pd.testing.assert_frame_equal(refitted.events, direct.events)
    assert rd.refit(run, start="2022-02-01").summary().first_day == "2022-02-01"
    assert len(list(run.path.glob("fit-*"))) == len(list(run.path.glob("events/*"))) == 1


@pytest.mark.parametrize(
    "replace", [rd.refit, lambda run: rd.detect(run.parent / "bank", "jumps", out=run, overwrite=True)]
)
def test_a_new_fit_first_raises_the_alerts_of_an_update_that_was_killed(run, monkeypatch, replace):
    with monkeypatch.context() as patch:
        patch.setattr(Analysis, "events", None)
        with pytest.raises(TypeError):
            morning(run, 0, a1=3000)
    assert rd.alerts(run).empty and replace(run).summary().fitted_until == f"{date(0):%Y-%m-%d}"
    assert rd.alerts(run)["series"].tolist() == ["a1"]


def test_an_overwrite_first_raises_what_a_watch_list_left_unscored(run):
    rd.update(run, file_of(0, a1=3000), watch=["a2"])
    rd.detect(run.parent / "bank", "jumps", out=run, overwrite=True)
    assert rd.alerts(run)["series"].tolist() == ["a1"]


@pytest.mark.slow
def test_a_correction_withdraws_an_alert_whose_event_a_new_fit_had_dropped(run):
    morning(run, 0, a1=3000, a2=3000)
    assert rd.detect(run.parent / "bank", "jumps", size=5000, out=run, overwrite=True).events.empty
    morning(run, 0, a2=3000, replace=True)
    assert rd.alerts(run).set_index("series")["status"].to_dict() == {"a1": "withdrawn", "a2": "open"}
    assert rd.undo(run)["action"].tolist() == ["reinstated"]


def test_a_damaged_chunk_stops_a_refit_and_the_old_fit_goes_on(run):
    morning(run, 2, a1=3000)
    (run.parent / "bank/balance/c/0/0").write_bytes(b"spoilt")
    events = rd.open_run(run).events
    with pytest.raises(rd.StoreError, match="damaged"):
        rd.refit(run)
    assert (
        rd.open_run(run).events.equals(events) and rd.info(run, verify=True)["fitted_until"] == "2024-03-03"
    )


@pytest.mark.slow
def test_a_kill_at_any_point_of_an_overwrite_leaves_one_whole_fit_with_its_own_balances(template, tmp_path):
    old, new = (
        as_panel(pd.concat([file_of(day, a1=size * (day > 4)) for day in range(9)])) for size in (2000, 3000)
    )
    rd.detect(old, "jumps", out=tmp_path / "run")

    def replace(run):
        rd.detect(new, "jumps", out=run, overwrite=True, workers=1)

    def fingerprint(run):
        opened = rd.open_run(run)
        dataset = opened.dataset.sel(series="a1")
        return (
            opened.events["effect"][0],
            float(dataset["largest"]),
            float(dataset["balance"].diff("day").max()),
        )

    with kills.killed_after() as counter:
        replace(shutil.copytree(tmp_path / "run", tmp_path / "done"))
    seen = set()
    for changes in range(0, counter.made, 8):
        run = shutil.copytree(tmp_path / "run", tmp_path / str(changes))
        assert kills.run_until_killed(partial(replace, run), changes)
        seen.add(fingerprint(run))
        if changes % 3 == 0:
            replace(run)
            assert fingerprint(run) == (2996,) * 3 and len(list(run.glob("fit-*"))) == 1
    assert seen == {(1996,) * 3, (2996,) * 3}


@pytest.mark.slow
def test_a_run_held_open_sees_its_own_fit_or_says_that_it_has_changed(run):
    held = rd.open_run(run)
    scores = held.dataset["score"]
    before = scores.compute()
    morning(run, 0, a1=3000)
    xr.testing.assert_identical(scores.compute(), before)
    unread = rd.open_run(run)
    rd.refit(run)
    for read in (
        scores.compute,
        lambda: unread.events,
        lambda: unread.dataset,
        lambda: held.with_threshold(top=1),
    ):
        with pytest.raises(rd.StoreError, match="changed since it was opened"):
            read()
    scores = rd.open_run(run).dataset["score"]
    with pytest.warns(UserWarning, match="old store is kept"):
        rd.ingest(balances_of(run)["balance"] * 2, run.parent / "bank", overwrite=True)
    with pytest.raises(rd.StoreError, match="changed since the run was opened"):
        scores.compute()
    assert float(rd.refit(run).dataset["balance"].max()) == 16_000
