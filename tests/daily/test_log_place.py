"""Which log a run writes to, and what happens when that cannot be had."""

import shutil
import socket

import pytest

import robustdask as rd
from tests import postgres
from tests.commands import invoke
from tests.mornings import file_of, files_in, morning

URL = "ROBUSTDASK_ALERTS_URL"


def test_one_database_holds_several_runs_and_no_password_is_stored(
    fresh, postgres_url, monkeypatch, tmp_path
):
    monkeypatch.setenv(URL, postgres_url)
    one, other = fresh("one"), fresh("other")
    morning(one, 0, a1=3000)
    morning(other, 0, a2=3000)
    assert [rd.alerts(run)["series"].tolist() for run in (one, other)] == [["a1"], ["a2"]]
    assert not any(postgres.PASSWORD.encode() in content for content in files_in(tmp_path).values())
    assert not list(tmp_path.rglob("*.sqlite"))


def test_a_log_out_of_reach_stops_an_update_before_it_changes_anything(
    run, postgres_url, monkeypatch, tmp_path
):
    monkeypatch.setenv(URL, postgres_url)
    morning(run, 0, a1=3000)
    file_of(1).to_csv(tmp_path / "day.csv", index=False)
    before, port = files_in(run.parent), postgres_url.rpartition(":")[2].partition("/")[0]
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for url, code, message in [
            ("", 1, f"Set {URL}"),
            (postgres_url.replace(postgres.PASSWORD, "wrong-secret"), 74, "password authentication failed"),
            (postgres_url.replace(port, str(silent.getsockname()[1])), 74, "127.0.0.1"),
            (postgres_url.replace(postgres.PASSWORD, "wrong@secret"), 1, "%40"),
            (postgres_url.rpartition("/")[0] + "/postgres", 1, "does not hold the alert log"),
        ]:
            monkeypatch.setenv(URL, url)
            output = invoke("update", run, tmp_path / "day.csv", "--json", code=code).output
            assert message in output and "secret" not in output and postgres.PASSWORD not in output
    assert files_in(run.parent) == before


def test_a_log_moves_to_a_database_with_its_cursors_and_verdicts(run, postgres_url, monkeypatch):
    rd.review(run, morning(run, 0, a1=3000).alerts, verdict="confirmed")
    rd.snooze(run, "a2", until="2025-01-01")
    before = rd.alerts(run, after=0)
    monkeypatch.setenv(URL, postgres_url)
    morning(run, 1, a1=3000, a2=3000)
    (run / "alerts/log.sqlite").unlink()
    assert rd.alerts(run, after=0)[:2].equals(before)
    assert rd.alerts(run)["status"].tolist() == ["snoozed", "confirmed"]


def test_a_copy_cannot_write_to_its_originals_database_log_but_a_moved_run_can(
    run, postgres_url, monkeypatch
):
    monkeypatch.setenv(URL, postgres_url)
    morning(run, 0, a1=3000)
    copy = shutil.copytree(run.parent, run.parent.with_name("trial")) / "run"
    with pytest.raises(rd.InputError, match="is a copy of"):
        rd.undo(copy)
    shutil.rmtree(run.parent)
    assert rd.undo(copy)["status"].tolist() == ["withdrawn"]


def test_a_lost_or_damaged_log_is_not_quietly_begun_again(run):
    morning(run, 0, a1=3000)
    log = run / "alerts/log.sqlite"
    log.write_bytes(log.read_bytes()[:5000])
    with pytest.raises(rd.StoreError, match="damaged"):
        rd.info(run, verify=True)
    log.unlink()
    with pytest.raises(rd.StoreError, match="Restore it"):
        morning(run, 1)


@pytest.mark.slow
def test_a_log_from_an_older_backup_catches_up_and_an_older_run_doubles_nothing(run, tmp_path):
    morning(run, 0, a1=3000)
    backup = shutil.copytree(run.parent, tmp_path / "backup")
    morning(run, 1, a1=3000, a2=3000)
    wanted = rd.alerts(run).drop(columns="changed_at")
    (backup / "run/alerts").rename(tmp_path / "older")
    (run / "alerts").rename(backup / "run/alerts")
    (tmp_path / "older").rename(run / "alerts")
    morning(backup / "run", 1, a1=3000, a2=3000)
    assert all(rd.alerts(one).drop(columns="changed_at").equals(wanted) for one in (run, backup / "run"))


def test_alerts_can_be_read_from_a_damaged_run_and_outlive_its_replacement(run):
    rd.review(run, morning(run, 0, a1=3000).alerts, verdict="confirmed")
    (run / "zarr.json").write_text("{")
    with pytest.warns(UserWarning, match="damaged"):
        assert rd.alerts(run)["status"].tolist() == ["confirmed"]
    rd.detect(run.parent / "bank", "jumps", out=run, overwrite=True)
    assert rd.alerts(run)["status"].tolist() == ["confirmed"]
