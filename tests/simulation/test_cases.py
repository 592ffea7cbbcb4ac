"""Incidents, openings and closings in simulated banks."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import robustdask as rd
from robustdask.cli.simulate import command
from robustdask.kernels.incidents import PATTERNS
from robustdask.simulation.simulate import true_incidents

OPTIONS = {"days": 400, "contamination": 0, "openings": 0.4}


def test_the_truth_lists_exactly_the_accounts_and_days_that_changed():
    data = rd.simulate(400, incidents=0.5, incidents_after="2021-09-30", **OPTIONS)
    extra = (data["balance"] - rd.simulate(400, **OPTIONS)["balance"]).to_pandas().diff(axis=1)
    cases, changed = true_incidents(data), extra.abs() > 0.015
    assert set(cases["pattern"]) == set(PATTERNS) and len(cases) > 190
    assert cases["series"].tolist() == extra.index[changed.any(axis=1)].tolist()
    assert not changed.loc[:, :"2021-09-30"].any(axis=None)
    for case in cases.itertuples():
        days = extra.columns[changed.loc[case.series]]
        assert days[-1] == case.last_day
        assert days[0] == case.first_day or case.pattern == "waking"


def test_an_accounts_incident_does_not_depend_on_the_size_of_the_panel():
    few, many = (rd.simulate(count, incidents=0.5, **OPTIONS) for count in (70, 200))
    np.testing.assert_array_equal(few["balance"], many["balance"][:70])
    pd.testing.assert_frame_equal(true_incidents(few), true_incidents(many.isel(series=slice(70))))


def test_the_shares_of_openings_and_closings_are_those_asked_for():
    balance = rd.simulate(10_000, 300, openings=0.3, closings=0.2)["balance"].values
    assert np.isnan(balance[:, [0, -1]]).mean(axis=0) == pytest.approx([0.3, 0.2], abs=0.015)
    assert np.isfinite(rd.simulate(200, 300, openings=0, closings=0)["balance"].values).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"incidents": 2}, "share of the accounts"),
        ({"incidents": 0.1, "patterns": "theft"}, "must be among emptying"),
        ({"incidents": 0.1, "incidents_after": "2030-01-01"}, "No day is left"),
        ({"incidents_after": "soon"}, "incidents_after must be a date"),
        ({"openings": 0.7, "closings": 0.7}, "add up to at most 1"),
        ({"incidents": 0.1, "model": "paper"}, "bank model only"),
    ],
)
def test_impossible_options_are_refused(options, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.simulate(10, **options)


def test_a_panel_without_incidents_has_no_true_ones():
    with pytest.raises(rd.InputError, match="no true incidents"):
        true_incidents(rd.simulate(10))


def test_the_command_writes_the_cases_of_its_store(tmp_path):
    flags = [
        "--series",
        "40",
        "--incidents",
        "0.5",
        "--patterns",
        "emptying, burst",
        "--cases",
        str(tmp_path / "c.csv"),
    ]
    assert CliRunner().invoke(command, [str(tmp_path / "bank.zarr"), *flags]).exit_code == 0
    expected = true_incidents(rd.simulate(40, incidents=0.5, patterns=["emptying", "burst"]))
    assert pd.read_csv(tmp_path / "c.csv").equals(expected.astype(str))
