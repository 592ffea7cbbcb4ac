"""Outputs never destroy inputs or users' files, and events always reach a file."""

import csv
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.jobs.daily import delivery, scoring
from robustdask.jobs.sources import read_ids
from robustdask.store.exports import export_table
from tests import kills, panels
from tests.commands import invoke
from tests.mornings import balances_of, file_of, files_in, morning

pytestmark = pytest.mark.filterwarnings("ignore::robustdask.FeedWarning")


@pytest.fixture
def here(run, monkeypatch):
    """The folder of the run and its store, as the working folder, with two days' files in its inbox."""
    monkeypatch.chdir(run.parent)
    Path("inbox").mkdir()
    file_of(0, a1=3000).to_csv("inbox/0.csv", index=False)
    file_of(1, a1=3000, a2=3000).to_csv("inbox/1.csv", index=False)
    return run.parent


def accounts_in(file):
    return sorted(pd.read_csv(file)["series"])


@pytest.mark.parametrize("overwrite", [[], ["--overwrite"]])
@pytest.mark.posix
def test_no_output_may_be_an_input_or_another_output(here, overwrite):
    Path("link.csv").symlink_to("inbox/0.csv")
    os.link("inbox/0.csv", "hard.csv")
    Path("ids.csv").write_text("a1\n")
    before = files_in(here)
    for command in [
        "update run inbox/0.csv --events inbox/../inbox/0.csv",
        "update run link.csv --events inbox/0.csv",
        "update run inbox/0.csv --events hard.csv",
        "update run inbox --events inbox/1.csv",
        "update run inbox/*.csv --events inbox/1.csv",
        "update run inbox/0.csv --watch ids.csv --events ids.csv",
        "update run inbox/0.csv --opening ids.csv --events ids.csv",
        "detect inbox/0.csv --out new --events inbox/0.csv",
        "detect bank --out new --ids ids.csv --events ids.csv",
        "detect bank --out new.csv --events new.csv",
        "detect bank --out new.csv/run --events new.csv",
        "events run --events new.csv --excluded ./new.csv",
    ]:
        message = invoke(*command.split(), *overwrite, code=1).stderr
        assert ("also an input" in message or "Two outputs" in message) and "--overwrite" not in message, (
            command
        )
    assert files_in(here) == before


def test_overwrite_spares_the_users_files_and_its_own_input(here):
    history = balances_of(here / "run")["balance"].to_series().reset_index()
    fit = next(Path("run").glob("fit-*"))
    theirs = [
        Path(place, "mine.csv")
        for place in ("bank", "bank/balance", "bank/notes", "run", "run/fit-notes", fit)
    ]
    for file in theirs:
        file.parent.mkdir(exist_ok=True)
        history.to_csv(file, index=False)
    rd.ingest("bank/mine.csv", "bank", overwrite=True)
    rd.ingest("bank/mine.csv", "run/kept.zarr")
    for source in ("run/mine.csv", "run/kept.zarr"):
        rd.detect(source, "jumps", out="run", overwrite=True)
    assert all(file.read_text() == history.to_csv(index=False) for file in theirs)
    assert all(rd.info(place, verify=True) for place in ("bank", "run", "run/kept.zarr"))


def test_overwriting_a_store_sets_its_appended_days_aside_and_says_so(here):
    history = balances_of(here / "run")
    morning(here / "run", 0, a1=3000)
    updated = balances_of(here / "run")
    with pytest.warns(UserWarning, match="up to 2024-03-04. The new balances end on 2024-03-03"):
        rd.ingest(history, "bank", overwrite=True)
    [kept] = here.glob("bank.until-2024-03-04-*")
    xr.testing.assert_equal(rd.open_balances(kept, origin=True), updated)
    xr.testing.assert_equal(balances_of(here / "run"), history)


@pytest.mark.slow
def test_a_kill_at_any_point_of_an_overwrite_leaves_a_whole_store(tmp_path):
    old, new = (panels.dataset(panels.staircases(count, 70)) for count in (3, 4))
    seen, was_killed, changes = set(), True, 0
    while was_killed:
        path = tmp_path / str(changes)
        rd.ingest(old, path)
        was_killed = kills.run_until_killed(partial(rd.ingest, new, path, overwrite=True, workers=1), changes)
        seen.add([rd.open_balances(path).equals(one) for one in (old, new)].index(True))
        assert rd.ingest(new, path, overwrite=True).equals(new) and not (path / ".next").exists()
        changes += 6
    assert seen == {0, 1}


