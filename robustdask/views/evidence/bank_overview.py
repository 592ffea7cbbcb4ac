"""The state of the whole bank: the flow of alerts, the feed, the fit, and what reviewers made of it all."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from robustdask.jobs.runs.run import header_of
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import counted
from robustdask.views.evidence.evidence_reader import EvidenceReader
from robustdask.views.wording import NO_BALANCES, pattern_label, patterns_of

_DAYS_PER_YEAR = 365.25
_COUNTED_STATUSES = ["open", "confirmed", "dismissed"]
# A day is "crowded" if it has this many times the alerts of a median day, and at least the minimum.
_CROWDED_FACTOR = 4
_CROWDED_MINIMUM = 12


@dataclass(frozen=True, kw_only=True)
class BankOverview:
    """The recent alerts of all accounts, with the state of the feed and of the fit.

    Attributes
    ----------
    counts_alerts
        False for a run with no alert log, whose events are counted instead.
    daily
        By the ``day`` of their event, the number of ``alerts`` and of those open, confirmed and dismissed.
    patterns
        The same counts by ``pattern``, with the ``share`` confirmed among the alerts that have a verdict.
    budget, cap
        The false alarms a day that the method's stated rate allows, and its limit on new alerts a day.
    crowded
        The ``day`` and ``reason`` of each day on which many accounts moved, with the latest first.
    warnings
        The ``day``, ``kind`` and ``message`` of each warning on the feed, with the latest first.
    updates
        The number of updates whose warnings the run remembers.
    fit_age
        The days from the end of the fit to the run's last day.
    """

    counts_alerts: bool
    daily: pd.DataFrame
    budget: float | None
    cap: int | None
    crowded: pd.DataFrame
    warnings: pd.DataFrame
    updates: int
    last_day: date
    fitted_until: date
    fit_age: int
    notes: list[str]
    patterns: pd.DataFrame


def summarise_bank(reader: EvidenceReader, days: int = 90) -> BankOverview:
    """Summarise the run's last ``days``. The counts by pattern cover the whole log."""
    header, summary = header_of(reader.run), reader.summary
    last_day = date.fromisoformat(summary.last_day)
    fitted_until = date.fromisoformat(summary.fitted_until)
    calendar = pd.date_range(summary.first_day, last_day, unit="s")[-days:]
    by_day, by_pattern, bank_wide = (_counts_from_log if reader.has_log else _counts_from_events)(
        reader, calendar[0]
    )
    daily = _sum_by_status(by_day, "day")
    if reader.has_log:  # The fit's days have no alerts, unless they came before a refit.
        calendar = calendar[
            calendar >= min([pd.Timestamp(fitted_until) + pd.Timedelta(days=1), *daily.index])
        ]
    daily = daily.reindex(calendar, fill_value=0).rename_axis("day").reset_index()
    patterns = _sum_by_status(by_pattern, "pattern").sort_values("alerts", ascending=False, kind="stable")
    patterns = patterns.rename(index=pattern_label).reset_index()
    undone = {step.undoes for step in header.steps}
    updates = [step for step in header.steps if step.action == "update" and step.id not in undone]
    warnings = [
        (step.last_day, warning.kind, warning.message)
        for step in reversed(updates)
        for warning in step.warnings
    ]
    options = header.plan.settings.options
    rate = None if header.rule.top or header.rule.quantile else options.get("false_alarm_rate")
    return BankOverview(
        counts_alerts=reader.has_log,
        daily=daily,
        budget=None if rate is None else rate * summary.analyzed / _DAYS_PER_YEAR,
        cap=options.get("daily_cap"),
        crowded=_crowded_days(daily, bank_wide, reader),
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


def _counts_from_log(
    reader: EvidenceReader, start: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The counts by day and by pattern, and the alerts about the whole bank."""
    from robustdask.store.alerts import queue

    with reader.open_log() as log:
        by_day = queue.count_by_day(log, f"{start:%Y-%m-%d}")
        by_pattern = queue.count_by_pattern(log)
        bank_wide = reader.alert_table(
            [state for state in log.latest_among("series", [WHOLE_BANK]) if not state.withdrawn]
        )
    return (
        pd.DataFrame(by_day, columns=["day", "status", "count"]).astype({"day": "datetime64[s]"}),
        pd.DataFrame(by_pattern, columns=["pattern", "status", "count"]),
        bank_wide[bank_wide["day"] >= start],
    )


def _counts_from_events(
    reader: EvidenceReader, start: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Like ``_counts_from_log``, for a run that has only events."""
    events = reader.run.events
    counts = pd.DataFrame({"day": events["day"], "pattern": patterns_of(events), "status": "", "count": 1})
    return counts, counts, events[(events["series"] == WHOLE_BANK) & (events["day"] >= start)]


def _sum_by_status(counts: pd.DataFrame, key: str) -> pd.DataFrame:
    """Sum the counts by ``key``, with a column for each status. Withdrawn alerts are not counted."""
    counts = counts[counts["status"] != "withdrawn"]
    columns = {name: counts["count"].where(counts["status"] == name, 0) for name in _COUNTED_STATUSES}
    return pd.DataFrame({"alerts": counts["count"], **columns}).astype(int).groupby(counts[key]).sum()


def _crowded_days(daily: pd.DataFrame, bank_wide: pd.DataFrame, reader: EvidenceReader) -> pd.DataFrame:
    """The days on which the method saw the whole bank move, and those with far more alerts than usual."""
    median, noun = daily["alerts"].median(), "alert" if reader.has_log else "event"
    busy = daily[daily["alerts"] >= max(_CROWDED_FACTOR * median, _CROWDED_MINIMUM)]
    reasons = {
        day: f"{counted(count, noun)} began, against {median:,.0f} on a median day."
        for day, count in zip(busy["day"], busy["alerts"], strict=True)
    }
    reasons |= {
        event["day"]: reader.method_of(event).explain(event, *NO_BALANCES)
        for _, event in bank_wide.iterrows()
    }
    table = pd.DataFrame(sorted(reasons.items(), reverse=True), columns=["day", "reason"])
    return table.astype({"day": "datetime64[s]"})
