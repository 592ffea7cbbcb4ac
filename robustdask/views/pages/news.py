"""What became of the alerts since a day: which are new, revised and withdrawn, and the money in them."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from robustdask.jobs.daily import alert_settings, log_sync
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.runs import RunStore
from robustdask.views.evidence import EvidenceReader
from robustdask.views.wording import pattern_label, patterns_of

# Money is never added up across accounts that differ in this attribute.
CURRENCY = "currency"


@dataclass(frozen=True, kw_only=True)
class News:
    """What the updates since a day did. Each alert is in one of three tables, with the most urgent first.

    Attributes
    ----------
    new, revised, withdrawn
        The alerts as they stand now.
    before
        The revised alerts as they stood before those updates, indexed by id.
    waiting
        The number of alerts that were raised earlier and are still open.
    updates
        The number of those updates that have not been undone.
    history_until
        The first fit's last day, if the days asked for reach back to it. Fitted days raise no alerts.
    """

    new: pd.DataFrame
    revised: pd.DataFrame
    withdrawn: pd.DataFrame
    before: pd.DataFrame
    waiting: int = 0
    updates: int = 0
    history_until: date | None = None


def news_since(reader: EvidenceReader, since: date) -> News:
    """What the updates that ended on ``since`` or later did.

    Without a log, the events of those days are new.
    """
    if not reader.has_log:
        events = reader.run.events
        new = events[events.get("last_day", events["day"]) >= pd.Timestamp(since)]
        return News(new=new, revised=new[:0], withdrawn=new[:0], before=new[:0])
    from robustdask.store.alerts.sql_tables import alerts

    day = since.isoformat()
    with reader.open_log() as log:
        steps = log.steps_with_settings()
        recent_steps = [step for step in steps if step.last_day >= day]
        raised = log.latest(alerts.c.raised >= day)
        before, touched = (
            log.before_and_since(range(recent_steps[0].first_cursor, log.cursor + 1))
            if recent_steps
            else ([], [])
        )
        waiting = log.count(alerts.c.raised < day, alerts.c.status == "open")
    state_before = {state.alert: state for state in before}
    older_alerts = [
        (state_before[state.alert], state)
        for state in touched
        if state.alert in state_before and state.raised < day
    ]
    changed = [(old, now) for old, now in older_alerts if not now.withdrawn and _is_revised(old, now)]
    revised = [now for _, now in sorted(changed, key=lambda pair: _revision_urgency(*pair), reverse=True)]
    raised.sort(key=_urgency, reverse=True)
    new = [state for state in raised if not state.withdrawn]
    withdrawn = [state for state in raised if state.withdrawn]
    withdrawn += [now for old, now in older_alerts if now.withdrawn and not old.withdrawn]
    assert reader.run.path is not None
    store = RunStore.open(reader.run.path)
    undone_steps = {
        name for step in store.header.steps if step.action == "undo" for name in (step.id, step.undoes)
    }
    table = log_sync.alerts_with_attributes(store, [*new, *revised, *withdrawn])
    first_fit_end = alert_settings.from_json(steps[0].in_force).fitted_until if steps else None
    return News(
        new=table[: len(new)],
        revised=table[len(new) : len(new) + len(revised)],
        withdrawn=table[len(new) + len(revised) :],
        before=reader.alert_table([state_before[state.alert] for state in revised]).set_index("alert"),
        waiting=waiting,
        updates=sum(step.step not in undone_steps for step in recent_steps),
        history_until=first_fit_end if first_fit_end and first_fit_end >= since else None,
    )


def _is_revised(old: AlertState, now: AlertState) -> bool:
    """Whether an alert has news. A changed event or the end of a snooze counts, and a verdict does not."""
    return now.event != old.event or old.withdrawn or (old.status, now.status) == ("snoozed", "open")


def _urgency(alert: AlertState) -> tuple[bool, float]:
    """A sort key: open alerts are the most urgent, and among them the highest scores."""
    return alert.status == "open", alert.event.score or 0


def _revision_urgency(old: AlertState, now: AlertState) -> tuple[bool, bool, float]:
    """A sort key: alerts that are open again are the most urgent, then those that grew the most."""
    is_open = now.status == "open"
    return is_open and old.status != "open", is_open, abs(now.event.effect or 0) - abs(old.event.effect or 0)


def sum_money(events: pd.DataFrame, *, by_pattern: bool = True) -> pd.DataFrame:
    """Sum the effects of events or alerts for each ``currency`` and ``pattern``.

    The columns are their ``count``, the money that went ``out`` and came ``into`` the accounts, the ``total``
    of both, and the part of it that is in ``open`` alerts.
    """
    size = events["effect"].abs().fillna(0)
    amounts = pd.DataFrame(
        {
            "currency": events[CURRENCY].fillna("") if CURRENCY in events else "",
            "pattern": patterns_of(events) if by_pattern else "",
            "count": 1,
            "out": size.where(events["effect"] < 0, 0),
            "into": size.where(events["effect"] > 0, 0),
            "open": size.where(events["status"] == "open", 0) if "alert" in events else size,
        }
    )
    sums = amounts.groupby(["currency", "pattern"], as_index=False).sum()
    sums = sums.assign(pattern=sums["pattern"].map(pattern_label), total=sums["out"] + sums["into"])
    return sums.sort_values(["currency", "total"], ascending=[True, False])
