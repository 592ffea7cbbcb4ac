"""Rare failures of daily operation. After each, no balance, event or verdict may be missing unannounced."""

import errno
import getpass
import os
import sqlite3
import stat
from contextlib import closing

import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.jobs.daily import delivery
from robustdask.methods.analysis import Analysis
from robustdask.store import appending, disk
from robustdask.store.alerts import URL_VARIABLE, log
from tests.commands import invoke
from tests.mornings import balances_of, file_of, files_in, morning

pytestmark = pytest.mark.filterwarnings("ignore::robustdask.FeedWarning")


def failing_with(code):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return fail


def stop_after_storing(run, day, **jumps):
    """Run an update that commits its balances to the store, and is stopped before it has scored them."""

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Analysis, "events", interrupt)
        morning(run, day, **jumps)


def test_undo_takes_back_an_update_that_only_reached_the_store_and_not_the_one_before(run):
    morning(run, 0, a1=3000)
    before = balances_of(run)
    stop_after_storing(run, 1, a1=3000, a2=3000)
    assert balances_of(run).sizes["day"] == before.sizes["day"] + 1
    assert rd.undo(run).empty
    xr.testing.assert_identical(balances_of(run), before)
    assert rd.alerts(run, status="open")["series"].tolist() == ["a1"]


def test_undo_stops_where_the_store_has_kept_no_more(run, monkeypatch):
    monkeypatch.setattr(appending, "MOST_UNDOS", 1)
    morning(run, 0, a1=3000)
    morning(run, 1, a1=3000)
    rd.undo(run)
    before = files_in(run.parent)
    with pytest.raises(rd.InputError, match="no more updates that can be taken back"):
        rd.undo(run)
    assert files_in(run.parent) == before


def test_a_refit_says_so_if_the_damaged_fit_cannot_raise_the_last_alerts(run):
    stop_after_storing(run, 0, a1=3000)
    next(run.glob("fit-*/status/c.0")).write_bytes(b"damaged")
    with pytest.warns(UserWarning, match="raise no alerts: .*damaged"):
        assert rd.refit(run).events["series"].tolist() == ["a1"]


