"""What the explorer's page can ask of the kernel. test_lab.py has the page itself."""

import json
import shutil
import sys

import pandas as pd
import pytest
from msgspec.structs import replace

import robustdask as rd
from robustdask.jobs.daily import decisions
from robustdask.store.alerts.lifecycle import AlertState, Event
from robustdask.views.explorer import session as session_module
from tests import jumps, postgres
from tests.views import planted, worked
from tests.views.worked import INCIDENTS, MONDAY, TUESDAY, alert_of


class Page:
    """Sends requests through the widget as the page does, and takes the answers as strict JSON."""

    def __init__(self, run, **options):
        self.explorer = rd.explore(run, **options)
        (self.widget,) = self.explorer.children
        self.widget.send = lambda reply: setattr(
            self, "reply", json.loads(json.dumps(reply, allow_nan=False))
        )
        self.filters = self.ask("begin")["filters"]

    def ask(self, name, **arguments):
        self.widget._answer_request(
            None, json.loads(json.dumps({"id": 1, "name": name, "arguments": arguments})), []
        )
        return self.reply.get("result") or self.reply["error"]

    def list(self, first=0, **changes):
        """The accounts on a page, after a change of filters."""
        self.filters |= changes
        self.page = self.ask("page", filters=self.filters, start=first)
        return [row["series"] for row in self.page["rows"]]

    def keys(self, *accounts):
        return [row["key"] for row in self.page["rows"] if row["series"] in accounts]


@pytest.fixture(params=postgres.EITHER_DATABASE)
def logged_run(request, worked_run, monkeypatch):
    if request.param == "postgresql":
        monkeypatch.setenv("ROBUSTDASK_ALERTS_URL", request.getfixturevalue("postgres_url"))
        rd.update(worked_run)  # which moves the log
    return worked_run


def status_of(run, *accounts):
    return rd.alerts(run).set_index("series").loc[list(accounts), "status"].tolist()


@pytest.mark.slow
def test_it_opens_on_what_is_new_which_stays_new_through_the_morning(logged_run):
    page = Page(logged_run)
    assert page.list() == rd.alerts(logged_run, since=TUESDAY)["series"].tolist()
    assert (page.page["counts"]["new"], page.page["counts"]["open"]) == (5, 6)
    pd.testing.assert_frame_equal(page.explorer.queue, rd.alerts(logged_run, since=TUESDAY))
    pd.testing.assert_frame_equal(page.explorer.selection, rd.open_run(logged_run).events)
    page.ask("decide", alerts=page.keys("a6"), verdict="confirmed")
    assert set(Page(logged_run).list()) == set(INCIDENTS[TUESDAY]) - {"a6"}

    wednesday = {"account": ["a8"], "date": TUESDAY + pd.Timedelta(days=1), "amount": 8e5}
    balance = wednesday["balance"] = round(
        worked.ledger().query("account == 'a8'")["balance"].iloc[-1] + 8e5, 2
    )
    rd.update(logged_run, pd.DataFrame(wednesday))
    assert (
        page.list() == ["a8"] and page.ask("show", key=page.keys("a8")[0])["chart"]["balance"][-1] == balance
    )
    page.ask("decide", alerts=page.keys("a8"), verdict="dismissed")
    assert page.list() == [] and "5 older alerts" in page.page["empty"]


