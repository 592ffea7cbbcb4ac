"""One alert as a page of its own, for a colleague or an auditor."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from robustdask import execution
from robustdask.errors import InputError
from robustdask.jobs.daily import alert_settings
from robustdask.jobs.runs.run import RunLike, header_of
from robustdask.jobs.sources import Day, parse_day
from robustdask.phrases import listed, quoted
from robustdask.store import folder
from robustdask.views.evidence import EvidenceReader
from robustdask.views.pages.cards import make_card
from robustdask.views.pages.rendering import write_page
from robustdask.views.pages.statement_excerpt import ExcerptLimits

_STATEMENT_LIMITS = ExcerptLimits(rows=1000, columns=20, characters=1000, sources=True)
# The page lists at most this many changes to the alert, and this many other alerts of the account.
_MAX_ROWS = 500


def case_file(
    run: RunLike,
    alert: str | pd.Series,
    path: folder.PathLike,
    *,
    day: Day | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one alert as an HTML file that loads nothing else, with all that is needed to judge it.

    It holds the reason, the charts, the transactions, every change and verdict, the account's other alerts,
    and the settings that raised it, even if the run has been refitted since. It shows no other account's
    data.

    Parameters
    ----------
    run
        A run, or its path.
    alert
        An alert's id, or a row of ``robustdask.alerts`` or of ``run.events``.
    path
        The file to write, ending in .html, here or in object storage.
    day
        For an event that is not an alert, as in a run that was never updated: its day, with the account's id
        in place of ``alert``.
    overwrite
        Replace the file if it exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If the run has no such alert or event, or ``path`` cannot be written as an HTML file.
    OutputExistsError
        If the file exists and ``overwrite`` is false.
    StoreError
        If there is no finished run at the path.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(20, 200), top=3)
    >>> rd.case_file(run, run.events.iloc[0], "case.html").name
    'case.html'
    """

    def make_context() -> dict[str, Any]:
        reader = EvidenceReader(run)
        return _case_context(reader, _find_alert(reader, alert, day))

    with execution.using():
        return write_page("case_file.html", make_context, path, overwrite=overwrite)


def _find_alert(reader: EvidenceReader, alert: Any, day: Day | None) -> pd.Series:
    """The alert as it now stands, or else the event. A row is looked up again, as it may be out of date."""
    if isinstance(alert, pd.DataFrame) and len(alert) == 1:
        alert = alert.iloc[0]
    if isinstance(alert, pd.Series) and ("alert" in alert or {"series", "day"} <= set(alert.index)):
        alert, day = (alert["alert"], None) if "alert" in alert else (alert["series"], alert["day"])
    if not pd.api.types.is_scalar(alert):
        raise InputError("A case file is about one alert. Give its id, or one row of alerts or events.")
    if day is not None:
        return _find_event(reader, str(alert), parse_day(day))
    if not reader.has_log:
        raise InputError(
            f"There is no alert {quoted(alert)}: a run has alerts from its first update on. For an event, "
            "give its account, and its day with --day (day=)."
        )
    return reader.alert(str(alert))


def _find_event(reader: EvidenceReader, account: str, day: pd.Timestamp | None) -> pd.Series:
    """An account's alert on a day if it has one, or else its event."""
    if reader.has_log:
        with reader.open_log() as log:
            alerts = reader.alert_table(log.latest_among("series", [account]))
        if len(alerts := alerts[alerts["day"] == day]):
            return alerts.sort_values("withdrawn", kind="stable").iloc[0]
    events = reader.run.events[reader.run.events["series"] == account]
    if (events["day"] == day).any():
        return events[events["day"] == day].iloc[0]
    days = sorted(events["day"].dt.strftime("%Y-%m-%d"))
    raise InputError(
        f"The run has no event in account {quoted(account)} on {day:%Y-%m-%d}. "
        + (f"It has some on {listed(days)}." if days else "It has none in that account.")
    )


def _case_context(reader: EvidenceReader, event: pd.Series) -> dict[str, Any]:
    """The template values of a case file. It shows the settings that the log recorded, if it has them."""
    card = make_card(reader, event, _STATEMENT_LIMITS, scores=True)
    current_settings = alert_settings.settings_in_force(header_of(reader.run))
    recorded_settings = None
    if card.evidence.alert is not None:
        from robustdask.store.alerts.sql_tables import changes, settings

        with reader.open_log() as log:
            first_change = log.changes(changes.c.cursor == int(card.evidence.changes["cursor"].iloc[0]))[0]
            for step in log.steps_with_settings(settings.c.step == first_change.step):
                recorded_settings = alert_settings.from_json(step.in_force)
    method = reader.method_of(event)
    return {
        "card": card,
        "event": event,
        "max_rows": _MAX_ROWS,
        "summary": reader.summary,
        "header": header_of(reader.run),
        "presentation": method.presentation,
        "uses_trend": method.needs_trend,
        "in_force": recorded_settings or current_settings,
        "is_recorded": recorded_settings is not None,
        "has_changed": recorded_settings is not None
        and (recorded_settings.fit_id, recorded_settings.thresholds)
        != (current_settings.fit_id, current_settings.thresholds),
        "written_at": datetime.now(UTC),
    }