@pytest.mark.parametrize(
    "stage", [(scoring, "_commit_step"), (delivery, "deliver"), (delivery, "_mark_delivered")]
)
@pytest.mark.parametrize("second", ["0.csv", "1.csv"])
@pytest.mark.slow
def test_the_events_of_a_killed_update_reach_a_file_with_the_next_days(here, monkeypatch, stage, second):
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(*stage, None)
        invoke("update", "run", "inbox/0.csv", "--events", "0.csv")
    invoke("update", "run", "inbox/1.csv", "--events", second, "--overwrite")
    assert sorted(one for file in here.glob("?.csv") for one in accounts_in(file)) == ["a1", "a2"]


def test_a_refit_between_a_kill_and_the_repeat_leaves_the_events_for_the_file(here, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(scoring, "_commit_step", None)
        invoke("update", "run", "inbox/0.csv", "--events", "0.csv")
    rd.refit("run")
    invoke("update", "run", "inbox/0.csv", "--events", "0.csv", "--strict")
    assert accounts_in("0.csv") == ["a1"]


@pytest.mark.slow
def test_an_earlier_day_again_writes_its_own_events_again(here):
    for day in (0, 1, 0):
        invoke("update", "run", f"inbox/{day}.csv", "--events", f"{day}.csv", "--overwrite")
    assert (accounts_in("0.csv"), accounts_in("1.csv")) == (["a1"], ["a2"])
    file_of(1, a1=3000, a2=3000, a3=3000).to_csv("inbox/1.csv", index=False)
    invoke("update", "run", "inbox/1.csv", "--events", "1.csv", "--overwrite", "--replace")
    assert accounts_in("1.csv") == ["a2", "a3"]
    Path("older.csv").write_text("series\na9\n")
    invoke("update", "run", "inbox/0.csv", "--events", "older.csv", "--overwrite")
    assert accounts_in("older.csv") == ["a9"]


@pytest.mark.parametrize(
    "name",
    ["inbox/0.csv/events.csv", "loop/events.csv", "dangling/events.csv", f"new/{'x' * 300}.csv", "a.txt"],
)
@pytest.mark.posix
def test_a_bad_path_for_the_events_is_refused_before_the_commit(here, name):
    Path("loop").symlink_to("loop")
    Path("dangling").symlink_to("nowhere")
    before = files_in(here)
    invoke("update", "run", "inbox/0.csv", "--events", name, code=1)
    assert files_in(here) == before


@pytest.mark.posix
def test_odd_paths_give_a_message_or_work(here):
    Path("loop").symlink_to("loop")
    for command in (
        "info loop",
        "alerts loop",
        "update run loop",
        "detect loop --out new",
        "detect bank --out loop",
        "detect bank --out new --ids loop",
        "report run loop/a.html",
        "ingest loop new",
        "simulate loop",
        "detect ~$book.xlsx --out new",
    ):
        assert "Error: " in invoke(*command.split(), code=1).stderr, command
    file_of(0, a1=3000).to_excel("./~$book.xlsx", index=False)
    invoke("update", "run", "~$book.xlsx", "--events", "~$events.csv")
    assert accounts_in("./~$events.csv") == ["a1"]


@pytest.mark.parametrize(
    "write",
    [
        lambda data: rd.detect(data, "jumps", out=".", overwrite=True),
        lambda data: rd.ingest(data, ".", overwrite=True),
    ],
)
def test_the_working_folder_is_filled_and_never_replaced(run, tmp_path, monkeypatch, write):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    for _ in range(2):
        write(balances_of(run))
        assert Path().samefile(tmp_path / "empty") and rd.info(".", verify=True)["accounts"] == 12


def test_no_id_leaves_its_cell(tmp_path):
    ids = ["x\r=2+2", "x\n=2+2", "x;=2+2", "x\t=2+2", 'x",=2+2', "x\u2028y", "\r=2+2"]
    for number, one in enumerate(ids):
        export_table(pd.DataFrame({"series": [one], "effect": -1.5}), file := tmp_path / f"{number}.csv")
        assert read_ids(file) == [one]
        for separator in ",;\t":
            with file.open(newline="", encoding="utf-8") as stream:
                _, row = csv.reader(stream, delimiter=separator)
            assert not any(cell.startswith("=") for cell in row)


@pytest.mark.slow
def test_a_terminal_that_lacks_an_ids_letters_gets_escapes_and_the_file_gets_the_id(tmp_path):
    values = panels.staircases(3, 200)
    values[0, 150] += 10**6
    rd.ingest(panels.dataset(values, ["口座é", "b", "c"]), tmp_path / "bank")
    command = [
        sys.executable,
        "-m",
        "robustdask",
        "detect",
        "bank",
        "--out",
        "run",
        "--events",
        "e.csv",
        "--top",
        "1",
    ]
    result = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "\\u53e3\\u5ea7é" in result.stdout.decode("cp1252") and accounts_in(tmp_path / "e.csv") == [
        "口座é"
    ]