@pytest.mark.slow
def test_alerts_and_events_take_the_same_filters_and_orders(logged_run):
    table, page = rd.alerts(logged_run).assign(size=lambda rows: rows["effect"].abs()), Page(logged_run)
    page.filters["scope"] = "all"
    plain, middle = dict(page.filters), table["score"].median()
    for scope in ("all", "events"):
        # The events also have the opening balances, which came before the log.
        base = plain | {"scope": scope, "start": f"{MONDAY:%Y-%m-%d}"}
        for changes, condition in [
            ({"start": f"{TUESDAY:%Y-%m-%d}"}, "day == @TUESDAY"),
            ({"until": f"{MONDAY:%Y-%m-%d}"}, "day == @MONDAY"),
            ({"pattern": "large_credit"}, "pattern == 'large_credit'"),
            ({"sign": -1, "least": 12e3, "most": 27e3}, "-27e3 <= effect <= -12e3"),
            ({"least_score": middle}, "score >= @middle"),
            ({"attribute": "segment", "value": "<i>firm</i>"}, "segment == '<i>firm</i>'"),
            ({"search": "<IMG"}, "series == @worked.MARKUP"),
            ({"search": "_"}, "series == @worked.MATH"),
            ({"search": " a4 "}, "series == 'a4'"),
        ]:
            expected = table.query(condition)["series"]
            assert sorted(page.list(**base | changes)) == sorted(expected) != [], (scope, changes)
            assert page.explorer.queue["series"].tolist() == page.list()
        orders = {
            "day": "day",
            "pattern": "pattern",
            "amount": "size",
            "score": "score",
            "attribute": "segment",
        }
        for order, column in orders.items():
            for descending in (False, True):
                listed = page.list(
                    **base | {"order": order, "descending": descending, "attribute": "segment"}
                )
                values = table.set_index("series")[column][listed].tolist()
                assert values == sorted(table[column], reverse=descending), (scope, order)
    assert page.list(**plain | {"status": "dismissed"}) == ["a4"]
    assert page.list(**plain | {"order": "status"})[:2] == ["a3", "a4"]
    assert page.list(**plain | {"scope": "new", "search": alert_of(logged_run, "a3")["alert"].lower()}) == [
        "a3"
    ]
    assert page.ask("choices", events=False, attribute="segment") == {
        "patterns": [["emptying", "emptying"], ["large_credit", "large credit"]],
        "attributes": ["segment"],
        "values": ["<i>firm</i>", "retail"],
    }
    assert page.ask("bank")["patterns"][0]["share"] == 0.5


@pytest.mark.slow
def test_pages_hold_every_row_once_and_an_emptied_page_gives_way(worked_run, run, monkeypatch):
    monkeypatch.setattr(session_module, "PAGE_ROWS", 4)
    events = Page(run)
    assert [one for start in range(0, 14, 4) for one in events.list(start)] == run.events["series"].tolist()
    page = Page(worked_run)
    first, [last] = page.list(), page.list(4)
    page.ask("decide", alerts=page.keys(last), verdict="dismissed")
    assert page.list(4) == first and page.page["start"] == 0


def test_each_decision_is_logged_at_once_and_undone_in_turn(logged_run):
    page, columns = Page(logged_run, by="Ben"), ["alert", "status", "verdict", "note", "snoozed_until"]
    page.list(scope="all")
    states = [rd.alerts(logged_run)[columns]]
    for name, arguments, statuses in [
        (
            "decide",
            {"alerts": page.keys("a3", "a6"), "verdict": "dismissed"},
            ["dismissed", "dismissed", "open"],
        ),
        ("decide", {"alerts": page.keys("a3"), "note": worked.MEMO}, ["dismissed", "dismissed", "open"]),
        ("snooze", {"accounts": ["a7"], "days": 7}, ["dismissed", "dismissed", "snoozed"]),
        ("snooze", {"accounts": ["a7"], "days": 30}, ["dismissed", "dismissed", "snoozed"]),
        ("snooze", {"accounts": ["a7"], "days": None}, ["dismissed", "dismissed", "open"]),
        ("decide", {"alerts": page.keys("a6"), "verdict": "open"}, ["dismissed", "open", "open"]),
    ]:
        assert page.ask(name, **arguments)["undoable"] == len(states)
        assert status_of(logged_run, "a3", "a6", "a7") == statuses
        states.append(rd.alerts(logged_run)[columns])
    assert states[3]["snoozed_until"].max() == TUESDAY + pd.Timedelta(days=7)
    changes = page.ask("show", key=page.keys("a3")[0])["changes"]
    assert [(one["what"], one["note"]) for one in changes[:3]] == [
        ("note by Ben", worked.MEMO),
        ("dismissed by Ben", ""),
        ("confirmed by Ana", "Card stolen"),
    ]
    for earlier in reversed(states[:-1]):
        page.ask("undo")
        pd.testing.assert_frame_equal(rd.alerts(logged_run)[columns], earlier)
    assert "nothing to undo" in page.ask("undo")


