"""The state of the whole bank: the flow of alerts, the feed, the fit, and what reviewers made of it all."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from robustdask.jobs.runs.run import header_of
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import counted
from robustdask.views.evidence.event_kinds import pattern_label, patterns_of
from robustdask.views.evidence.gathering import Desk

_DAYS_PER_YEAR = 365.25
_COUNTED = ["open", "confirmed", "dismissed"]
_NO_BALANCES = np.empty(0, "datetime64[s]"), np.empty(0)
# A day is crowded with this many times the alerts of a median day, if they are at least so many.
_CROWDED_FACTOR, _CROWDED_LEAST = 4, 12


@dataclass(frozen=True, kw_only=True)
class Bank:
    """``daily`` and ``patterns`` count all ``alerts``, and those that are open, confirmed and dismissed."""

    counts_alerts: bool  # false for a run with no log, whose events are counted instead
    daily: pd.DataFrame  # by the ``day`` of the event
    budget: float | None  # the alerts a day that the stated false-alarm rate allows
    cap: int | None
    crowded: pd.DataFrame  # the ``day`` and ``reason`` of days on which many accounts moved, the latest first
    warnings: pd.DataFrame  # the ``day``, ``kind`` and ``message`` of each warning on the feed, likewise
    updates: int  # how many updates the run remembers the warnings of
    last_day: date
    fitted_until: date
    fit_age: int
    notes: list[str]
    patterns: pd.DataFrame  # by ``pattern``, with the ``share`` confirmed among those that have a verdict


def bank_state(desk: Desk, days: int = 90) -> Bank:
    """The bank over its last ``days``. The patterns cover the whole log."""
    header, summary = header_of(desk.run), desk.summary
    last_day, fitted_until = date.fromisoformat(summary.last_day), date.fromisoformat(summary.fitted_until)
    calendar = pd.date_range(summary.first_day, last_day, unit="s")[-days:]
    by_day, by_pattern, common = (_from_log if desk.has_log else _from_events)(desk, calendar[0])
    daily = _by_status(by_day, "day")
    if desk.has_log:  # The fit's days have no alerts, unless they came before a refit.
        calendar = calendar[
            calendar >= min([pd.Timestamp(fitted_until) + pd.Timedelta(days=1), *daily.index])
        ]
    daily = daily.reindex(calendar, fill_value=0).rename_axis("day").reset_index()
    patterns = _by_status(by_pattern, "pattern").sort_values("alerts", ascending=False, kind="stable")
    patterns = patterns.rename(index=pattern_label).reset_index()
    undone = {step.undoes for step in header.steps}
    updates = [step for step in header.steps if step.action == "update" and step.id not in undone]
    warnings = [(step.last_day, one.kind, one.message) for step in reversed(updates) for one in step.warnings]
    options = header.plan.settings.options
    rate = None if header.rule.top or header.rule.quantile else options.get("false_alarm_rate")
    return Bank(
        counts_alerts=desk.has_log,
        daily=daily,
        budget=None if rate is None else rate * summary.analyzed / _DAYS_PER_YEAR,
        cap=options.get("daily_cap"),
        crowded=_crowded(daily, common, desk),
        warnings=pd.DataFrame(warnings, columns=["day", "kind", "message"]).astype({"day": "datetime64[s]"}),
        updates=len(updates),
        last_day=last_day,
        fitted_until=fitted_until,
        fit_age=(last_day - fitted_until).days,
        notes=summary.notes,
        patterns=patterns.assign(
            share=patterns["confirmed"] / (patterns["confirmed"] + patterns["dismissed"])
        ),
    )


def _from_log(desk: Desk, start: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The counts by day and by pattern, and the alerts about the whole bank."""
    from robustdask.store.alerts import queue

    with desk.log() as log:
        by_day, by_pattern = queue.count_by_day(log, f"{start:%Y-%m-%d}"), queue.count_by_pattern(log)
        common = desk.table([one for one in log.latest_among("series", [WHOLE_BANK]) if not one.withdrawn])
    return (
        pd.DataFrame(by_day, columns=["day", "status", "count"]).astype({"day": "datetime64[s]"}),
        pd.DataFrame(by_pattern, columns=["pattern", "status", "count"]),
        common[common["day"] >= start],
    )


def _from_events(desk: Desk, start: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    events = desk.run.events
    each = pd.DataFrame({"day": events["day"], "pattern": patterns_of(events), "status": "", "count": 1})
    return each, each, events[(events["series"] == WHOLE_BANK) & (events["day"] >= start)]


def _by_status(counts: pd.DataFrame, key: str) -> pd.DataFrame:
    """A withdrawn alert is not counted: its event is gone, and nobody judged it."""
    counts = counts[counts["status"] != "withdrawn"]
    columns = {name: counts["count"].where(counts["status"] == name, 0) for name in _COUNTED}
    return pd.DataFrame({"alerts": counts["count"], **columns}).astype(int).groupby(counts[key]).sum()


def _crowded(daily: pd.DataFrame, common: pd.DataFrame, desk: Desk) -> pd.DataFrame:
    """The days that the method reported as such, and those with far more alerts than usual."""
    usual, noun = daily["alerts"].median(), "alert" if desk.has_log else "event"
    busy = daily[daily["alerts"] >= max(_CROWDED_FACTOR * usual, _CROWDED_LEAST)]
    reasons = {
        day: f"{counted(count, noun)} began, against {usual:,.0f} on a median day."
        for day, count in zip(busy["day"], busy["alerts"], strict=True)
    }
    reasons |= {
        event["day"]: desk.method_of(event).explain(event, *_NO_BALANCES) for _, event in common.iterrows()
    }
    table = pd.DataFrame(sorted(reasons.items(), reverse=True), columns=["day", "reason"])
    return table.astype({"day": "datetime64[s]"})
