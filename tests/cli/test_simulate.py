import inspect

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import robustdask as rd
from robustdask.cli import main
from robustdask.cli.simulate import command


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(line):
    return CliRunner().invoke(main, ["simulate", *line.split()])


def test_defaults_are_those_of_python():
    defaults = {name: one.default for name, one in inspect.signature(rd.simulate).parameters.items()}
    flags = command.make_context("simulate", ["bank.zarr"]).params
    assert {name: flags[name] for name in defaults} == defaults | {
        "kinds": ",".join(defaults["kinds"]),
        "patterns": None,
    }


@pytest.mark.parametrize(("name", "read"), [("truth.csv", pd.read_csv), ("truth.parquet", pd.read_parquet)])
def test_store_and_events_are_those_of_python(name, read):
    result = simulate(
        "bank.zarr --series 30 --days 100 --model paper --seed 4 --first-day 2020-01-01 --contamination 0.4 "
        f"--kinds ao,LSO --size 1.5 --sign -1 --event-day 80 --events {name}"
    )
    assert result.exit_code == 0, result.output
    assert "30 accounts, 2020-01-01 to 2020-04-09" in result.stdout and "12 true events" in result.stdout
    events = {"contamination": 0.4, "kinds": ["AO", "LSO"], "size": 1.5, "sign": -1, "event_day": 80}
    data = rd.simulate(30, 100, model="paper", seed=4, first_day="2020-01-01", **events)
    xr.testing.assert_equal(rd.open_balances("bank.zarr")["balance"], data["balance"])
    expected = rd.true_events(data)
    pd.testing.assert_frame_equal(read(name).astype(expected.dtypes), expected)


def test_a_store_is_replaced_only_when_asked():
    assert simulate("bank.zarr --series 5").exit_code == 0
    assert "--overwrite" in simulate("bank.zarr --series 6").stderr
    assert rd.open_balances("bank.zarr").sizes["series"] == 5
    assert simulate("bank.zarr --series 6 --overwrite").exit_code == 0
    assert rd.open_balances("bank.zarr").sizes["series"] == 6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--events old.csv", "already exists"),
        ("--events truth.xls", ".csv or .parquet"),
        ("--events bank.zarr/truth.csv", "outside the store"),
        ("--kinds spike", "AO, LSO, TC"),
        ("--series 0", "number of series"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(flags, message, tmp_path):
    (tmp_path / "old.csv").write_text("mine")
    result = simulate(f"bank.zarr {flags}")
    assert result.exit_code == 1 and message in result.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.csv", "mine")]
