"""Updates, repeats, late files, reviews, refits, undos and kills in any order, against a plain model.

ROBUSTDASK_MODEL_HISTORIES sets how many histories are tried, for a longer search than the usual one.
"""

import os
import shutil
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import robustdask as rd
from tests import jumps, kills
from tests.mornings import FIT_DAYS, as_panel, carried_forward, date, day_numbers, file_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MOVING = ["a1", "a2", "a3"]
LEVELS = st.fixed_dictionaries({account: st.sampled_from([0, 2000, 5000]) for account in MOVING})
# After how many changes to the disk or the log a job is killed. Some jobs finish first.
KILL = st.none() | st.integers(0, 40)


def balances_from(files):
    """Each moving account's balances, from the last fitted day on."""
    tables = {
        day + 1: rows.set_index("account")["balance"] for day, rows in ({-1: file_of(-1)} | files).items()
    }
    return {
        account: carried_forward(
            {day: ("balance", one[account]) for day, one in tables.items()}, max(tables) + 1
        )
        for account in MOVING
    }


def events_from(files):
    events = set()
    for account, balances in balances_from(files).items():
        moves = [0, *np.diff(balances), 0]
        for day, (before, move, after) in enumerate(zip(moves, moves[1:], moves[2:], strict=False)):
            if abs(move) >= 1000 and -move not in (before, after):
                is_typed = day + jumps.DAYS_TO_TYPE < len(balances) - 1
                events.add((account, day, "LSO" if is_typed else "unclassified", move))
    return events


def as_set(table):
    return set(zip(table["series"], day_numbers(table["day"]), table["type"], table["effect"], strict=True))


class Bank(RuleBasedStateMachine):
    def __init__(self, template, folders):
        super().__init__()
        self.run = shutil.copytree(template, folders.mktemp("model") / "copy") / "run"
        self.files, self.undoable = {}, []
        self.is_behind = False  # whether a killed job may have left work for the next
        self.verdicts, self.consumed, self.cursor = {}, {}, 0

    def attempt(self, job, kill):
        was_killed = kills.run_until_killed(
            partial(job, self.run, workers=1), 10**9 if kill is None else kill
        )
        self.is_behind = was_killed
        return was_killed

    def holds(self, files):
        stored = rd.open_balances(self.run.parent / "bank", origin=True).sel(series=MOVING).compute()
        stored = stored.isel(day=slice(FIT_DAYS - 1, None))
        observed = {day - 1 for day in np.flatnonzero(stored["origin"][0] == 1)}
        return stored["balance"].values.tolist() == list(balances_from(files).values()) and observed == {
            -1,
            *files,
        }

    def give(self, day, rows, kill):
        files = self.files | {day: rows}
        was_killed = self.attempt(partial(rd.update, data=as_panel(rows), replace=day in self.files), kill)
        is_news = day not in self.files or not rows.equals(self.files[day])
        if is_news and (not was_killed or self.holds(files)):
            self.undoable.append(self.files)
            self.files = files

    @rule(levels=LEVELS, skipped=st.integers(0, 2), kill=KILL)
    def next_file(self, levels, skipped, kill):
        day = max(self.files, default=-1) + 1 + skipped
        self.give(day, file_of(0, **levels).assign(date=date(day)), kill)

    @precondition(lambda self: self.files)
    @rule(levels=LEVELS, back=st.integers(0, 4), kill=KILL)
    def late_or_corrected_file(self, levels, back, kill):
        day = max(max(self.files) - back, 0)
        self.give(day, file_of(0, **levels).assign(date=date(day)), kill)

    @precondition(lambda self: self.files)
    @rule(pick=st.integers(0, 9), kill=KILL)
    def repeated_file(self, pick, kill):
        self.give(*list(self.files.items())[pick % len(self.files)], kill)

    @precondition(lambda self: self.undoable)
    @rule(kill=KILL)
    def undo(self, kill):
        if self.attempt(rd.undo, kill):
            rd.update(self.run)  # Any later command finishes an undo that was committed.
            if self.holds(self.files):
                return
        self.files = self.undoable.pop()

    @precondition(lambda self: self.files)
    @rule(kill=KILL, by_detect=st.booleans())
    def refit(self, kill, by_detect):
        def detect(run, workers):
            rd.detect(run.parent / "bank", "jumps", out=run, overwrite=True, workers=workers)

        old_fit = rd.open_run(self.run)._store.header.fit_id
        self.attempt(detect if by_detect else rd.refit, kill and 2 * kill)
        if rd.open_run(self.run)._store.header.fit_id != old_fit:
            self.undoable = []

    @precondition(lambda self: self.consumed)
    @rule(
        pick=st.integers(0, 99), verdict=st.sampled_from(["confirmed", "dismissed"]), is_killed=st.booleans()
    )
    def review(self, pick, verdict, is_killed):
        alert, note = sorted(self.consumed)[pick % len(self.consumed)], f"at {self.cursor}"
        if not kills.run_until_killed(
            partial(rd.review, self.run, alert, verdict=verdict, note=note), 0 if is_killed else 9
        ):
            self.verdicts[alert] = verdict, note

    @invariant()
    def nothing_is_lost_or_doubled(self):
        assert self.holds(self.files)
        for change in rd.alerts(self.run, after=self.cursor).itertuples():
            assert change.cursor == self.cursor + 1
            assert (change.action == "raised") == (change.alert not in self.consumed)
            self.cursor, self.consumed[change.alert] = change.cursor, change.cursor
        alerts = rd.alerts(self.run)
        assert dict(zip(alerts["alert"], alerts["cursor"], strict=True)) == self.consumed
        reviewed = alerts[alerts["verdict"] != ""]
        assert {one.alert: (one.verdict, one.note) for one in reviewed.itertuples()} == self.verdicts
        standing, events = alerts[~alerts["withdrawn"]], as_set(rd.open_run(self.run).events)
        assert as_set(standing) == events and len(standing) == len(events)
        assert all(one.status == "confirmed" for one in standing.itertuples() if one.verdict == "confirmed")
        if not self.is_behind:
            assert events == events_from(self.files)

    def teardown(self):
        rd.update(self.run)
        self.is_behind = False
        self.nothing_is_lost_or_doubled()


@pytest.mark.slow
def test_no_alert_or_verdict_is_ever_lost_or_doubled(template, tmp_path_factory, either_log):
    histories = int(os.environ.get("ROBUSTDASK_MODEL_HISTORIES", 3 if either_log == "sqlite" else 2))
    limits = settings(max_examples=histories, stateful_step_count=14, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(lambda: Bank(template, tmp_path_factory), settings=limits)
