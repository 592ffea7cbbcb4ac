"""Appending days and scoring them with an existing fit."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.errors import InputError, OutputExistsError
from robustdask.jobs.studies.agreement import share_found
from robustdask.methods.trend import Trend
from robustdask.store import panel
from robustdask.store.balances import write_balances
from tests import kills, panels

FIT_DAYS, ALL_DAYS = 380, 420

pytestmark = pytest.mark.filterwarnings("ignore::robustdask.FeedWarning")


@pytest.fixture(scope="module")
def balances():
    values = panels.staircases(100, ALL_DAYS)
    values[np.arange(20), 50 + 10 * np.arange(20)] += 3000
    values[30, 378:] -= 9000
    values[31, 385] += 9000
    values[32, 390:] -= 9000
    values[90, 400:] += 9000
    return panels.dataset(values)


def days(balances, start, stop=None):
    return balances.isel(day=slice(start, stop or start + 1))


@pytest.fixture(scope="module")
def template(balances, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panel, "_MOST_SERIES", 64)
        rd.detect(write_balances(days(balances, 0, FIT_DAYS), folder / "bank"), out=folder / "run", top=21)
    return folder


@pytest.fixture
def fresh(template, tmp_path):
    """Makes copies of a store and a run fitted on its days, and returns the run's path."""
    return lambda name="copy": shutil.copytree(template, tmp_path / name) / "run"


def stored_balances(run):
    return rd.open_balances(run.parent / "bank").compute()


def file_contents(run):
    return {
        path: path.read_bytes() for path in run.parent.rglob("*") if path.is_file() and path.suffix != ".lock"
    }


def event_rows(events):
    return sorted(
        zip(events["series"], panels.day_numbers(events), events["type"], events["sign"], strict=True)
    )


def test_new_events_are_found_without_refitting(balances, fresh, monkeypatch):
    run = fresh()
    monkeypatch.setattr(Trend, "fit", None)
    result = rd.update(run, days(balances, FIT_DAYS, ALL_DAYS))
    assert event_rows(result.events) == [
        ("a31", 385, "AO", 1),
        ("a32", 390, "LSO", -1),
        ("a90", 400, "LSO", 1),
    ]
    assert event_rows(result.retyped) == [("a30", 378, "LSO", -1)]
    np.testing.assert_allclose(result.events["effect"].abs(), 9000, rtol=0.15)
    assert (result.fit_age, result.drift, rd.open_run(run).summary().events) == (40, None, 24)
    xr.testing.assert_equal(stored_balances(run), balances)
    scores = rd.open_run(run).dataset.sel(series="a90").isel(day=400)
    assert result.events.set_index("series")["score"]["a90"] == pytest.approx(
        max(scores["score"].values, scores["score_diff"].values)
    )


@pytest.mark.slow
def test_single_days_and_one_batch_agree(balances, fresh):
    singles, batch, types = fresh("singles"), fresh("batch"), []
    for day in range(FIT_DAYS, FIT_DAYS + 30):
        events = rd.update(singles, days(balances, day)).run.events
        types += events["type"][events["series"] == "a32"].tolist()
    expected = rd.update(batch, days(balances, FIT_DAYS, FIT_DAYS + 30)).run
    pd.testing.assert_frame_equal(rd.open_run(singles).events, expected.events, rtol=1e-10)
    pd.testing.assert_frame_equal(expected.with_threshold(top=24).events, expected.events, rtol=1e-10)
    assert types == ["unclassified"] * 5 + ["LSO"] * 15


def test_history_is_neither_read_nor_rewritten(balances, fresh):
    run = fresh()
    for chunk in run.parent.glob("bank/balance/c/*/[0-3]"):
        chunk.unlink()
    assert rd.update(run, days(balances, FIT_DAYS)).scored_days == 1
    assert not list(run.parent.glob("bank/balance/c/*/[0-3]"))


def test_the_same_days_twice_change_nothing(balances, fresh):
    run = fresh()
    rd.update(run, days(balances, FIT_DAYS, FIT_DAYS + 12))
    before = file_contents(run)
    assert rd.update(run, days(balances, FIT_DAYS, FIT_DAYS + 12)).events.empty
    assert file_contents(run) == before


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_reordered_new_and_absent_accounts_and_skipped_days(balances, fresh):
    run, new = fresh(), [f"new{n}" for n in range(40)]
    table = days(balances, FIT_DAYS + 2)["balance"].to_series().iloc[:4:-1].reset_index()
    table = pd.concat([table, pd.DataFrame({"series": new, "day": table["day"][0], "balance": 0.0})])
    result = rd.update(run, table)
    assert vars(result.appended) == {
        "new_days": 3,
        "skipped_days": 2,
        "new_accounts": 40,
        "absent_accounts": 5,
        "replaced_values": 0,
        "reordered": True,
        "repaired_values": 0,
    }
    expected = np.full((140, FIT_DAYS + 3), np.nan)
    expected[:100] = balances["balance"].values[:, np.minimum(np.arange(FIT_DAYS + 3), FIT_DAYS - 1)]
    expected[5:100, -1], expected[100:, -1] = balances["balance"].values[5:, FIT_DAYS + 2], 0
    np.testing.assert_array_equal(stored_balances(run)["balance"], expected)
    np.testing.assert_array_equal(xr.open_zarr(run.parent / "bank")["balance"], expected)
    assert stored_balances(run)["series"].values[100:].tolist() == new
    assert "not scored: 40 more that came after the fit" in repr(rd.open_run(run))


