"""What detect makes of accounts whose events are known."""

import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from tests import panels
from tests.reference import procedure


@pytest.mark.parametrize(("make", "size"), [(panels.noisy, 40), (panels.staircases, 8000)])
@pytest.mark.parametrize("lags", [(1, 7, 30), (1,)])
def test_each_move_is_one_typed_row_on_its_own_day(make, size, lags):
    values, expected = make(40), {}
    for row in range(20):
        day, sign, kind = 60 + 15 * row, (-1) ** row, "AO" if row % 4 < 2 else "LSO"
        values[row, day : day + 1 if kind == "AO" else None] += sign * size
        expected[f"a{row}"] = (day, kind, sign)
    events = rd.detect(panels.dataset(values), top=20, lags=lags).events
    found = dict(
        zip(
            events["series"],
            zip(panels.day_numbers(events), events["type"], events["sign"], strict=True),
            strict=True,
        )
    )
    assert {key: (day, sign) for key, (day, _, sign) in found.items()} == {
        key: (day, sign) for key, (day, _, sign) in expected.items()
    }
    # The paper's rule can miss a shift in mid-window, most of which the quadratic trend absorbs.
    assert all(
        found[key][1] in (kind, "unclassified" if kind == "LSO" else kind)
        for key, (_, kind, _) in expected.items()
    )
    assert sum(found[key][1] == kind for key, (_, kind, _) in expected.items()) >= 18
    np.testing.assert_allclose(events["effect"], events["sign"] * size, rtol=0.15)
    rows, days = events["series"].str[1:].astype(int), np.array(panels.day_numbers(events))
    moves = values[rows, days] - values[rows, days - 1]
    # The staircases are in cents, and so must their changes be.
    np.testing.assert_array_equal(events["change"], moves.round(2) if make is panels.staircases else moves)


def test_echoes_stay_folded_at_a_low_threshold():
    values = panels.noisy(1)
    values[0, 100] += 300
    values[0, 250:] -= 300
    events = rd.detect(panels.dataset(values), top=50).events
    assert sorted(panels.day_numbers(events[events["score"] > 0.3])) == [100, 250]


def test_a_friday_spike_before_an_unknown_weekend_is_one_event():
    """Weekends that a Dataset does not list at all are carried instead, as ingest carries them."""
    values = panels.staircases(1)
    values[0, 202] += 9000
    balances = panels.dataset(values)
    events = rd.detect(balances.where(balances["day"].dt.weekday < 5), screen=False, top=5).events
    assert events["day"][events["score"] > 1].dt.day_name().tolist() == ["Friday"]


def test_two_moves_a_few_days_apart_are_two_events():
    values = panels.staircases(1)
    values[0, 200:] += 5000
    values[0, 204:] += 4000
    assert panels.day_numbers(rd.detect(panels.dataset(values), top=2).events) == [200, 204]


def test_an_event_on_the_last_days_is_unclassified():
    values = panels.noisy(1)
    values[0, 397:] -= 60
    event = rd.detect(panels.dataset(values), top=1).events.iloc[0]
    assert (event["type"], event["sign"], round(event["effect"], -1)) == ("unclassified", -1, -60)


def test_the_one_move_of_a_flat_account_is_found_without_screening():
    values = np.full(400, 900.0)
    values[330:] = 100
    events = rd.detect(panels.dataset(values), screen=False).events
    assert (panels.day_numbers(events), events["type"][0]) == ([330], "LSO")
    assert events["effect"][0] == pytest.approx(-800)


@pytest.mark.slow
def test_the_numpy_procedure_finds_the_same_large_events():
    values = panels.noisy(8)
    values[0, 90] += 30
    values[1, 340:] -= 30
    expected = {
        (f"a{row}", day, kind)
        for row, day, kind, _ in procedure.detect(values, np.random.default_rng(0))
        if row < 2
    }
    events = rd.detect(panels.dataset(values), top=2).events
    assert set(zip(events["series"], panels.day_numbers(events), events["type"], strict=True)) == expected


@pytest.fixture(scope="module")
def run():
    return rd.detect(rd.simulate(300, seed=2))


def test_a_smaller_budget_is_the_head_of_a_larger(run):
    many = run.with_threshold(top=900).events
    assert len(many) == 900 and many["score"].is_monotonic_decreasing
    assert not many.duplicated(["series", "day"]).any()
    pd.testing.assert_frame_equal(run.with_threshold(top=35).events, many.head(35))


def test_a_budget_beyond_all_events_gives_them_all():
    assert 0 < len(rd.detect(panels.dataset(panels.noisy(2)), top=10**6).events) < 400


def test_the_thresholds_are_the_tail_fits_of_the_stored_scores(run):
    scores = run.dataset[["score", "score_diff"]].compute()
    limits = run.summary().thresholds
    assert limits["score"] == pytest.approx(procedure.tail_threshold(scores["score"].values, "linear"))
    assert limits["score_diff"] == pytest.approx(
        procedure.tail_threshold(scores["score_diff"].values, "pareto")
    )
    flagged = ((scores["score"] >= limits["score"]) | (scores["score_diff"] >= limits["score_diff"])).any(
        "day"
    )
    assert set(run.events["series"]) == set(scores["series"].values[flagged])


def test_the_summary_accounts_for_every_account(run):
    summary, per_account = run.summary(), run.events["series"].value_counts()
    assert summary.analyzed + len(run.excluded) == 300
    assert summary.excluded == run.excluded["status"].value_counts().to_dict()
    assert summary.table.loc["har", "NumOtlrs"] == len(run.events)
    assert summary.table.loc["har", "Perc1out"] == pytest.approx(
        100 * (per_account == 1).sum() / summary.analyzed
    )


def test_agreement_allows_a_day_of_slack(run):
    late = run.with_threshold()
    late.events = run.events.assign(day=run.events["day"] + pd.Timedelta(days=1))
    assert [rd.agreement(run, late, within=days).iloc[0, 1] for days in (0, 1)] == [0, 1]


def test_real_events_sit_on_large_moves(real_data):
    balances = panels.berka(real_data)
    run = rd.detect(balances, start="1996-01-01", until="1998-12-31")
    moves = abs(run.dataset["balance"].diff("day")).compute()
    assert len(run.events) > 0
    for event in run.events.itertuples():
        assert (moves.sel(series=event.series) > abs(event.change)).sum() <= 3
        assert event.sign == np.sign(event.change)
