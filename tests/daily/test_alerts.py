"""The life of an alert, with the log in SQLite and in PostgreSQL."""

import getpass
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import robustdask as rd
from robustdask.store import folder
from tests.commands import invoke, invoke_json
from tests.mornings import ACCOUNTS, as_panel, date, day_numbers, file_of, morning

pytestmark = pytest.mark.usefixtures("either_log")


def changes_of(run, account):
    changes = rd.alerts(run, after=0).query("series == @account")
    assert changes["alert"].nunique() == 1
    return list(zip(changes["action"], changes["status"], strict=True))


@pytest.mark.slow
def test_an_event_is_raised_once_revised_and_withdrawn_in_the_open(run):
    assert rd.alerts(run).empty and {"after", "cursor"} <= set(rd.alerts(run).columns)
    first = morning(run, 0, a1=3000, a2=-2000)
    queue = rd.alerts(run, status="open")
    pd.testing.assert_frame_equal(queue[first.events.columns], first.events)
    assert day_numbers(queue["raised"]) == [0, 0] and morning(run, 0, a1=3000, a2=-2000).alerts.empty

    second = morning(run, 1, a1=3000, a2=3)  # The second account comes back, so its move was no shift.
    assert second.withdrawn["series"].tolist() == ["a2"] and "1 withdrawn" in repr(second)
    morning(run, 2, a1=3000)
    assert changes_of(run, "a1") == [("raised", "open"), ("revised", "open")]
    assert changes_of(run, "a2") == [("raised", "open"), ("withdrawn", "withdrawn")]
    now = rd.alerts(run).set_index("series")
    assert (now["alert"]["a1"], now["type"]["a1"]) == (queue["alert"][0], "LSO")


@pytest.mark.slow
def test_a_late_file_moves_an_alert_and_a_correction_resizes_it(run):
    morning(run, 1, a1=9000)
    rd.undo(run)  # This leaves a withdrawn alert on the day to which the other one moves.
    [alert] = morning(run, 2, a1=3000).alerts["alert"]
    rd.review(run, alert, verdict="confirmed")
    morning(run, 1, a1=3000)
    [moved] = rd.alerts(run, since=date(2)).itertuples()
    assert (moved.alert, moved.day, moved.raised, moved.status) == (alert, date(1), date(2), "confirmed")
    morning(run, 1, a1=3500, replace=True)
    assert rd.alerts(run, status="confirmed")[["alert", "effect"]].to_numpy().tolist() == [[alert, 3497]]


@pytest.mark.slow
def test_a_cursor_gives_each_change_once_and_filters_select(run):
    seen, cursor = [], 0
    for day in range(3):
        morning(run, day, **{f"a{number}": 2000 for number in range(day + 1)})
        rd.review(run, rd.alerts(run, since=date(day)), verdict="dismissed" if day else "confirmed")
        seen.append(rd.alerts(run, after=cursor))
        cursor = seen[-1]["cursor"].max()
    pd.testing.assert_frame_equal(pd.concat(seen, ignore_index=True), rd.alerts(run, after=0))
    assert rd.alerts(run, after=0)["cursor"].tolist() == list(range(1, 8)) and rd.alerts(run, after=7).empty
    assert rd.alerts(run, since="2024-03-05", until="2024-03-05")["series"].tolist() == ["a1"]
    assert rd.alerts(run, status=["dismissed"])["series"].tolist() == ["a2", "a1"]
    with pytest.raises(rd.InputError, match="beyond the log"):
        rd.alerts(run, after=8)
    with pytest.raises(rd.InputError, match='no status "closed"'):
        rd.alerts(run, status="closed")


