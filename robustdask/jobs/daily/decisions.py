"""One analyst's verdicts, notes and snoozes at a screen, where the log may have moved on, and their undoing.

Each is one transaction, which records nothing if it would overwrite what the analyst has not seen.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

from msgspec.structs import replace

from robustdask.errors import InputError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.daily.alerts import checked_text, reviewer_named
from robustdask.store.alerts import lifecycle, log, sql_tables
from robustdask.store.alerts.lifecycle import State


@dataclass(frozen=True)
class Decision:
    """The alerts that a decision changed, before and after it."""

    before: list[State]
    after: list[State]
    # For a snooze: each account's last quiet day before and after, or "" if it had none.
    snoozes: dict[str, tuple[str, str]] = field(default_factory=dict)


def review(
    run: Path, seen: Mapping[str, str], verdict: str | None, note: str | None, by: str | None
) -> Decision:
    """As ``robustdask.review``. ``seen`` has each alert's ``reviewed_at`` as it was shown."""
    note, reviewer = None if note is None else checked_text("note", note), reviewer_named(by)
    with log_sync.writing(run) as (opened, last_day):
        found = opened.latest_among("alert", list(seen))
        _refuse(one for one in found if one.reviewed_at != seen[one.alert])
        changed = lifecycle.after_review(found, verdict, note, reviewer, log.now())
        return _decision(found, opened.record(found, changed, last_day))


def snooze(run: Path, seen: Mapping[str, str], days: int | None, by: str | None) -> Decision:
    """Snooze accounts for ``days`` beyond the run's last day. None ends their snoozes.

    ``seen`` has each account's last quiet day as it was shown, or "".
    """
    with log_sync.writing(run) as (opened, last_day):
        until = "" if days is None else str(date.fromisoformat(last_day) + timedelta(days))
        earlier = opened.snoozed(last_day)
        snoozes = {one: (earlier.get(one, ""), until) for one in seen if earlier.get(one, "") != until}
        for account, (standing, _) in snoozes.items():
            if standing > until and standing != seen[account]:
                raise InputError(
                    f"Nothing was recorded: account {account} has meanwhile been snoozed until {standing}."
                )
        return _snoozed(opened, snoozes, last_day, reviewer_named(by))


def take_back(run: Path, decision: Decision, by: str | None) -> Decision:
    """Put back what a decision replaced. The log keeps both."""
    reviewer = reviewer_named(by)
    with log_sync.writing(run) as (opened, last_day):
        if decision.snoozes:
            standing = opened.snoozed(last_day)
            if any(standing.get(one, "") != until for one, (_, until) in decision.snoozes.items()):
                raise InputError("That snooze has since changed or ended, so nothing was undone.")
            reversed_snoozes = {one: (new, old) for one, (old, new) in decision.snoozes.items()}
            return _snoozed(opened, reversed_snoozes, last_day, reviewer)
        before, after = ({one.alert: one for one in side} for side in (decision.before, decision.after))
        found, now = opened.latest_among("alert", list(after)), log.now()
        _refuse(
            one
            for one in found
            if (one.verdict, one.note) != (after[one.alert].verdict, after[one.alert].note)
        )
        # A colleague who has given the same verdict since has given one of their own.
        since = (
            sql_tables.changes.c.cursor > max(one.cursor for one in decision.after),
            sql_tables.changes.c.action == "reviewed",
        )
        _refuse(one for one in opened.changes(*since) if one.alert in after and one.reviewer != reviewer)
        restored = (_restored(one, before[one.alert], after[one.alert], reviewer, now) for one in found)
        return _decision(found, opened.record(found, restored, last_day))


def _restored(alert: State, before: State, after: State, reviewer: str, now: str) -> State:
    """An alert that an update has reopened meanwhile stays open, and a note's undoing leaves the verdict."""
    if _verdict_of(before) == _verdict_of(after):
        return replace(alert, note=before.note, reviewer=reviewer, reviewed_at=now)
    return replace(
        alert,
        verdict=before.verdict,
        verdict_stands=before.verdict_stands and alert.verdict_stands == after.verdict_stands,
        reviewed_effect=before.reviewed_effect,
        note=before.note,
        reviewer=reviewer,
        reviewed_at=now,
    )


def _verdict_of(alert: State) -> tuple[str, bool, float | None]:
    return alert.verdict, alert.verdict_stands, alert.reviewed_effect


def _snoozed(opened: log.Log, snoozes: dict[str, tuple[str, str]], last_day: str, reviewer: str) -> Decision:
    passed = str(date.fromisoformat(last_day) - timedelta(1))
    for until in sorted({new for _, new in snoozes.values()}):
        accounts = [one for one, (_, new) in snoozes.items() if new == until]
        opened.record_snooze(accounts, until or passed, "", reviewer)
    found = opened.latest_among("series", list(snoozes))
    decision = _decision(found, opened.record(found, (), last_day))
    return Decision(decision.before, decision.after, snoozes)


def _decision(found: Sequence[State], changed: list[State]) -> Decision:
    ids = {one.alert for one in changed}
    return Decision([one for one in found if one.alert in ids], changed)


def _refuse(overtaken: Iterable[State]) -> None:
    for one in overtaken:
        raise InputError(
            f"Nothing was recorded: {one.reviewer} has meanwhile reviewed {one.alert}, which is {one.status}."
        )