@pytest.mark.slow
def test_another_value_is_refused_unless_replacing(balances, fresh):
    run, wrong = fresh(), days(balances, FIT_DAYS, FIT_DAYS + 8).copy(deep=True)
    wrong["balance"][50, 2] += 50_000
    assert "a50" in set(rd.update(run, wrong).events["series"])
    before = file_contents(run)
    with pytest.raises(InputError, match=r'"a50" on 2023-01-18 .* --replace'):
        rd.update(run, days(balances, FIT_DAYS, ALL_DAYS))
    assert file_contents(run) == before
    assert rd.update(run, days(balances, FIT_DAYS, ALL_DAYS), replace=True).appended.replaced_values == 1
    pd.testing.assert_frame_equal(
        rd.open_run(run).events, rd.update(fresh("clean"), days(balances, FIT_DAYS, ALL_DAYS)).run.events
    )
    xr.testing.assert_equal(stored_balances(run), balances)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Balances in")
def test_a_stop_at_any_write_leaves_the_old_state_or_the_new(balances, fresh):
    new = (
        days(balances, FIT_DAYS - 1, FIT_DAYS + 8)
        .copy(deep=True)
        .reindex(series=[*balances["series"].values, "new"], fill_value=5.0)
    )
    new["balance"][[3, 70], 0] += 1
    old, done = fresh("old"), fresh("done")
    with kills.killed_after() as counter:
        rd.update(done, new, replace=True, workers=1)
    states = [(stored_balances(run), rd.open_run(run).events) for run in (old, done)]
    alerts, seen = rd.alerts(done, after=0).drop(columns="changed_at"), set()
    for writes in range(0, counter.made, 2):
        run = fresh(str(writes))
        assert kills.run_until_killed(partial(rd.update, run, new, replace=True, workers=1), writes)
        seen.add(
            (
                [stored_balances(run).equals(one) for one, _ in states].index(True),
                [rd.open_run(run).events.equals(one) for _, one in states].index(True),
            )
        )
        if writes % 3 == 0:
            assert rd.update(run, new, replace=True).run.events.equals(states[1][1])
            assert stored_balances(run).equals(states[1][0])
            assert rd.alerts(run, after=0).drop(columns="changed_at").equals(alerts)
    assert seen == {(0, 0), (1, 0), (1, 1)}


def test_a_watch_list_limits_scoring_and_a_full_update_catches_up(balances, fresh, tmp_path):
    run = fresh()
    (tmp_path / "watch.csv").write_text("series,cluster\na32,4\na5,4\n")
    watched = rd.update(run, days(balances, FIT_DAYS, ALL_DAYS), watch=tmp_path / "watch.csv")
    assert (watched.scored_accounts, watched.events["series"].tolist()) == (2, ["a32"])
    assert set(rd.update(run).events["series"]) == {"a31", "a90"}


def test_a_ledger_of_amounts_starts_from_the_stored_balance(balances, fresh):
    run = fresh()
    ledger = pd.DataFrame({"account": "a1", "date": ["2023-01-16", "2023-01-18"], "amount": [-10.25, 0.1]})
    rd.update(run, ledger)
    assert rd.update(run, ledger).appended.new_days == 0
    last = stored_balances(run)["balance"].sel(series="a1").values[-4:]
    np.testing.assert_allclose(np.diff(last), [-10.25, 0, 0.1], atol=1e-9)


def test_a_flood_of_alerts_is_called_drift(balances, fresh):
    assert "events in 1 day" in rd.update(fresh(), days(balances, FIT_DAYS) * 100).drift


def test_a_cluster_gives_the_same_update(balances, fresh, scheduler_address):
    local = rd.update(fresh("local"), days(balances, FIT_DAYS, ALL_DAYS))
    pd.testing.assert_frame_equal(
        rd.update(fresh(), days(balances, FIT_DAYS, ALL_DAYS), scheduler=scheduler_address).events,
        local.events,
    )


@pytest.mark.parametrize(
    ("day", "message"), [("2021-12-31", "before the store's first day"), ("2032-01-16", "Is the date right")]
)
def test_far_dates_are_refused(balances, fresh, day, message):
    with pytest.raises(InputError, match=message):
        rd.update(fresh(), days(balances, FIT_DAYS).assign_coords(day=pd.to_datetime([day])))


