"""The evidence on an alert, and the state of the bank."""

import shutil

import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from robustdask.store import arrays, attributes, writing
from robustdask.store.balances import BalanceStore
from robustdask.store.lookup import Lookup
from robustdask.views.evidence import EvidenceReader, summarise_bank
from robustdask.views.evidence.peers import compare_with_peers
from tests import panels
from tests.views import planted, worked
from tests.views.worked import MONDAY, TUESDAY, alert_of


def test_an_alert_comes_with_its_balances_transactions_and_peers(worked_run):
    rows = worked.ledger().query("account == @worked.MATH")
    alert = alert_of(worked_run, worked.MATH)
    found = EvidenceReader(worked_run).event_evidence(alert)
    assert (found.alert, found.first_day, found.problems) == (alert["alert"], TUESDAY, [])
    assert alert["reason"] in found.reason and found.attributes == {"segment": "<i>firm</i>"}
    stated = rows.set_index("date")["balance"].reindex(found.history.days)
    np.testing.assert_array_equal(found.history.balance, stated.ffill())
    np.testing.assert_array_equal(found.history.carried, stated.isna())
    moves, eve = rows["amount"].iloc[1:-1], rows["balance"].iloc[-2]
    assert found.usual_range == pytest.approx((eve + moves.min(), eve + moves.max()))
    recent = rows[rows["date"] >= TUESDAY - pd.Timedelta(days=30)]
    assert found.transactions["memo"].tolist() == recent["memo"].tolist()
    # The other seven firms are its peers, and none of them fell that day.
    assert (found.peers.count, found.peers.moved_as_far) == (
        7,
        0,
    ) and "the same segment" in found.peers.sentence
    assert found.peers.account[-1] == pytest.approx(rows["amount"].iloc[-1])


def test_the_record_has_earlier_verdicts_and_each_change(worked_run):
    stale = rd.open_run(worked_run)
    later = TUESDAY + pd.Timedelta(days=40)
    rd.update(
        worked_run,
        pd.DataFrame({"account": ["a3"], "date": later, "amount": 8e5, "balance": 800_010}),
        max_gap=40,
    )
    reader = EvidenceReader(stale)
    found = reader.event_evidence(alert_of(worked_run, "a3"))
    assert found.history.days[-1] == later
    assert found.others[["day", "status", "note"]].to_numpy().tolist() == [
        [MONDAY, "confirmed", "Card stolen"]
    ]
    changes = reader.event_evidence(reader.alert(found.others["alert"].iloc[0])).changes
    assert changes[["action", "reviewer"]].to_numpy().tolist() == [["raised", ""], ["reviewed", "Ana"]]
    with pytest.raises(rd.InputError, match="no alert"):
        reader.alert("AL-0")


def test_neither_all_ids_nor_the_events_are_read_for_an_alert(worked_run, monkeypatch):
    alert = alert_of(worked_run, "a6")
    monkeypatch.delattr(arrays, "read_text")
    reader = EvidenceReader(worked_run)
    assert reader.event_evidence(alert, scores=True).history.scores[0, -1] == pytest.approx(alert["score"])
    assert summarise_bank(reader).daily["alerts"].sum() == 8


def test_an_alert_can_be_read_without_its_store_or_after_an_undo(worked_run):
    rd.undo(worked_run)
    undone = EvidenceReader(worked_run).event_evidence(alert_of(worked_run, "a6"))
    assert summarise_bank(EvidenceReader(worked_run)).warnings["day"].tolist() == [MONDAY]
    assert undone.history.days[-1] == MONDAY and undone.peers is None and undone.problems == []
    alert = alert_of(worked_run, "a5")
    shutil.rmtree(worked_run.parent / "bank")
    found = EvidenceReader(worked_run).event_evidence(alert)
    assert found.history is None and "needs its balance store" in found.problems[0]
    assert alert["reason"] in found.reason


