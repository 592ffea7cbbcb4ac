"""A backtest says what daily updates would have said."""

import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from tests import panels
from tests.commands import invoke

FIT_DAYS, FIT_UNTIL = 150, "2022-05-30"


def day(number):
    return panels.FIRST_DAY + pd.Timedelta(days=number)


@pytest.fixture(scope="module")
def balances():
    """Account a0 loses 1% of its money, and two days later the rest. Nothing happens to a1."""
    values = panels.staircases(12, FIT_DAYS + 7)
    values[0] += 5000 - values[0, FIT_DAYS]
    values[0, FIT_DAYS:] = 5000
    values[0, FIT_DAYS + 2 :] = 4950
    values[0, FIT_DAYS + 4 :] = 0
    values[5, FIT_DAYS + 6 :] += 9000
    return panels.dataset(values)


@pytest.fixture(scope="module")
def cases():
    return pd.DataFrame(
        {"Account": ["a0", "a1"], "First day": day(FIT_DAYS + 2), "Last day": day(FIT_DAYS + 4)}
    )


@pytest.fixture(scope="module")
def result(balances, cases):
    return rd.backtest(balances, ["monitor", "har"], fit_until=FIT_UNTIL, cases=cases)


@pytest.mark.slow
def test_each_case_has_its_delay_and_the_money_gone_by_then(result):
    for method in ("monitor", "har"):
        found, missed = result.cases[result.cases["method"] == method].itertuples()
        assert (found.raised, found.days_to_alert, found.money_gone) == (day(FIT_DAYS + 4), 2, 5000)
        assert not missed.found and np.isnan(missed.money_gone)
    assert result.summary["recall"].tolist() == [0.5, 0.5]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["monitor", "har"])
def test_the_workload_is_that_of_real_updates(balances, result, method, tmp_path):
    run = rd.detect(balances.isel(day=slice(FIT_DAYS)), method, screen=False, out=tmp_path / "run")
    alerts = pd.concat([rd.update(run, balances.isel(day=[FIT_DAYS + later])).events for later in range(7)])
    alerts = alerts[alerts["day"] >= day(FIT_DAYS)]
    others = (~alerts["series"].isin(["a0", "a1"])).sum()
    assert others and result.summary.loc[method, "alerts_a_day"] == len(alerts) / 7
    assert result.summary.loc[method, "other_rate"] == pytest.approx(others / (10 * 7) * 365.25)


def test_a_setting_has_the_threshold_that_it_would_give_a_run(balances, result):
    row = result.curve[result.curve["setting"].str.startswith("top=")].iloc[-1]
    run = rd.detect(balances, until=FIT_UNTIL, screen=False, top=int(row["setting"].removeprefix("top=")))
    assert row["threshold"] == run.summary().thresholds["score"]


def test_the_plot_has_each_methods_curve(result):
    line = rd.plot.workload(result).lines[0]
    tried = result.curve.query("method == 'monitor' and setting != 'default' and alerts_a_day > 0")
    np.testing.assert_array_equal(line.get_xydata(), tried[["alerts_a_day", "recall"]])


@pytest.mark.slow
def test_the_command_plants_incidents_and_writes_its_files(tmp_path):
    store, files = tmp_path / "bank.zarr", {name: tmp_path / f"{name}.csv" for name in ("curve", "outcomes")}
    rd.ingest(rd.simulate(16, 300, contamination=0), store)
    flags = ["--curve", files["curve"], "--outcomes", files["outcomes"], "--plot", tmp_path / "a.png"]
    output = invoke("backtest", store, "--fit-until", "2021-10-31", "--method", "monitor", *flags).output
    outcomes, curve = pd.read_csv(files["outcomes"]), pd.read_csv(files["curve"])
    assert "8 planted incidents" in output and (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (outcomes["first_day"] > "2021-10-31").all() and 4 <= outcomes["found"].sum() == curve["found"][0]
    refused = invoke(
        "backtest",
        store,
        "--fit-until",
        "2021-10-31",
        "--cases",
        files["outcomes"],
        *flags,
        "--overwrite",
        code=1,
    )
    assert "input" in refused.output


@pytest.mark.slow
def test_cases_are_read_as_text_and_those_outside_the_replay_are_counted(balances, tmp_path):
    (tmp_path / "cases.csv").write_text(
        "series;first_day;last_day\n007;2022-06-02;2022-06-04\n007;2022-01-05;2022-01-05\n"
    )
    with pytest.warns(UserWarning, match="Left out: 1 case"):
        result = rd.backtest(
            balances.isel(series=[0]).assign_coords(series=["007"]),
            "monitor",
            fit_until=FIT_UNTIL,
            cases=tmp_path / "cases.csv",
        )
    assert result.cases["found"].tolist() == [True]


@pytest.mark.parametrize(
    ("options", "columns", "cause"),
    [
        ({"methods": "com"}, {}, "cannot score new days"),
        ({"methods": []}, {}, "at least one method"),
        ({"colour": 1}, {}, 'option "colour"'),
        ({"fit_until": "2030-01-01"}, {}, "nothing to replay"),
        ({"cases": "none.csv"}, {}, "no file of cases"),
        ({}, {"Account": "zz"}, 'lack these accounts of the cases: "zz"'),
        ({}, {"Last day": "31/02/2022"}, "is not a date"),
        ({}, {"Last day": day(0)}, "ends before it begins"),
        ({}, {"First day": day(0)}, "No case begins"),
        ({}, {"first_day": day(0)}, "one column each"),
    ],
)
def test_what_cannot_be_replayed_is_refused(balances, cases, options, columns, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.backtest(balances, **{"fit_until": FIT_UNTIL, "cases": cases.assign(**columns)} | options)