def test_a_mistyped_date_inside_a_file_is_refused(balances, fresh):
    run = fresh()
    table = pd.DataFrame({"account": ["a1", "a2"], "date": ["2023-01-16", "2023-02-16"], "balance": 5.0})
    before = file_contents(run)
    with pytest.raises(InputError, match=r"from 2023-01-16 to 2023-02-16.* --max-gap 31"):
        rd.update(run, table)
    with pytest.raises(InputError, match=r'"a0" on 2023-01-16 is infinite'):
        rd.update(run, days(balances, FIT_DAYS) * np.inf)
    assert file_contents(run) == before
    assert rd.update(run, table, max_gap=31).appended.skipped_days == 30


@pytest.mark.slow
def test_a_refit_cannot_lose_appended_days(balances, tmp_path):
    run = rd.detect(balances, out=tmp_path / "run", until="2023-01-15")
    assert rd.update(run).scored_days == ALL_DAYS - FIT_DAYS
    rd.update(run, days(balances, ALL_DAYS - 1).assign_coords(day=pd.to_datetime(["2023-02-25"])))
    for data, options in ((balances, {}), (run.path / "balances", {"sample": 5})):
        with pytest.raises(OutputExistsError, match="would lose balances"):
            rd.detect(data, out=run.path, overwrite=True, **options)
    assert (
        rd.detect(run.path / "balances", out=run.path, overwrite=True).summary().fitted_until == "2023-02-25"
    )


def test_a_replaced_fitted_day_changes_its_own_account_alone(balances, fresh):
    run, wrong = fresh(), days(balances, 150).isel(series=[70]) + 90_000
    before = rd.open_run(run).events
    after = rd.update(run, wrong, replace=True).run
    pd.testing.assert_frame_equal(after.events[1:].reset_index(drop=True), before)
    assert after.with_threshold(top=1).events["series"][0] == "a70"


def test_the_corrected_value_is_the_one_carried_forward(balances, fresh):
    run, both = fresh(), days(balances, FIT_DAYS - 1, FIT_DAYS + 1).copy(deep=True)
    both["balance"][7] = [123.0, np.nan]
    rd.update(run, both, replace=True)
    assert stored_balances(run)["balance"].values[7, -2:].tolist() == [123, 123]


def test_accounts_that_come_back_or_break_an_exact_pattern_are_scored(balances, tmp_path):
    history = days(balances, 0, FIT_DAYS + 10).copy(deep=True)
    history["balance"][40, 280 : FIT_DAYS + 5] = np.nan
    history["balance"][41] = 100.0 + np.arange(FIT_DAYS + 10)
    history["balance"][[40, 41], FIT_DAYS + 5 :] += 100_000
    run = rd.detect(days(history, 0, FIT_DAYS), out=tmp_path / "run", screen=False, top=21)
    assert {"a40", "a41"} <= set(rd.update(run, days(history, FIT_DAYS, FIT_DAYS + 10)).events["series"])


@pytest.mark.slow
def test_a_ledger_continues_from_the_last_known_balance_and_never_replaces_a_stated_one(balances, tmp_path):
    history = days(balances, 0, FIT_DAYS).copy(deep=True)
    history["balance"][1, -3:] = np.nan
    run = rd.detect(history, out=tmp_path / "run")
    assert rd.update(run, history.fillna(0)).appended.replaced_values == 0
    ledger = pd.DataFrame({"account": ["a1"], "date": "2023-01-16", "amount": -10.0})
    balance = rd.update(run, ledger).run.dataset["balance"].values[1]
    assert balance[-1] == pytest.approx(balance[-5] - 10)
    with pytest.raises(InputError, match="cannot replace stored days"):
        rd.update(run, ledger.assign(date="2023-01-10"), replace=True)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
def test_the_stored_balance_shows_which_of_a_ledgers_balances_closes_the_day(balances, fresh, order):
    run, last = fresh(), float(balances["balance"][1, FIT_DAYS - 1])
    # The day ends where it began, so its rows form a ring, and alone they could end anywhere.
    amount = np.array([-30.0, 100.0, -70.0])
    ledger = pd.DataFrame(
        {"account": "a1", "date": "2023-01-16", "amount": amount, "balance": last + amount.cumsum()}
    )
    balance = rd.update(run, ledger.round(2).iloc[order]).run.dataset["balance"]
    assert float(balance[1, -1]) == pytest.approx(last)


def test_an_empty_watch_list_still_stores_the_day(balances, fresh):
    run = fresh()
    result = rd.update(run, days(balances, FIT_DAYS, FIT_DAYS + 6), watch=[])
    assert (result.appended.new_days, result.scored_accounts, len(result.events)) == (6, 0, 0)
    assert "a31" in set(rd.update(run).events["series"])


def test_a_misspelt_option_is_named(fresh):
    with pytest.raises(InputError, match='no option "tpo"'):
        rd.update(fresh(), tpo=3)


@pytest.mark.slow
def test_real_time_finds_the_in_sample_events(tmp_path):
    balances = rd.simulate(600, contamination=0.3, event_day=712, kinds=("AO", "LSO"))
    later = rd.detect(balances).events.query("day >= '2023-03-02'")
    rd.detect(write_balances(balances, tmp_path / "bank"), out=tmp_path / "run", until="2023-03-01")
    assert len(later) > 30 and share_found(later, rd.update(tmp_path / "run").events, 0) >= 0.9