@pytest.mark.slow
def test_events_whose_file_is_out_of_reach_wait_for_the_next_file(run, tmp_path, monkeypatch):
    file_of(0, a1=3000).to_csv(tmp_path / "monday.csv", index=False)
    file_of(2, a1=3000, a2=3000, a3=3000).to_csv(tmp_path / "wednesday.csv", index=False)
    file_of(1, a1=3000, a2=3000).to_csv(tmp_path / "tuesday.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(delivery, "deliver", failing_with(errno.EIO))
        invoke("update", run, tmp_path / "monday.csv", "--events", tmp_path / "share/monday.csv", code=74)
    (tmp_path / "share").write_text("A file has taken the folder's place.")
    assert "monday.csv could not be written" in invoke("update", run, tmp_path / "tuesday.csv").stderr
    invoke("update", run, tmp_path / "wednesday.csv", "--events", tmp_path / "events.csv")
    assert sorted(pd.read_csv(tmp_path / "events.csv")["series"]) == ["a1", "a3"]


def test_a_threshold_chosen_before_an_update_is_not_saved_over_its_events(run):
    opened_earlier = rd.open_run(run)
    opened_earlier.with_threshold(top=1)
    rd.update(run, file_of(0, a1=3000))
    with pytest.raises(rd.StoreError, match="changed since it was opened"):
        opened_earlier.with_threshold(top=1, save=True)
    assert rd.open_run(run).events["series"].tolist() == ["a1"]


def test_overwriting_a_store_with_a_damaged_header_sets_its_appended_days_aside(run):
    bank, history = run.parent / "bank", balances_of(run)
    morning(run, 0, a1=3000)
    updated, header = balances_of(run), (bank / "zarr.json").read_bytes()
    (bank / "zarr.json").write_bytes(header[:50])
    with pytest.warns(UserWarning, match="damaged header, so it may hold days that updates appended"):
        rd.ingest(history, bank, overwrite=True)
    [kept] = run.parent.glob("bank.damaged-*")
    (kept / "zarr.json").write_bytes(header)
    xr.testing.assert_equal(rd.open_balances(kept, origin=True), updated)


def test_verify_finds_damage_to_the_log_that_sqlite_would_read_past(run):
    morning(run, 0, a1=3000)
    rd.info(run, verify=True)
    with closing(sqlite3.connect(run / "alerts/log.sqlite")) as database, database:
        # Dropping a table from the schema by hand leaves its pages neither used nor free.
        database.execute("CREATE TABLE lost (text)")
        database.execute("PRAGMA writable_schema = ON")
        database.execute("DELETE FROM sqlite_master WHERE name = 'lost'")
    assert len(rd.alerts(run)) == 1
    with pytest.raises(rd.StoreError, match=r"(?s)alert log .* is damaged: .*never used"):
        rd.info(run, verify=True)


def test_a_verdict_never_goes_into_a_log_that_has_just_moved(run, postgres_url, monkeypatch):
    [alert] = morning(run, 0, a1=3000).alerts["alert"]
    writing = log.writing

    def move_the_log_first(old_place):
        monkeypatch.setattr(log, "writing", writing)
        monkeypatch.setenv(URL_VARIABLE, postgres_url)
        rd.update(run)
        return writing(old_place)

    monkeypatch.setattr(log, "writing", move_the_log_first)
    with pytest.raises(rd.StoreError, match=r"has just moved to a database\. Repeat the command"):
        rd.review(run, alert, verdict="confirmed")
    rd.review(run, alert, verdict="confirmed")
    assert rd.alerts(run)["status"].tolist() == ["confirmed"]


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("sqlite:///log.sqlite", "must have the form postgresql://"),
        ("postgresql://user:secret@127.0.0.1:port/bank", "cannot be read"),
        ("postgresql+unknown://user:secret@127.0.0.1/bank", "no kind of database"),
    ],
)
def test_a_malformed_address_of_the_log_stops_an_update_before_it_stores(run, monkeypatch, url, message):
    monkeypatch.setenv(URL_VARIABLE, url)
    before = files_in(run.parent)
    with pytest.raises(rd.InputError, match=message) as refusal:
        morning(run, 0, a1=3000)
    assert "secret" not in str(refusal.value) and files_in(run.parent) == before


def test_a_verdict_is_never_recorded_without_its_reviewer(run, monkeypatch):
    alerts = morning(run, 0, a1=3000).alerts
    monkeypatch.setattr(getpass, "getuser", failing_with(errno.ENOENT))
    with pytest.raises(rd.InputError, match="no name"):
        rd.review(run, alerts, verdict="confirmed")
    assert rd.alerts(run)["status"].tolist() == ["open"]
    assert rd.review(run, alerts, verdict="confirmed", by="Ada")["reviewer"].tolist() == ["Ada"]


def test_a_failed_sync_fails_the_update_and_commits_nothing(run, monkeypatch):
    before = balances_of(run)
    with monkeypatch.context() as patch, pytest.raises(OSError, match=os.strerror(errno.EIO)):
        patch.setattr(os, "fsync", failing_with(errno.EIO))
        morning(run, 0, a1=3000)
    xr.testing.assert_identical(balances_of(run), before)
    assert not list(run.parent.rglob("*.partial"))
    assert morning(run, 0, a1=3000).alerts["series"].tolist() == ["a1"]
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        monkeypatch.setattr(os, "fsync", failing_with(errno.EIO))
        disk.sync_tree(run)


def test_a_file_system_without_links_or_syncs_of_folders_loses_nothing(run, monkeypatch):
    def sync_only_files(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", sync_only_files)
    monkeypatch.setattr(os, "link", failing_with(errno.EPERM))
    history = balances_of(run)
    morning(run, 0, a1=3000)
    updated = balances_of(run)
    with pytest.warns(UserWarning, match="old store is kept"):
        rd.ingest(history, run.parent / "bank", overwrite=True)
    [kept] = run.parent.glob("bank.until-*")
    xr.testing.assert_equal(rd.open_balances(kept, origin=True), updated)
    xr.testing.assert_equal(balances_of(run), history)