@pytest.mark.slow
def test_a_verdict_says_who_and_when_and_outlives_everything(run):
    [alert] = morning(run, 0, a1=3000).alerts["alert"]
    before, note = pd.Timestamp.now("UTC"), "Zoë's; DROP TABLE -- 100%"
    [row] = rd.review(run, alert, verdict="confirmed", note=note).itertuples()
    assert row.reviewer == getpass.getuser() and before <= row.reviewed_at <= pd.Timestamp.now("UTC")
    rd.review(run, alert, verdict="confirmed", note=note)
    morning(run, 1, a1=3)
    rd.refit(run)
    rd.detect(run.parent / "bank", "adaptive", out=run, overwrite=True)
    assert changes_of(run, "a1") == [
        ("raised", "open"),
        ("reviewed", "confirmed"),
        ("withdrawn", "confirmed"),
    ]
    assert rd.alerts(run)[["note", "withdrawn", "after"]].to_numpy().tolist() == [[note, True, "a row"]]
    assert rd.review(run, alert, verdict="open", by="Ada")[["status", "note"]].iloc[0].tolist() == [
        "withdrawn",
        note,
    ]


def test_a_bad_review_records_nothing(run):
    [alert] = morning(run, 0, a1=3000).alerts["alert"]
    for ids, options, message in [
        ([alert, "AL-1"], {"verdict": "confirmed"}, 'no alert "AL-1"'),
        (alert, {"verdict": "fraud"}, "verdict must be"),
        (alert, {"note": "a\0b"}, "not text"),
        (alert, {"note": "x" * 10_001}, "at most"),
    ]:
        with pytest.raises(rd.InputError, match=message):
            rd.review(run, ids, **options)
    assert changes_of(run, "a1") == [("raised", "open")]


@pytest.mark.slow
def test_a_dismissed_alert_reopens_only_when_it_grows_much_worse(run):
    rd.review(run, morning(run, 0, a1=2004).alerts, verdict="dismissed")
    morning(run, 0, a1=3004, replace=True)
    morning(run, 0, a1=5004, replace=True)
    rd.undo(run)
    assert changes_of(run, "a1")[2:] == [
        ("revised", "dismissed"),
        ("reopened", "open"),
        ("revised", "dismissed"),
    ]


@pytest.mark.slow
def test_an_event_of_the_fit_is_raised_only_if_it_grows(run):
    morning(run, -1, a1=2000, a2=2000, replace=True)
    shutil.rmtree(run)
    rd.detect(run.parent / "bank", "jumps", out=run)
    assert morning(run, 1, a1=2000, a2=2000).alerts.empty
    grown = morning(run, -1, a1=2000, a2=2500, replace=True)
    assert grown.alerts["series"].tolist() == grown.events["series"].tolist() == ["a2"]
    file_of(-1, a1=2700, a2=2600).to_csv(day := run.with_name("day.csv"), index=False)
    invoke("update", run, day, "--replace", "--events", run.with_name("events.csv"))
    assert pd.read_csv(run.with_name("events.csv"))["series"].tolist() == ["a1"]


@pytest.mark.slow
def test_a_snoozed_account_is_logged_quietly_and_wakes(run):
    morning(run, 0, a1=3000)
    assert rd.snooze(run, ["a1", "a2"], until=date(1))["status"].tolist() == ["snoozed"]
    rd.refit(run)
    morning(run, 1, a1=3000, a2=3000, a3=3000)
    assert rd.alerts(run, status="open")["series"].tolist() == ["a3"]
    morning(run, 2, a1=3000, a2=3000, a3=3000)
    assert changes_of(run, "a2") == [("raised", "snoozed"), ("woken", "open")]
    rd.undo(run)
    assert set(rd.alerts(run, status="snoozed")["series"]) == {"a1", "a2"}
    assert rd.snooze(run, "a2", until=date(0))["status"].tolist() == ["open"]
    with pytest.raises(rd.InputError, match='"A1"'):
        rd.snooze(run, ["a3", "A1"], until=date(9))
    assert changes_of(run, "a3") == [("raised", "open")]


