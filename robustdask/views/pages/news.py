"""What became of the alerts since a day: which are new, revised and withdrawn, and the money in them."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from robustdask.jobs.daily import alert_settings, log_sync
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.runs import RunStore
from robustdask.views.evidence import Desk, pattern_label, patterns_of

# The attribute that tells accounts whose money must not be added up.
CURRENCY = "currency"


@dataclass(frozen=True, kw_only=True)
class News:
    """Each alert is in one table, by where it stands now, and the most pressing comes first."""

    new: pd.DataFrame
    revised: pd.DataFrame
    withdrawn: pd.DataFrame
    before: pd.DataFrame  # the earlier alerts among those as they stood before, indexed by id
    waiting: int = 0  # all alerts that were raised earlier and are still open
    updates: int = 0
    history_until: date | None = None  # set if the first days asked for were fitted, and so raised no alerts


def news_since(desk: Desk, since: date) -> News:
    """What the updates that ended on ``since`` or later did.

    Without a log, the events of those days are new.
    """
    if not desk.has_log:
        events = desk.run.events
        new = events[events.get("last_day", events["day"]) >= pd.Timestamp(since)]
        return News(new=new, revised=new[:0], withdrawn=new[:0], before=new[:0])
    from robustdask.store.alerts.sql_tables import alerts

    day = since.isoformat()
    with desk.log() as log:
        steps = log.steps_with_settings()
        later = [step for step in steps if step.last_day >= day]
        raised = log.latest(alerts.c.raised >= day)
        before, touched = (
            log.before_and_since(range(later[0].first_cursor, log.cursor + 1)) if later else ([], [])
        )
        waiting = log.count(alerts.c.raised < day, alerts.c.status == "open")
    was = {one.alert: one for one in before}
    earlier = [(was[one.alert], one) for one in touched if one.alert in was and one.raised < day]
    changed = [(old, now) for old, now in earlier if not now.withdrawn and _is_revised(old, now)]
    revised = [now for _, now in sorted(changed, key=lambda pair: _gravity(*pair), reverse=True)]
    raised.sort(key=_urgency, reverse=True)
    new, withdrawn = ([one for one in raised if one.withdrawn == gone] for gone in (False, True))
    withdrawn += [now for old, now in earlier if now.withdrawn and not old.withdrawn]
    assert desk.run.path is not None
    store = RunStore.open(desk.run.path)
    void = {name for step in store.header.steps if step.action == "undo" for name in (step.id, step.undoes)}
    table = log_sync.alerts_with_attributes(store, [*new, *revised, *withdrawn])
    first_fit = alert_settings.from_json(steps[0].in_force).fitted_until if steps else None
    return News(
        new=table[: len(new)],
        revised=table[len(new) : len(new) + len(revised)],
        withdrawn=table[len(new) + len(revised) :],
        before=desk.table([was[one.alert] for one in revised]).set_index("alert"),
        waiting=waiting,
        updates=sum(step.step not in void for step in later),
        history_until=first_fit if first_fit and first_fit >= since else None,
    )


def _is_revised(old: AlertState, now: AlertState) -> bool:
    """A verdict is a colleague's work, and no news about the account. The end of a snooze is news."""
    return now.event != old.event or old.withdrawn or (old.status, now.status) == ("snoozed", "open")


def _urgency(alert: AlertState) -> tuple[bool, float]:
    return alert.status == "open", alert.event.score or 0


def _gravity(old: AlertState, now: AlertState) -> tuple[bool, bool, float]:
    """Alerts that are back in the queue come first, and then those that grew the most."""
    is_open = now.status == "open"
    return is_open and old.status != "open", is_open, abs(now.event.effect or 0) - abs(old.event.effect or 0)


def money_in(events: pd.DataFrame, *, by_pattern: bool = True) -> pd.DataFrame:
    """For each ``currency`` and ``pattern``: the ``count``, the sums of falls and rises, and what
    is ``open``.
    """
    size = events["effect"].abs().fillna(0)
    each = pd.DataFrame(
        {
            "currency": events[CURRENCY].fillna("") if CURRENCY in events else "",
            "pattern": patterns_of(events) if by_pattern else "",
            "count": 1,
            "out": size.where(events["effect"] < 0, 0),
            "into": size.where(events["effect"] > 0, 0),
            "open": size.where(events["status"] == "open", 0) if "alert" in events else size,
        }
    )
    sums = each.groupby(["currency", "pattern"], as_index=False).sum()
    sums = sums.assign(pattern=sums["pattern"].map(pattern_label), total=sums["out"] + sums["into"])
    return sums.sort_values(["currency", "total"], ascending=[True, False])