def test_a_colleagues_verdict_is_never_overwritten_unseen(logged_run):
    page = Page(logged_run, by="Ben")
    page.list(scope="all")
    rd.review(logged_run, page.keys("a6"), verdict="confirmed", by="Ana")
    assert "Ana has meanwhile" in page.ask("decide", alerts=page.keys("a6", "a7"), verdict="dismissed")
    assert status_of(logged_run, "a6", "a7") == ["confirmed", "open"]
    page.list()
    page.ask("decide", alerts=page.keys("a6"), verdict="dismissed")
    assert status_of(logged_run, "a6") == ["dismissed"]
    rd.review(logged_run, page.keys("a6"), verdict="confirmed", by="Ana")
    assert "Ana has meanwhile" in page.ask("undo") and status_of(logged_run, "a6") == ["confirmed"]
    page.ask("snooze", accounts=["a7"], days=7)
    rd.snooze(logged_run, "a7", until="2030-01-01")
    assert "since changed" in page.ask("undo") and status_of(logged_run, "a7") == ["snoozed"]


def test_an_undo_takes_back_only_its_own_decision(logged_run):
    page = Page(logged_run, by="Ben")
    page.list(scope="all")
    page.ask("decide", alerts=page.keys("a6"), verdict="confirmed")
    rd.review(logged_run, page.keys("a6"), verdict="confirmed", by="Ana")
    assert "Ana has meanwhile" in page.ask("undo") and status_of(logged_run, "a6") == ["confirmed"]

    rd.snooze(logged_run, "a7", until="2030-01-01")
    assert "snoozed until 2030-01-01" in page.ask("snooze", accounts=["a7"], days=1)
    page.list()
    assert "Snoozed account a7" in page.ask("snooze", accounts=["a7"], days=1)["message"]


def test_undoing_a_note_leaves_a_verdict_that_has_come_back_meanwhile():
    before = AlertState(
        Event("a", "2024-01-01", "LSO", 1, 1.0, 1.0, 9.0, "har", ""), "2024-01-01", verdict="confirmed"
    )
    after = replace(before, note="Seen")
    restored = decisions._restore_verdict(replace(after, verdict_stands=True), before, after, "Ben", "now")
    assert (restored.verdict, restored.verdict_stands, restored.note) == ("confirmed", True, "")


def test_bad_requests_are_answered_with_the_cause(worked_run):
    page = Page(worked_run)
    page.list()
    assert "no account to snooze" in page.ask("snooze", accounts=[""], days=7)
    assert "at most 10,000" in page.ask("decide", alerts=page.keys("a6"), note="x" * 10_001)
    assert "cannot be read" in page.ask("page", filters={"start": "soon"})
    assert "another release" in page.ask("listed")
    page.list(scope="events")
    assert "Only alerts" in page.ask("decide", alerts=["AL-1"], verdict="confirmed")
    assert len(rd.alerts(worked_run, after=0)) == 10


def test_alerts_are_worked_without_their_store_and_after_a_change_of_method(worked_run, tmp_path):
    with jumps.installed(tmp_path):
        rd.detect(worked_run.parent / "bank", "jumps", out=worked_run, overwrite=True)
        page = Page(worked_run)
        page.list(search="a6")
        [key] = page.keys("a6")
        assert alert_of(worked_run, "a6")["last_day"] == TUESDAY
        assert "of the balance was taken out" in page.ask("show", key=key, scores=True)["reason"]
        shutil.rmtree(worked_run.parent / "bank")
        page = Page(worked_run)
        assert (
            page.list(search="a6") == ["a6"]
            and "needs its balance store" in page.ask("show", key=key)["problems"][0]
        )
        assert page.ask("decide", alerts=[key], verdict="confirmed")["undoable"] == 1


@pytest.mark.slow
def test_search_takes_text_as_typed_and_finds_accounts_without_events(run):
    page = Page(run.path)
    for typed, ids, headline in [
        ("<B>", [planted.MARKUP], "spike up on 2022-04-11"),
        ("$", [planted.MATH], "level shift down on 2022-04-26"),
        (f" {planted.UNFLAGGED} ", [], "no events"),
        (planted.CONSTANT, [], "left out"),
    ]:
        assert page.list(search=typed) == ids
        shown = page.ask("show", key=page.keys(*ids)[0] if ids else None, scores=True)
        assert shown["headline"] == headline and len(shown["chart"]["scores"]) == 2
    assert "the balance never changes" in shown["reason"]
    assert page.list(search="nobody") == [] and "No event passes" in page.page["empty"]