@pytest.mark.slow
def test_a_saved_threshold_raises_what_a_watch_list_had_left_unscored(run):
    rd.update(run, file_of(0, a1=3000, a2=3000), watch=["a1"])
    rd.open_run(run).with_threshold(save=True)
    assert sorted(rd.alerts(run)["series"]) == ["a1", "a2"] and rd.update(run).alerts.empty


def test_an_undone_alert_comes_back_with_its_id_and_verdict(run):
    rd.review(run, morning(run, 0, a1=3000).alerts, verdict="dismissed", note="House sale")
    assert rd.undo(run)[["status", "verdict", "note"]].iloc[0].tolist() == [
        "withdrawn",
        "dismissed",
        "House sale",
    ]
    morning(run, 0, a1=3000)
    assert changes_of(run, "a1")[2:] == [("withdrawn", "withdrawn"), ("reinstated", "dismissed")]


@pytest.mark.slow
def test_analysts_write_while_updates_run_and_a_consumer_misses_nothing(run):
    jumps = dict.fromkeys(ACCOUNTS[:4], 3000)
    ids = morning(run, 0, **jumps).alerts["alert"]
    with folder.locked(run):
        rd.review(run, ids[0], note="The run's lock does not stand in the way.")

    def analyst(alert):
        for number in range(4):
            rd.review(run, alert, note=str(number), by=alert)

    seen = []
    with ThreadPoolExecutor(5) as pool:
        jobs = [pool.submit(analyst, alert) for alert in ids]
        jobs.append(pool.submit(lambda: [morning(run, day, **jumps) for day in (1, 2)]))
        finished = False
        while not finished:
            finished = all(job.done() for job in jobs)
            seen += rd.alerts(run, after=max(seen, default=0))["cursor"].tolist()
        for job in jobs:
            job.result()
    assert seen == list(range(1, 1 + 4 + 1 + 16 + 4))
    assert rd.alerts(run)[["note", "type"]].drop_duplicates().to_numpy().tolist() == [["3", "LSO"]]


def test_any_id_is_kept_as_it_is(template, tmp_path):
    ids = dict(
        zip(ACCOUNTS, ["007", "NA", "", "a\0b", "\uffff0", "口座é", "x\r=2+2", "it's %s"], strict=False)
    )
    history = pd.concat([file_of(day) for day in range(-9, 0)]).replace({"account": ids})
    run = rd.detect(as_panel(history), "jumps", out=tmp_path / "run")
    rd.snooze(run, "a\0b", until=date(5))
    rd.update(run, as_panel(file_of(0, **dict.fromkeys(ids, 3000)).replace({"account": ids})))
    statuses = rd.alerts(run).set_index("series")["status"].to_dict()
    assert statuses == dict.fromkeys(ids.values(), "open") | {"a\0b": "snoozed"}


@pytest.mark.slow
def test_the_commands_mirror_the_functions(run, tmp_path):
    file_of(0, a1=3000, a2=2000).to_csv(tmp_path / "day.csv", index=False)
    assert invoke_json("update", run, tmp_path / "day.csv", "--strict")["alerts"]["raised"] == 2
    first, second = rd.alerts(run)["alert"]
    assert "dismissed" in invoke("review", run, first, "--verdict", "dismissed", "--note", "=1+1").stdout
    invoke("snooze", run, "a2", "--until", "2024-09-01")
    listing = invoke("alerts", run, "--status", "snoozed", "--since", "2024-03-04").stdout
    assert second in listing and first not in listing
    assert invoke_json("alerts", run, "--after", 2, "--events", tmp_path / "changes.csv")["cursor"] == 4
    changes = pd.read_csv(tmp_path / "changes.csv", keep_default_na=False)
    assert changes[["action", "note"]].to_numpy().tolist() == [["reviewed", "'=1+1"], ["snoozed", ""]]
    assert invoke_json("undo", run) == {"run": str(run), "last_day": "2024-03-03", "withdrawn_alerts": 2}
    assert "no update to take back" in invoke("undo", run, code=1).stderr
    assert invoke_json("refit", run)["fitted_until"] == "2024-03-03"
