"""``monitor`` as a bank uses it: a small bank is fitted once, and its later days hold the incidents."""

import re
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.jobs.runs.run import Run, fitted_of
from robustdask.kernels.monitor import learning
from robustdask.kernels.monitor.features import NO_COMMON_DAYS, describe_moves
from robustdask.kernels.monitor.planted_examples import Sample

pytestmark = [
    pytest.mark.xdist_group("monitor"),
    pytest.mark.filterwarnings("ignore::robustdask.FeedWarning"),
]

FIT, DAY, N_DAYS = 470, 530, 590  # the fit is longer than the lookback, and incidents begin on DAY
DAYS = pd.date_range("2021-04-01", periods=N_DAYS)


@pytest.fixture(scope="module", autouse=True)
def short_training():
    """A third of the usual effort, which is enough for incidents as plain as these."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learning, "TRAINING_STEPS", learning.TRAINING_STEPS // 3)
        patch.setattr(learning, "INCIDENTS_TRIED", learning.INCIDENTS_TRIED // 4)
        yield


def steps(*moves):
    """The running total of (day, amount) pairs."""
    change = np.zeros(N_DAYS)
    for day, amount in moves:
        change[day] += amount
    return change.cumsum()


def household(*moves):
    """Pay, rent and two withdrawals each month, which cancel. The balance is 31,000 on the eve of DAY."""
    monthly = {5: 12_000, 7: -5_000, 10: -4_000, 27: -3_000}
    usual = steps(*((day, monthly.get(date.day, 0)) for day, date in enumerate(DAYS)))
    return 31_000 + usual - usual[DAY - 1] + steps(*moves)


def opened(day, *moves):
    return np.where(np.arange(N_DAYS) < day, np.nan, steps((day, 500), *moves))


INCIDENTS = {
    "drain": (household((DAY, -30_500)), "emptying"),
    "ten-day drain": (household(*((DAY + day, -3_050) for day in range(10))), "emptying"),
    "flat drain": (25_000 + steps((DAY, -25_000)), "emptying"),
    "debit": (household((DAY, -11_000)) + 250_000, "large_debit"),
    "credit": (household((DAY, 90_000)), "large_credit"),
    "whole": (household((DAY, 20_000), (DAY + 1, -19_500)), "pass_through"),
    "parts": (household((DAY, 90_000), *((DAY + day, -29_900) for day in (1, 2, 3))), "pass_through"),
    "burst": (household(*((DAY + day, 9_000) for day in range(7))), "burst"),
    "overdrawn": (household((DAY, -9_000), (DAY + 3, 9_000)) - 26_000, "overdraft"),
    "mule": (opened(DAY - 5, (DAY, 40_000), (DAY + 1, -39_000)), "new_account"),
    "waking": (
        np.where(np.arange(N_DAYS) < 350, household(), household()[350]) + steps((DAY, -14_000)),
        "waking",
    ),
}
OTHERS = {
    "twice": household((FIT + 5, 80_000), (FIT + 6, -80_000), (DAY + 30, -30_500)),
    "first day": opened(DAY, (DAY, 900_000)),
    "regular": household(
        *((day, 40_000) for day in (100, 465)), *((day, 6_000) for day in range(30, N_DAYS, 91))
    ),
    "yearly": household((DAY - 365, 30_000), (DAY, 30_000)),
}


def panel(balance, ids, **coords):
    return xr.DataArray(
        balance, {"series": np.array(ids, object), "day": DAYS} | coords, ("series", "day"), "balance"
    )


@pytest.fixture(scope="module")
def bank():
    simulated = rd.simulate(160, N_DAYS, contamination=0, openings=0.25, closings=0)["balance"]
    own = {name: values for name, (values, _) in INCIDENTS.items()} | OTHERS
    return panel(np.vstack([simulated.values, *own.values()]), [*simulated["series"].values, *own])


@pytest.fixture(scope="module")
def fit(bank, tmp_path_factory):
    """A run with its own balances. The accounts that open later are not in it."""
    first = bank[:, :FIT].dropna("series", how="all")
    return rd.detect(first, "monitor", out=tmp_path_factory.mktemp("monitor") / "run.zarr").path


@pytest.fixture
def run(fit, tmp_path):
    return shutil.copytree(fit, tmp_path / "run.zarr")


@pytest.fixture(scope="module")
def batch(bank, fit, tmp_path_factory):
    return rd.update(shutil.copytree(fit, tmp_path_factory.mktemp("batch") / "run.zarr"), bank[:, FIT:])


def of(events, series):
    return events[events["series"] == series].sort_values("day")


@pytest.mark.slow
@pytest.mark.parametrize("name", INCIDENTS)
def test_an_incident_is_one_alert_that_names_its_pattern(batch, name):
    events = of(batch.events, name)
    assert events["pattern"].tolist() == [INCIDENTS[name][1]]
    assert (
        DAYS[DAY]
        <= events["day"].item()
        <= DAYS[DAY + {"ten-day drain": 9, "burst": 6, "parts": 3, "whole": 1, "mule": 1}.get(name, 0)]
    )


@pytest.mark.slow
def test_reasons_hold_the_figures_of_the_statement(batch):
    reason = batch.events.set_index("series")["reason"]
    most = -np.min(np.diff(household()) / household()[:-1])
    assert reason["drain"] == f"98% of the balance was taken out in 1 day; the most before was {most:.0%}"
    assert reason["debit"] == "A debit of 11,000.00 is 2.2 times the largest before, 5,000.00"
    assert reason["whole"].startswith("20,000.00 came in and 98% of it left again within 2 days")
    assert reason["mule"].startswith(
        "40,500.00 arrived in the account's first 7 days, and 96% of it has left"
    )


def test_a_second_incident_is_a_new_alert_and_recurring_money_raises_none(batch):
    assert of(batch.events, "twice")["pattern"].tolist() == ["pass_through", "emptying"]
    assert of(batch.events, "regular").empty and of(batch.events, "yearly").empty
    assert batch.events["series"].str.startswith("A0").sum() <= 15  # the rate would give about 5


def test_every_account_is_scored_from_its_first_day(bank, batch):
    summary, scores = batch.run.summary(), batch.run.dataset["score"].sel(series=bank["series"]).compute()
    assert (summary.accounts, summary.analyzed, summary.unfitted) == (len(bank), len(bank), 0)
    np.testing.assert_array_equal(np.isfinite(scores), np.isfinite(bank))
    assert of(batch.events, "first day")["day"].tolist() == [DAYS[DAY]]
    event = of(batch.events, "debit").iloc[0]
    assert scores.loc["debit", event["day"] : event["last_day"]].max() == event["score"]


@pytest.mark.slow
def test_days_in_any_portions_give_the_same_alerts_and_none_is_withdrawn(bank, batch, run):
    edges = [FIT, DAY, DAY + 1, DAY + 2, DAY + 8, N_DAYS]
    updates = [
        rd.update(
            run,
            bank[:, start:stop].dropna("series", how="all"),
            watch=["drain"] if start == DAY + 2 else None,
        )
        for start, stop in pairwise(edges)
    ]
    pd.testing.assert_frame_equal(updates[-1].run.events, batch.run.events, check_exact=True)
    assert all(update.withdrawn.empty for update in updates)
    pd.testing.assert_frame_equal(updates[-1].run.with_threshold().events, batch.run.events, check_exact=True)
    growth = of(rd.alerts(run, after=0), "parts").sort_values("cursor")
    assert growth["alert"].nunique() == 1 and growth["pattern"].iloc[[0, -1]].tolist() == [
        "large_credit",
        "pass_through",
    ]


@pytest.mark.slow
def test_a_dismissed_alert_reopens_when_it_grows_much_worse(bank, run):
    worse = bank.copy()
    worse.loc["debit", DAYS[DAY + 2] :] -= 265_000
    rd.update(run, worse[:, FIT : DAY + 1])
    alerts = rd.alerts(run).set_index("series")["alert"][["debit", "credit"]]
    rd.review(run, alerts, verdict="dismissed")
    rd.update(run, worse[:, DAY + 1 : DAY + 5])
    assert rd.alerts(run).set_index("alert")["status"][alerts].tolist() == ["open", "dismissed"]


@pytest.mark.slow
def test_a_corrected_day_and_an_undo_end_as_if_nothing_had_been_wrong(bank, batch, run):
    wrong = bank.copy()
    wrong[:, DAY + 2] = 0
    rd.update(run, wrong[:, FIT : DAY + 20])
    rd.update(run, bank[:, DAY + 2 : DAY + 3], replace=True)
    rd.update(run, 0 * bank[:, DAY + 20 :])
    rd.undo(run)
    pd.testing.assert_frame_equal(rd.update(run, bank[:, DAY + 20 :]).run.events, batch.run.events)


@pytest.mark.slow
def test_a_day_that_the_bank_shares_is_one_finding_and_hides_no_other_alert(bank, batch, run, tmp_path):
    faulty = bank.copy()
    faulty[:, DAY:] -= 333
    faulty[:120, DAY + 45] *= 0
    result = rd.update(run, faulty[:, FIT:])
    findings = of(result.events, "")
    assert findings["day"].tolist() == list(DAYS[[DAY, DAY + 45, DAY + 46]]) and set(findings["pattern"]) == {
        "common_day"
    }
    low, high = map(float, re.search(r"debit of ([\d.]+) to ([\d.]+)", findings["reason"].iloc[0]).groups())
    assert low <= 333 <= high and "going to a balance of zero" in findings["reason"].iloc[1]
    assert len(result.events) <= len(batch.events) + 6
    assert of(result.events, "drain")["day"].tolist() == [DAYS[DAY]]
    shown = Run(
        result.run._store, fitted_of(result.run), pd.concat([findings[:1], of(result.events, "drain")])
    )
    page = rd.report(shown, tmp_path / "report.html").read_text()
    assert "The whole bank: common day on" in page and "of the balance was taken out" in page
    assert "moved alike" in rd.explore(shown)._session.show(0)["reason"]


@pytest.mark.slow
def test_carried_days_are_no_evidence_of_stillness(bank, batch, run):
    quiet = bank.copy()
    quiet.loc["regular", DAYS[FIT] :] = (
        quiet.loc["regular", DAYS[FIT - 1]].item() + steps((N_DAYS - 1, -25_000))[FIT:]
    )
    absent = shutil.copytree(run, run.with_name("absent.zarr"))
    assert of(rd.update(run, quiet[:, FIT:]).events, "regular")["pattern"].tolist() == ["waking"]
    rd.update(absent, quiet[:, FIT:-1].drop_sel(series="regular"))
    assert of(rd.update(absent, quiet[:, -1:]).run.events, "regular").query("day > @DAYS[@FIT]").empty


@pytest.mark.slow
def test_another_currency_and_order_give_the_same_alerts_and_the_controls_only_remove(bank, batch, tmp_path):
    other, options = bank[::-1] / 24.37, {"daily_cap": 3, "min_amount": 15_000 / 24.37}
    rd.detect(other[:, :FIT].dropna("series", how="all"), "monitor", out=tmp_path / "run.zarr", **options)
    result = rd.update(tmp_path / "run.zarr", other[:, FIT:])
    np.testing.assert_array_equal(
        result.run.dataset["score"].sel(series=bank["series"]),
        batch.run.dataset["score"].sel(series=bank["series"]),
    )
    assert (
        result.events.groupby("day").size().max() == 3
        and (result.events["effect"].abs() >= 15_000 / 24.37).all()
    )
    large = bank["series"][np.abs(bank[:, DAY] - bank[:, DAY - 1].fillna(0)) >= 15_000]
    flagged = batch.run.dataset["score"].sel(day=DAYS[DAY], series=large).to_pandas().nlargest(3).index
    on_the_day = result.events[result.events["day"] == DAYS[DAY]]
    assert set(on_the_day["series"]) == set(flagged) and (on_the_day["held_back"] >= 1).all()
    assert f"Held back   {result.held_back} alerts" in repr(result) and "daily cap held back" in repr(
        result.run
    )


@pytest.mark.slow
def test_a_harmless_pattern_that_is_dismissed_stops_using_the_budget(bank, run):
    rows, sweeps = np.flatnonzero(np.isfinite(bank[:160, 0]))[:80], bank.copy()
    days = np.append(FIT + np.arange(40), FIT + 65 + np.arange(40))
    for row, day in zip(rows, days, strict=True):
        sweeps[row, day] += 1.5 * np.nanmax(np.diff(bank[row, :FIT]))
    before, swept = shutil.copytree(run, run.with_name("before.zarr")), bank["series"].values[rows[40:]]
    rd.update(run, sweeps[:, FIT : FIT + 55])
    queue = rd.alerts(run)
    rd.review(run, queue["alert"][queue["series"].str.startswith("A0")], verdict="dismissed")
    assert "dismissed alerts" in repr(rd.refit(run))
    taught, untaught = rd.update(run, sweeps[:, FIT + 55 :]).events, rd.update(before, sweeps[:, FIT:]).events
    assert untaught["series"].isin(swept).sum() >= 30 and taught["series"].isin(swept).sum() <= 8
    assert {"drain", "flat drain", "credit"} <= set(taught["series"])


@pytest.mark.slow
def test_each_segment_has_its_own_unit_and_calibration():
    balance = rd.simulate(130, N_DAYS, contamination=0, openings=0, closings=0)["balance"].values
    kind = np.array(["retail"] * 60 + ["company"] * 60 + ["few"] * 10, object)
    balance[60:120] = 1000 * balance[:60]
    run = rd.detect(
        panel(balance, list(map(str, range(130))), kind=("series", kind)),
        "monitor",
        segment="kind",
        false_alarm_rate=1,
    )
    unit = dict(zip(run.dataset.attrs["segments"], run.dataset["unit"].values, strict=False))
    assert unit["company"] == pytest.approx(1000 * unit["retail"])
    counts = pd.Series(kind[run.events["series"][run.events["series"] != ""].astype(int)]).value_counts()
    assert counts[["retail", "company"]].tolist() == pytest.approx([60 * N_DAYS / 365] * 2, rel=0.35)
    assert 'whole bank\'s scores: "few"' in repr(run)


@pytest.mark.parametrize("name", INCIDENTS)
def test_one_statement_is_judged_by_the_stated_defaults(name):
    balance = household((DAY, -15_000)) if name == "debit" else INCIDENTS[name][0]
    run = rd.detect(panel(balance[None], [name]), "monitor")
    assert "stated default rules" in repr(run)
    assert run.events["pattern"].tolist() == [INCIDENTS[name][1]]


def test_a_run_holds_only_plain_arrays_and_refuses_features_it_does_not_know(run, monkeypatch):
    dataset = rd.open_run(run).dataset
    assert {dataset[name].dtype.kind for name in ("weights", "heads", "score_table", "unit")} == {"f"}
    monkeypatch.setattr("robustdask.methods.detectors.monitor.scoring.FEATURES_VERSION", 0)
    with pytest.raises(rd.StoreError, match="later release"):
        dataset["score"].compute()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"false_alarm_rate": 0}, "false_alarm_rate"),
        ({"daily_cap": 0}, "daily_cap"),
        ({"min_amount": -1}, "min_amount"),
        ({"segment": 3}, "name of an account attribute"),
        ({"segment": "branch"}, 'no attribute "branch"'),
    ],
)
def test_impossible_options_are_refused(options, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.detect(rd.simulate(5, 100), "monitor", **options)


def test_a_large_bank_in_many_blocks_gives_the_same_alerts_on_a_cluster(bank, scheduler_address, monkeypatch):
    """With more accounts than it learns from, it is calibrated on the others."""
    monkeypatch.setattr("robustdask.methods.detectors.monitor.sampling._LEARNT_FROM", 80)
    local = rd.detect(bank[:, :200], "monitor", false_alarm_rate=1)
    monkeypatch.setattr("robustdask.store.panel._MOST_SERIES", 64)
    spread = rd.detect(bank[:, :200], "monitor", false_alarm_rate=1, scheduler=scheduler_address)
    assert local.dataset.sizes["net"] == 1 and spread.dataset["score"].data.numblocks[0] == 3
    assert len(local.events) > 30
    pd.testing.assert_frame_equal(spread.events, local.events, check_exact=True)


@pytest.mark.slow
def test_an_incident_that_began_in_the_fit_is_raised_when_it_grows(tmp_path):
    account = panel(household((DAY, -15_000), (DAY + 2, -15_900))[None], ["a"])
    run = rd.detect(account[:, : DAY + 1], "monitor", out=tmp_path / "run.zarr")
    assert run.events["pattern"].tolist() == ["large_debit"]
    rd.update(run, account[:, DAY + 1 : DAY + 3])
    assert rd.alerts(run)[["day", "pattern"]].values.tolist() == [[DAYS[DAY], "emptying"]]


@pytest.mark.slow
def test_a_ledgers_days_without_a_row_count_as_still(tmp_path):
    balance = pd.Series(INCIDENTS["waking"][0][: DAY + 1], DAYS[: DAY + 1])
    rows = pd.DataFrame(
        {"account": "a", "date": balance.index, "amount": balance.diff().fillna(1), "balance": balance}
    )
    run = rd.detect(rd.ingest(rows[rows["amount"] != 0], tmp_path / "bank.zarr"), "monitor")
    assert run.events["pattern"].tolist() == ["waking"]
    assert "only on days when it moves" in rd.report(run, tmp_path / "report.html", top=0).read_text()


def test_a_confirmed_alert_is_shown_as_an_incident_and_a_dismissed_one_as_harmless(bank):
    sample = Sample(np.nan_to_num(bank.values[:20, :200]) / 2800, np.ones((20, 200), bool))
    moves = describe_moves(*sample, np.ones(20))
    days = moves.day[np.searchsorted(moves.row, [0, 1])]
    reviewed = learning.ReviewedAlerts(
        Sample(*(one[:2] for one in sample)), days, days, np.array([True, False]), np.array([4, 0])
    )
    examples = learning.build_training_set(sample, NO_COMMON_DAYS, reviewed, np.random.default_rng(0))
    np.testing.assert_array_equal(
        examples.incidents.features[examples.incidents.bounds[-2] :], moves.values[:1]
    )
    np.testing.assert_array_equal(examples.others[-1].features, moves.values[moves.row == 1][:1])
    assert examples.incidents.pattern[-1] == 4 and examples.shares[-1] > np.median(examples.shares)


@pytest.mark.slow
def test_the_networks_are_the_same_on_any_number_of_threads(bank):
    alone, together = (rd.detect(bank[:40, :FIT], "monitor", workers=count).dataset for count in (1, 3))
    assert alone.sizes["net"] == 3
    np.testing.assert_array_equal(together["weights"], alone["weights"])


@pytest.mark.slow
def test_an_account_that_joins_in_a_new_segment_is_scored(tmp_path):
    accounts = panel(
        np.array([household(), INCIDENTS["mule"][0]]), ["a", "b"], kind=("series", ["old", "new"])
    )
    run = rd.detect(accounts[:1, :FIT], "monitor", segment="Kind", out=tmp_path / "run.zarr")
    events = rd.update(run, accounts[:, FIT:]).events
    assert events[["series", "pattern", "kind"]].values.tolist() == [["b", "new_account", "new"]]
