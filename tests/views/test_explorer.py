"""The explorer, driven through its widgets."""

import sys
from datetime import date

import pandas as pd
import pytest

import robustdask as rd
from tests.views import planted
from tests.views.planted import visible_text


@pytest.fixture
def explorer(run):
    return rd.explore(run.path)


def listed(explorer):
    return [label.split()[0] for label, _ in explorer._controls.table.options]


def test_pages_hold_every_event_once_and_a_row_shows_its_account(explorer, run):
    controls, first = explorer._controls, listed(explorer)
    controls.next.click()
    assert first + listed(explorer) == run.events["series"].tolist() and controls.next.disabled
    chart, event = bytes(controls.chart.value), run.events.iloc[12]
    controls.table.index = 2
    assert bytes(controls.chart.value) != chart
    assert f"Account {event['series']}:" in visible_text(controls.caption.value)
    assert f"{event['day']:%Y-%m-%d}" in controls.caption.value
    controls.sign.value = 1
    assert controls.page.value == 1 and controls.previous.disabled


def test_filters_combine(explorer):
    for name, value, rows in [
        ("until", date(2022, 9, 23), range(12)),
        ("start", date(2022, 4, 26), range(1, 12)),
        ("type", "LSO", [1, 3, 5, 7, 9, 11]),
        ("sign", -1, [1, 5, 9]),
        ("least_size", 40, [1]),
        ("account", "A3", []),
    ]:
        getattr(explorer._controls, name).value = value
        assert set(explorer.selection["series"]) == {planted.IDS[row] for row in rows}, name
    assert "No event passes" in explorer._controls.caption.value
    assert explorer._controls.chart.layout.display == "none"


def test_search_takes_text_as_typed_and_finds_accounts_without_events(explorer):
    controls = explorer._controls
    for typed, ids, caption in [
        ("<B>", [planted.MARKUP], "Account <b>x</b>: spike up on 2022-04-11"),
        ("$", [planted.MATH], "Account $a_b$: level shift down on 2022-04-26"),
        (f" {planted.UNFLAGGED} ", [], "Account a30: no events"),
        (planted.CONSTANT, [], "not analysed: the balance never changes"),
    ]:
        controls.account.value = typed
        assert listed(explorer) == ids and caption in visible_text(controls.caption.value)


def test_the_threshold_counts_alerts_and_a_budget_goes_below_it(explorer, run):
    controls = explorer._controls
    controls.threshold.value = run.events["score"][3:5].mean()
    assert visible_text(controls.count.value) == "4 alerts of 14 (top 14)"
    controls.budget.value = 30
    controls.find.click()
    assert len(explorer.selection) == 30 and controls.threshold.min < run.events["score"].min()
    controls.restore.click()
    pd.testing.assert_frame_equal(explorer.selection, rd.open_run(run.path).events)
    controls.budget.value = 0
    controls.find.click()
    assert "1 or more" in controls.message.value and len(explorer.selection) == 14


def test_export_writes_every_page_and_replaces_only_when_asked(explorer, tmp_path):
    controls, file = explorer._controls, tmp_path / "chosen.csv"
    controls.file.value = str(file)
    controls.export.click()
    assert len(pd.read_csv(file)) == 14 and "'=1+1" in file.read_text()
    controls.type.value = "AO"
    controls.export.click()
    assert "already exists" in controls.message.value and len(pd.read_csv(file)) == 14
    controls.overwrite.value = True
    controls.export.click()
    assert pd.read_csv(file)["type"].tolist() == ["AO"] * 7


def test_a_stored_clustering_becomes_a_filter(tmp_path):
    run = rd.detect(planted.balances(), top=14, out=tmp_path / "run.zarr")
    members = rd.cluster_series(run, k=2, max_k=2, restarts=1).members
    explorer = rd.explore(run.path)
    explorer._controls.cluster.value = 2
    expected = set(members.query("cluster == 2")["series"]) & set(planted.EVENTS["series"])
    assert set(explorer.selection["series"]) == expected and 0 < len(expected) < 14

    next(run.path.glob("fit-*/coef/c.0.0")).unlink()
    explorer._controls.cluster.value = 1
    assert "damaged" in explorer._controls.message.value and explorer._controls.chart.layout.display == "none"


def test_runs_without_events_say_so_and_adaptive_events_say_why(quiet_run, empty_run):
    assert "No account was analysed" in rd.explore(empty_run)._controls.caption.value
    explorer = rd.explore(quiet_run)
    controls = explorer._controls
    assert "No events" in controls.caption.value and controls.export.disabled and explorer.selection.empty
    controls.find.click()
    event = explorer.selection.iloc[0]
    assert "usual high" in controls.header.value
    assert f"usual range of {event['usual_low']:+.2f} to {event['usual_high']:+.2f}" in controls.caption.value


def test_without_ipywidgets_it_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(rd.RobustDaskError, match=r"\[notebook\]"):
        rd.explore(run)
