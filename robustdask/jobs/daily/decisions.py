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
from robustdask.jobs.daily.alerts import checked_text, reviewer_name
from robustdask.store.alerts import lifecycle, log, sql_tables
from robustdask.store.alerts.lifecycle import AlertState


@dataclass(frozen=True)
class Decision:
    """The alerts that a decision changed, before and after it."""

    before: list[AlertState]
    after: list[AlertState]
    # For a snooze: each account's last quiet day before and after, or "" if it had none.
    snoozes: dict[str, tuple[str, str]] = field(default_factory=dict)


def review(
    run: Path, seen: Mapping[str, str], verdict: str | None, note: str | None, by: str | None
) -> Decision:
    """As ``robustdask.review``. ``seen`` has each alert's ``reviewed_at`` as it was shown."""
    note, reviewer = None if note is None else checked_text("note", note), reviewer_name(by)
    with log_sync.writing(run) as (alert_log, last_day):
        states = alert_log.latest_among("alert", list(seen))
        _refuse_if_overtaken(alert for alert in states if alert.reviewed_at != seen[alert.alert])
        changed = lifecycle.after_review(states, verdict, note, reviewer, log.now())
        return _decision(states, alert_log.record(states, changed, last_day))


def snooze(run: Path, seen: Mapping[str, str], days: int | None, by: str | None) -> Decision:
    """Snooze accounts for ``days`` beyond the run's last day. None ends their snoozes.

    ``seen`` has each account's last quiet day as it was shown, or "".
    """
    with log_sync.writing(run) as (alert_log, last_day):
        until = "" if days is None else str(date.fromisoformat(last_day) + timedelta(days))
        earlier = alert_log.snoozed(last_day)
        snoozes = {
            series: (earlier.get(series, ""), until) for series in seen if earlier.get(series, "") != until
        }
        for account, (standing, _) in snoozes.items():
            if standing > until and standing != seen[account]:
                raise InputError(
                    f"Nothing was recorded: account {account} has meanwhile been snoozed until {standing}."
                )
        return _record_snoozes(alert_log, snoozes, last_day, reviewer_name(by))


def take_back(run: Path, decision: Decision, by: str | None) -> Decision:
    """Put back what a decision replaced. The log keeps both."""
    reviewer = reviewer_name(by)
    with log_sync.writing(run) as (alert_log, last_day):
        if decision.snoozes:
            standing = alert_log.snoozed(last_day)
            if any(standing.get(each, "") != until for each, (_, until) in decision.snoozes.items()):
                raise InputError("That snooze has since changed or ended, so nothing was undone.")
            reversed_snoozes = {each: (new, old) for each, (old, new) in decision.snoozes.items()}
            return _record_snoozes(alert_log, reversed_snoozes, last_day, reviewer)
        before, after = ({each.alert: each for each in side} for side in (decision.before, decision.after))
        states, now = alert_log.latest_among("alert", list(after)), log.now()
        _refuse_if_overtaken(
            each
            for each in states
            if (each.verdict, each.note) != (after[each.alert].verdict, after[each.alert].note)
        )
        # A colleague who has given the same verdict since has given one of their own.
        since = (
            sql_tables.changes.c.cursor > max(each.cursor for each in decision.after),
            sql_tables.changes.c.action == "reviewed",
        )
        _refuse_if_overtaken(
            each for each in alert_log.changes(*since) if each.alert in after and each.reviewer != reviewer
        )
        restored = (
            _restore_verdict(each, before[each.alert], after[each.alert], reviewer, now) for each in states
        )
        return _decision(states, alert_log.record(states, restored, last_day))


def _restore_verdict(
    alert: AlertState, before: AlertState, after: AlertState, reviewer: str, now: str
) -> AlertState:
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


def _verdict_of(alert: AlertState) -> tuple[str, bool, float | None]:
    return alert.verdict, alert.verdict_stands, alert.reviewed_effect


def _record_snoozes(
    alert_log: log.Log, snoozes: dict[str, tuple[str, str]], last_day: str, reviewer: str
) -> Decision:
    passed = str(date.fromisoformat(last_day) - timedelta(1))
    for until in sorted({new for _, new in snoozes.values()}):
        accounts = [series for series, (_, new) in snoozes.items() if new == until]
        alert_log.record_snooze(accounts, until or passed, "", reviewer)
    states = alert_log.latest_among("series", list(snoozes))
    decision = _decision(states, alert_log.record(states, (), last_day))
    return Decision(decision.before, decision.after, snoozes)


def _decision(states: Sequence[AlertState], changed: list[AlertState]) -> Decision:
    ids = {alert.alert for alert in changed}
    return Decision([alert for alert in states if alert.alert in ids], changed)


def _refuse_if_overtaken(overtaken: Iterable[AlertState]) -> None:
    for alert in overtaken:
        raise InputError(
            f"Nothing was recorded: {alert.reviewer} has meanwhile reviewed {alert.alert}, "
            f"which is {alert.status}."
        )
