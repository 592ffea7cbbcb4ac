"""detect, events, update and info, as a user runs them."""

import errno
import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import robustdask as rd
from tests import panels
from tests.commands import invoke, invoke_json


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def table():
    values = panels.staircases(4, 200)
    values[2, 150:] -= 7000
    table = panels.dataset(values, ["007", "7", "=1+1", "NA"])["balance"].to_series().reset_index()
    table[table["day"] < "2022-07-19"].to_csv("history.csv", index=False)
    return table


@pytest.mark.slow
def test_from_a_file_to_events_and_the_next_day(table):
    result = invoke("detect", "history.csv", "--out", "run", "--top", 1, "--events", "events.csv")
    assert "Layout" in result.stderr and "Layout" not in result.stdout
    event = pd.read_csv("events.csv", dtype=str).iloc[0]
    assert event[["series", "day", "type", "sign", "method"]].tolist() == [
        "'=1+1",
        "2022-05-31",
        "LSO",
        "-1",
        "har",
    ]

    invoke("events", "run", "--top", 3, "--events", "more.parquet", "--excluded", "excluded.csv")
    assert len(pd.read_parquet("more.parquet")) == 3 and pd.read_csv("excluded.csv").empty

    last = table[table["day"] == "2022-07-19"]
    last.assign(balance=last["balance"] + 9000 * (last["series"] == "NA")).to_csv("day.csv", index=False)
    assert "1 new" in invoke("update", "run", "day.csv", "--events", "new.parquet").stdout
    assert pd.read_parquet("new.parquet")["series"].tolist() == ["NA"]
    facts = json.loads(invoke("info", "run", "--json", "--verify").stdout)
    assert facts == rd.info("run", verify=True)
    assert (facts["events"], facts["last_day"], facts["fitted_until"]) == (2, "2022-07-19", "2022-07-18")


@pytest.mark.slow
def test_flags_mirror_the_python_arguments(table, tmp_path):
    (tmp_path / "ids.txt").write_text("007\nNA\n")
    flags = "--lags 1 --degree 1 --periods 30 --min-changes 5 --from 2022-02-01 --quantile 0.99 --ids ids.txt"
    invoke("detect", "history.csv", "--out", "run", *flags.split())
    options = {
        "lags": [1],
        "degree": 1,
        "periods": [30],
        "start": "2022-02-01",
        "quantile": 0.99,
        "ids": ["007", "NA"],
    }
    expected = rd.detect("history.csv", screen=rd.Screening(min_changes=5), **options)
    pd.testing.assert_frame_equal(rd.open_run("run").events, expected.events)
    assert rd.open_run("run").settings == expected.settings and expected.dataset["score"].notnull().any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("detect nothing.zarr --out run", "does not exist"),
        ("detect history.csv --out history.csv", "is not a run"),
        ("detect history.csv --out run --until 2022-01-20", "Too few days"),
        ("detect history.csv --out run --events history.csv", "also an input"),
        ("detect history.csv --out run --scheduler nonsense://127.0.0.1", "No Dask scheduler"),
        ("info history.csv", "not a robustdask store"),
        ("events .", "not a robustdask run"),
    ],
)
def test_a_mistake_gets_a_short_message(table, arguments, message, tmp_path):
    assert message in invoke(*arguments.split(), code=1).stderr
    assert not (tmp_path / "run").exists()


def test_verify_finds_a_flipped_bit(table, tmp_path):
    invoke("detect", "history.csv", "--out", "run")
    [chunk] = tmp_path.glob("run/fit-*/coef/c.0.0")
    chunk.write_bytes(chunk.read_bytes()[:-1] + bytes([chunk.read_bytes()[-1] ^ 1]))
    invoke("info", "run")
    assert "coef is damaged" in invoke("info", "run", "--verify", code=1).stderr


@pytest.mark.slow
@pytest.mark.posix
def test_a_killed_detect_resumes(tmp_path):
    invoke("simulate", "bank", "--series", 30_000, "--days", 400)
    expected = rd.detect("bank").events
    process = subprocess.Popen(
        [sys.executable, "-m", "robustdask", "detect", "bank", "--out", "run", "--workers", "1"]
    )
    while process.poll() is None and not list(tmp_path.glob("run/fit-*/histogram/c.*.0.0")):
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert "Resuming" in invoke("detect", "bank", "--out", "run").stderr
    pd.testing.assert_frame_equal(rd.open_run("run").events, expected)


@pytest.mark.parametrize(
    ("error", "code"),
    [
        (rd.InputError("why"), 1),
        (rd.StoreError("why"), 1),
        (rd.ClusterError("why"), 69),
        (OSError(errno.ENOSPC, "why"), 74),
        (PermissionError("why"), 74),
        (rd.BusyError("why"), 75),
        (KeyboardInterrupt(), 130),
    ],
)
def test_a_failure_has_its_exit_code_and_still_prints_json(error, code, monkeypatch):
    def fail(path):
        raise error

    monkeypatch.setattr("robustdask.jobs.runs.run.open_run", fail)
    summary = json.loads(invoke("events", "run", "--json", code=code).stdout)
    assert summary["exit_code"] == code and ("SIGINT" if code == 130 else "why") in summary["error"]


def test_a_run_without_events_agrees_by_null(table):
    invoke("detect", "history.csv", "--out", "some", "--top", 1)
    invoke("detect", "history.csv", "--out", "none", "--min-changes", 730)
    shares = invoke_json("agreement", "some", "none")["agreement"]
    assert shares == {"some": {"some": 1, "none": 0}, "none": {"some": None, "none": None}}


@pytest.mark.parametrize(
    ("file", "flags", "accounts"),
    [
        ("berka/closing_balances.csv", "--from 1996-01-01 --until 1998-12-31", 60),
        ("berka/closing_balances.csv", "--no-screen", 60),
        ("treasury/closing_balance.csv", "", 1),
        ("isp/export_layout.csv", "--from 2021-04-01 --until 2023-03-31", 30),
    ],
)
def test_public_data_runs(real_data, file, flags, accounts):
    invoke("detect", real_data / file, "--out", "run", *flags.split())
    summary = rd.open_run("run").summary()
    assert summary.accounts == accounts and summary.analyzed > 0 and summary.events > 0


@pytest.mark.slow
def test_a_sample_is_checked_run_and_compared():
    invoke("simulate", "bank", "--series", 300, "--days", 200, "--model", "paper")
    assert "60 of 300 accounts" in invoke("compare-sample", "bank", "--sample", 60).stdout
    invoke("detect", "bank", "--out", "har", "--sample", 60, "--top", 5)
    invoke(
        "detect", "bank", "--out", "com", "--sample", 60, "--top", 5, "--method", "com", "--eigen", "exact"
    )
    share = rd.agreement("har", rd.open_run("com")).loc["har", "com"]
    assert share > 0 and f"{share:.1%}" in invoke("agreement", "har", "com").stdout