def test_a_budget_goes_below_the_threshold_and_leaves_the_run(run, worked_run):
    page = Page(run.path)
    assert len(page.list(least_score=run.events["score"][3:5].mean())) == 4
    page.ask("find", top=30)
    assert len(page.list(least_score=None)) == 30 and page.page["rule"] == "top 30"
    page.ask("find", top=None)
    pd.testing.assert_frame_equal(page.explorer.selection, rd.open_run(run.path).events)
    assert "1 or more" in page.ask("find", top=0) and len(page.explorer.selection) == 14


@pytest.mark.slow
def test_thresholds_of_its_own_leave_the_alerts_and_their_budget_alone(worked_run):
    narrowed, wednesday = rd.open_run(worked_run).with_threshold(top=2), TUESDAY + pd.Timedelta(days=1)
    rd.update(worked_run, pd.DataFrame({"account": ["a3"], "date": wednesday, "amount": 1, "balance": 11}))
    page = Page(narrowed)
    assert len(page.list()) == 2 and page.ask("bank")["noun"] == "alert"
    assert len(page.list(scope="open")) == 6 and page.page["last_day"] == f"{wednesday:%Y-%m-%d}"
    page.ask("find", top=3)
    assert page.ask("bank")["budget"] == pytest.approx(0.1 * len(worked.IDS) / 365.25)


@pytest.mark.slow
def test_export_writes_every_page_and_replaces_only_when_asked(run, tmp_path, monkeypatch):
    monkeypatch.setattr(session_module, "PAGE_ROWS", 4)
    page, file = Page(run), tmp_path / "chosen.csv"
    page.ask("export", file=str(file))
    assert len(pd.read_csv(file)) == 14 and "'=1+1" in file.read_text()
    page.list(pattern="AO")
    assert "already exists" in page.ask("export", file=str(file)) and len(pd.read_csv(file)) == 14
    page.ask("export", file=str(file), overwrite=True)
    assert pd.read_csv(file)["type"].tolist() == ["AO"] * 7


def test_a_case_file_is_of_the_row_that_was_chosen(worked_run, run, tmp_path):
    for number, (page, account) in enumerate([(Page(worked_run), "a6"), (Page(run), "a4")]):
        page.list()
        page.ask("case_file", key=page.keys(account)[0], file=str(tmp_path / f"{number}.html"))
        assert f"ccount {account}" in planted.visible_text((tmp_path / f"{number}.html").read_text())


def test_a_stored_clustering_becomes_a_filter_and_damage_is_named(tmp_path):
    run = rd.detect(planted.balances(), top=14, out=tmp_path / "run.zarr")
    members = rd.cluster_series(run, k=2, max_k=2, restarts=1).members
    page = Page(run.path)
    [attribute] = page.ask("choices", events=True)["attributes"]
    value = page.ask("choices", events=True, attribute=attribute)["values"][1]
    expected = set(members.query("cluster == 2")["series"]) & set(planted.EVENTS["series"])
    assert set(page.list(attribute=attribute, value=value)) == expected and 0 < len(expected) < 14
    assert set(page.explorer.selection["cluster"]) == {2}

    next(run.path.glob("fit-*/coef/c.0.0")).unlink()
    assert "damaged" in page.ask("show", key=0)["problems"][0]


@pytest.mark.slow
def test_runs_without_events_say_so_and_adaptive_events_say_why(quiet_run, empty_run):
    page = Page(empty_run)
    assert page.list() == [] and "No account was analysed" in page.page["empty"]
    page = Page(quiet_run)
    assert page.list() == [] and "No events" in page.page["empty"] and page.ask("bank")["patterns"] == []
    page.ask("find", top=5)
    event = page.explorer.selection.iloc[0]
    assert (
        f"usual range of {event['usual_low']:+.2f} to {event['usual_high']:+.2f}"
        in page.ask("show", key=0)["reason"]
    )


def test_the_widgets_state_holds_nothing_of_the_run(worked_run):
    page = Page(worked_run)
    page.ask("show", key=page.keys(*page.list())[0])
    assert "AL-2024" not in json.dumps(page.explorer.get_state())


def test_without_the_extra_it_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "anywidget", None)
    with pytest.raises(rd.RobustDaskError, match=r"anywidget.*\[notebook\]"):
        rd.explore(run)