@pytest.mark.parametrize("method", ["har", "adaptive", "com"])
def test_every_method_says_what_it_expected_with_no_log(method):
    run = rd.detect(planted.balances(), method, top=3)
    event = run.events.iloc[0]
    found = EvidenceReader(run).event_evidence(event, scores=True)
    account = run.dataset.sel(series=event["series"])
    np.testing.assert_allclose(found.history.scores[0], account["score"])
    assert found.alert is None and found.transactions is None and found.changes.empty
    if method == "adaptive":
        eve = float(account["balance"].sel(day=event["day"] - pd.Timedelta(days=1)))
        assert found.usual_range == pytest.approx((eve + event["usual_low"], eve + event["usual_high"]))
    else:
        np.testing.assert_allclose(found.history.fit, account["balance"] - account["residual"])
    bank = summarise_bank(EvidenceReader(run), days=1000)
    assert not bank.counts_alerts and bank.budget is None and bank.daily["alerts"].sum() == 3


def test_the_bank_counts_alerts_by_day_and_verdicts_by_pattern(worked_run):
    bank = summarise_bank(EvidenceReader(worked_run))
    assert bank.daily.to_numpy().tolist()[-2:] == [[MONDAY, 3, 1, 1, 1], [TUESDAY, 5, 5, 0, 0]]
    assert bank.budget == pytest.approx(0.1 * 16 / 365.25)
    assert bank.fit_age == (TUESDAY.date() - bank.fitted_until).days
    patterns = bank.patterns.set_index("pattern")
    assert patterns.loc["emptying"].tolist() == [7, 5, 1, 1, 0.5] and np.isnan(
        patterns["share"]["large credit"]
    )


@pytest.mark.slow
def test_a_day_on_which_the_whole_bank_moved_is_named_with_the_warning_on_its_file(tmp_path):
    balances = panels.dataset(panels.staircases(18, 120))
    run = rd.detect(balances.isel(day=slice(119)), "monitor", out=tmp_path / "run")
    with pytest.warns(rd.FeedWarning) as warned:
        rd.update(run, balances.isel(day=[119]) * 0)
    reader = EvidenceReader(run)
    bank = summarise_bank(reader)
    assert bank.warnings["message"].tolist() == [str(one.message) for one in warned]
    assert "18 of 18 open accounts" in bank.crowded["reason"].item()
    found = reader.event_evidence(alert_of(run, ""))
    assert found.history is None and found.problems == [] and "18 of 18" in found.reason


def test_peers_are_the_nearest_in_balance_and_counted_if_they_moved_as_far():
    eve = np.arange(1000.0)
    others = np.column_stack([eve, eve - 10 * (eve % 10 == 0), np.where(eve < 450, np.nan, eve + eve % 2)])
    peers = compare_with_peers(np.arange(3), np.array([500.2, 490.2, 490.2]), others, slice(1, 2))
    assert (peers.count, peers.moved_as_far) == (200, 20) and peers.account.tolist() == [0, -10, -10]
    assert (peers.low[2], peers.high[2]) == (0, 1)
    assert compare_with_peers(np.arange(3), others[500], others[:4], slice(1, 2)) is None


@pytest.mark.parametrize(
    "ids", [[f"k{row:02}" for row in range(23)], [str(7 * row % 23) for row in range(23)]]
)
def test_accounts_and_attributes_are_found_in_any_chunk_and_order(ids, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_IDS_PER_CHUNK", 4)
    monkeypatch.setattr(attributes, "_ROWS_PER_GROUP", 5)
    branches = [f"b{row}" for row in range(23)]
    rd.ingest(
        panels.dataset(panels.noisy(23, 9), ids).assign_coords(branch=("series", branches)), tmp_path / "b"
    )
    lookup = Lookup(BalanceStore.open(tmp_path / "b"))
    assert [lookup.row_of(one) for one in (*ids, "", "k", "zz")] == [*range(23), None, None, None]
    for rows in (slice(0, 1), slice(4, 11), slice(20, 23)):
        assert lookup.attributes(rows)["branch"].tolist() == branches[rows]
    assert lookup.attributes(slice(30, 32))["branch"].tolist() == ["", ""]
