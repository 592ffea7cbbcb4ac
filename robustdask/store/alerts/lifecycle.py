"""The rules of an alert's life. Nothing here reads or writes.

Each ``after_*`` rule takes alerts as they stand, and returns those that it touches as they should be.
``changed_alerts`` then works out each one's status, and drops those that have not changed.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import repeat
from typing import NamedTuple

import msgspec
import pandas as pd
from msgspec.structs import replace

from robustdask.store.schema import EVENTS

# An event that vanishes, and another that appears in the same update, account and direction within this
# many days, are one event with a new date. A week spans the weekend or holiday across which a late file
# moves a jump.
MOVED_DAYS = 7


class Event(NamedTuple):
    """An event as the log stores it. Days are YYYY-MM-DD, and a number that is missing is None."""

    series: str
    day: str
    type: str
    sign: int
    effect: float | None
    change: float | None
    score: float | None
    method: str
    details: str  # the method's own columns, as a JSON object


class AlertState(msgspec.Struct, frozen=True, gc=False):
    """An alert after one change. Moments are ISO 8601 in UTC."""

    event: Event
    raised: str
    alert: str = ""  # a new alert gets its id when it is recorded
    withdrawn: bool = False
    status: str = ""
    snoozed_until: str = ""
    verdict: str = ""
    verdict_stands: bool = False  # false once the alert is reopened, or its update is undone
    reviewed_effect: float | None = None
    note: str = ""
    reviewer: str = ""
    reviewed_at: str = ""
    action: str = ""  # what the change was
    step: str = ""  # the update or undo that made it, if one did
    changed_at: str = ""
    cursor: int = 0


def as_events(table: pd.DataFrame) -> list[Event]:
    """The rows of an event table, with a method's own columns folded into one."""
    method_columns = table.drop(columns=list(EVENTS))
    details = (
        (json.dumps(row, default=str) for row in method_columns.to_dict("records"))
        if method_columns.shape[1]
        else repeat("")
    )
    columns = {name: table[name].tolist() for name in EVENTS if name != "day"}
    columns["day"] = table["day"].to_numpy().astype("datetime64[D]").astype(str).tolist()
    for name in ("effect", "change", "score"):
        columns[name] = [None if value != value else value for value in columns[name]]
    return list(map(Event, *(columns[name] for name in EVENTS), details))


def after_update(
    alerts: Iterable[AlertState],
    before: Iterable[Event],
    after: Sequence[Event],
    last_day: str,
    reopening_factor: float | None,
) -> Iterator[AlertState]:
    """The alerts that change when an update replaces the events ``before`` by those ``after``.

    An event that is new gets an alert, unless one was ever raised for its account and day. A changed event
    that has no alert belongs to the fit, and gets none, unless it is an incident that has grown: methods
    with a ``reopening_factor`` have those.
    """
    # Of several alerts on one day, the event belongs to the one that is not withdrawn, or was so last.
    known = {
        state.event[:2]: state
        for state in sorted(alerts, key=lambda state: (not state.withdrawn, state.cursor))
    }
    standing = {key for key, alert in known.items() if not alert.withdrawn}
    old, new = {event[:2]: event for event in before}, {event[:2] for event in after}
    gone = [known[key] for key in old if key not in new and key in standing]
    moved = _match_moved_events(
        gone, [event for event in after if event[:2] not in standing and event[:2] not in old]
    )
    for event in after:
        key = event[:2]
        if (alert := moved.get(key) or known.get(key)) is not None:
            yield _revise(alert, event, reopening_factor)
        elif key not in old or (reopening_factor is not None and _has_grown(old[key], event)):
            yield AlertState(event, last_day)
    still_here = {alert.alert for alert in moved.values()}
    yield from (replace(alert, withdrawn=True) for alert in gone if alert.alert not in still_here)


def _has_grown(old: Event, new: Event) -> bool:
    return abs(new.effect or 0) > abs(old.effect or 0) or (new.score or 0) > (old.score or 0)


def _revise(alert: AlertState, event: Event, reopening_factor: float | None) -> AlertState:
    stands = alert.verdict_stands or (alert.withdrawn and alert.verdict != "")
    if reopening_factor is not None and alert.verdict == "dismissed":
        stands &= abs(event.effect or 0) <= reopening_factor * abs(alert.reviewed_effect or 0)
    return replace(alert, event=event, withdrawn=False, verdict_stands=stands)


def _match_moved_events(
    gone: Iterable[AlertState], new: Iterable[Event]
) -> dict[tuple[str, str], AlertState]:
    """For each new event that is an old one with a new date, that one's alert. The nearest pairs go first."""
    candidates = defaultdict(list)
    for alert in gone:
        candidates[alert.event.series, alert.event.sign].append(alert)
    pairs = [
        (abs((date.fromisoformat(event.day) - date.fromisoformat(alert.event.day)).days), event[:2], alert)
        for event in new
        for alert in candidates.get((event.series, event.sign), ())
    ]
    moved: dict[tuple[str, str], AlertState] = {}
    taken = set()
    for apart, key, alert in sorted(pairs, key=lambda pair: (*pair[:2], pair[2].event.day)):
        if apart <= MOVED_DAYS and key not in moved and alert.alert not in taken:
            moved[key] = alert
            taken.add(alert.alert)
    return moved


def after_undo(alerts: Iterable[AlertState], earlier: Iterable[AlertState]) -> Iterator[AlertState]:
    """The alerts that an update changed, put back as they were ``earlier``. Those it raised are withdrawn.

    Verdicts and notes stay, and count again if the alert comes back.
    """
    by_id = {state.alert: state for state in earlier}
    for alert in alerts:
        if (old := by_id.get(alert.alert)) is None:
            yield replace(alert, withdrawn=True, verdict_stands=False)
        else:
            stands = (old if old.reviewed_at == alert.reviewed_at else alert).verdict_stands
            yield replace(alert, event=old.event, withdrawn=old.withdrawn, verdict_stands=stands)


def after_review(
    alerts: Iterable[AlertState], verdict: str | None, note: str | None, reviewer: str, now: str
) -> Iterator[AlertState]:
    """The alerts with a verdict, a note or both. The verdict "open" takes an earlier one back."""
    for alert in alerts:
        reviewed = replace(alert, reviewer=reviewer, note=alert.note if note is None else note)
        if verdict is not None:
            new_verdict = "" if verdict == "open" else verdict
            reviewed = replace(
                reviewed,
                verdict=new_verdict,
                verdict_stands=bool(new_verdict),
                reviewed_effect=alert.event.effect,
            )
        if reviewed != alert:  # A command that is repeated, as after a kill, records nothing twice.
            yield replace(reviewed, reviewed_at=now)


def changed_alerts(
    before: Sequence[AlertState], after: Iterable[AlertState], snoozes: Mapping[str, str]
) -> Iterator[AlertState]:
    """The alerts that have changed, with their status and the name of the change.

    ``after`` has those that a rule touched. The rest of ``before`` change only if their snooze has.
    ``snoozes`` has the last quiet day of each account that is snoozed now.
    """
    untouched = {state.alert: state for state in before}
    pairs = [(untouched.pop(alert.alert, None), alert) for alert in after]
    for old, alert in (*pairs, *((state, state) for state in untouched.values())):
        until = snoozes.get(alert.event.series, "")
        # A person's verdict outranks all else: a confirmed case does not leave the list because later days
        # made it look ordinary.
        if alert.verdict_stands or alert.withdrawn:
            status, until = alert.verdict if alert.verdict_stands else "withdrawn", ""
        else:
            status = "snoozed" if until else "open"
        if action := _name_of_change(old, alert, until):
            yield replace(alert, status=status, snoozed_until=until, action=action)


def _name_of_change(old: AlertState | None, new: AlertState, snoozed_until: str) -> str | None:
    if old is None:
        return "raised"
    if new.reviewed_at != old.reviewed_at:
        return "reviewed"
    lost_its_verdict = old.verdict_stands and not new.verdict_stands
    if new.withdrawn and (lost_its_verdict or not old.withdrawn):
        return "withdrawn"
    if old.withdrawn and not new.withdrawn:
        return "reinstated"
    if lost_its_verdict:
        return "reopened"
    if new.event != old.event or new.verdict_stands != old.verdict_stands:
        return "revised"
    if snoozed_until != old.snoozed_until:
        return "snoozed" if snoozed_until else "woken"
    return None
