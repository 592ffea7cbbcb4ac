"""What analysts and other systems do with alerts: list them, give verdicts, and snooze accounts."""

import getpass
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from robustdask.errors import InputError, RobustDaskError, check_count
from robustdask.jobs.daily import log_sync
from robustdask.jobs.runs.run import RunLike, stored_path
from robustdask.jobs.sources import Day, parse_day
from robustdask.phrases import counted, listed
from robustdask.store.alerts import STATUSES, frames, lifecycle, log, sql_tables
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.runs import RunStore

VERDICTS = ("confirmed", "dismissed", "open")
# Every later change to an alert repeats its note.
_LONGEST_TEXT = 10_000


def alerts(
    run: RunLike,
    *,
    since: Day | None = None,
    until: Day | None = None,
    status: str | Iterable[str] | None = None,
    after: int | None = None,
) -> pd.DataFrame:
    """List a run's alerts as they stand, or the changes to them after a cursor.

    Parameters
    ----------
    run
        A stored run, or its path.
    since, until
        Keep the alerts that were ``raised`` on these days, both included.
    status
        Keep those that are "open", "confirmed", "dismissed", "snoozed" or "withdrawn"; or several.
    after
        Give a row for each change whose ``cursor`` is greater than this, in order; 0 is the start. A
        consumer that stores the last cursor it has handled gets every change once.

    Returns
    -------
    pandas.DataFrame
        The columns of events, with ``alert``, ``raised``, ``status``, ``note``, ``cursor`` and more. Without
        ``after``, the latest day comes first, and within it the highest score.

    Raises
    ------
    InputError
        If a status or a date is not valid, or ``after`` lies beyond the end of the log.
    StoreError
        If there is no run at that path, or its log is missing or damaged.
    OSError
        If the log's database cannot be reached.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200, model="paper", contamination=0)["balance"].compute()
    >>> balances[3, -1] += 1000
    >>> run = rd.detect(balances[:, :-1], out="run.zarr", top=1)
    >>> _ = rd.update(run, balances[:, -1:])
    >>> rd.alerts(run, status="open")["series"][0]
    'A0000003'
    """
    path, table = stored_path(run, "given alerts"), sql_tables.alerts if after is None else sql_tables.changes
    if after is not None:
        check_count("after", after, 0, 2**63 - 1)
    conditions = []
    if since is not None:
        conditions.append(table.c.raised >= _iso_day(since))
    if until is not None:
        conditions.append(table.c.raised <= _iso_day(until))
    if status is not None:
        wanted = [status] if isinstance(status, str) else list(status)
        if unknown := [str(name) for name in wanted if name not in STATUSES]:
            raise InputError(f"There is no status {listed(unknown)}. Choose from {', '.join(STATUSES)}.")
        conditions.append(table.c.status.in_(wanted))
    with log_sync.reading(path) as alert_log:
        if alert_log is None:
            return _alerts_frame(path, [])
        if after is None:
            rows = sorted(alert_log.latest(*conditions), key=_queue_order, reverse=True)
        elif after > alert_log.cursor:
            raise InputError(
                f"The cursor {after} lies beyond the log of {path}, which ends at {alert_log.cursor}. It is "
                "from another run, or the log was restored from a backup."
            )
        else:
            rows = alert_log.changes(table.c.cursor > int(after), *conditions)
    return _alerts_frame(path, rows)


def review(
    run: RunLike,
    alerts: str | Iterable[str] | pd.DataFrame,
    *,
    verdict: str | None = None,
    note: str | None = None,
    by: str | None = None,
) -> pd.DataFrame:
    """Record a verdict or a note on alerts, with who gave it and when. An update may be running.

    Parameters
    ----------
    run
        A stored run, or its path.
    alerts
        Ids of alerts, or rows of ``robustdask.alerts``. If one is unknown, nothing is recorded.
    verdict
        "confirmed" or "dismissed"; or "open", to take a verdict back. Earlier verdicts stay in the log.
    note
        Replaces the alerts' note. By default they keep theirs.
    by
        The reviewer. By default the name of the user who is logged in.

    Returns
    -------
    pandas.DataFrame
        These alerts as they now stand.

    Raises
    ------
    InputError
        If an alert or the verdict is unknown, or a text is too long. Nothing is recorded.
    StoreError
        If there is no run at that path, or its log is missing or damaged.
    OSError
        If the log's database cannot be reached.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200, model="paper", contamination=0)["balance"].compute()
    >>> balances[3, -1] += 1000
    >>> run = rd.detect(balances[:, :-1], out="run.zarr", top=1)
    >>> queue = rd.update(run, balances[:, -1:]).alerts
    >>> rd.review(run, queue["alert"][:1], verdict="dismissed", note="House sale")["status"][0]
    'dismissed'
    """
    path, ids = stored_path(run, "given verdicts"), _checked_ids(alerts, "alert")
    if verdict not in VERDICTS and (verdict is not None or note is None):
        raise InputError(f'verdict must be "confirmed", "dismissed" or "open", not {verdict!r}.')
    note, reviewer = None if note is None else checked_text("note", note), reviewer_name(by)
    with log_sync.writing(path) as (alert_log, last_day):
        states = alert_log.latest_among("alert", ids)
        if unknown := sorted(set(ids) - {state.alert for state in states}):
            raise InputError(f'{path} has no alert {listed(unknown)}. "robustdask alerts" lists its alerts.')
        alert_log.record(states, lifecycle.after_review(states, verdict, note, reviewer, log.now()), last_day)
        states = alert_log.latest_among("alert", ids)
    return _alerts_frame(path, states)


def snooze(
    run: RunLike,
    accounts: str | Iterable[str] | pd.DataFrame,
    *,
    until: Day,
    note: str = "",
    by: str | None = None,
) -> pd.DataFrame:
    """Keep accounts' alerts out of the open queue up to and including a day.

    Their open and new alerts are logged as "snoozed", and open once an update has gone past that day.

    Parameters
    ----------
    run
        A stored run, or its path.
    accounts
        Account ids, or a table with the column ``series``. If one is unknown, nothing is recorded.
    until
        The last quiet day, as a day of the data. One that the run has passed ends a snooze.
    note, by
        Why, and who; by default the user who is logged in.

    Returns
    -------
    pandas.DataFrame
        These accounts' alerts as they now stand.

    Raises
    ------
    InputError
        If an account is unknown, or ``until`` is not a date. Nothing is recorded.
    StoreError
        If there is no run at that path, or its log is missing or damaged.
    OSError
        If the log's database cannot be reached.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200, model="paper", contamination=0)["balance"].compute()
    >>> balances[3, -1] += 1000
    >>> run = rd.detect(balances[:, :-1], out="run.zarr", top=1)
    >>> _ = rd.snooze(run, "A0000003", until="2030-01-01")
    >>> rd.update(run, balances[:, -1:]).alerts["status"][0]
    'snoozed'
    """
    path, ids, last_quiet_day = (
        stored_path(run, "given snoozes"),
        _checked_ids(accounts, "series"),
        _iso_day(until),
    )
    note, reviewer = checked_text("note", note), reviewer_name(by)
    with log_sync.reading(path) as alert_log:
        alerted = (
            set()
            if alert_log is None
            else {state.event.series for state in alert_log.latest_among("series", ids)}
        )
    if others := sorted(set(ids) - alerted):
        known = RunStore.open(path).open_source().ids
        if unknown := sorted(set(others) - set(known[known.isin(others)])):
            raise InputError(f"{path} lacks {counted(len(unknown), 'account')} of these: {listed(unknown)}.")
    with log_sync.writing(path) as (alert_log, last_day):
        if ids:
            alert_log.record_snooze(ids, last_quiet_day, note, reviewer)
        states = alert_log.latest_among("series", ids)
        alert_log.record(states, (), last_day)
        states = alert_log.latest_among("series", ids)
    return _alerts_frame(path, states)


def _queue_order(alert: AlertState) -> tuple[str, float, str]:
    return alert.raised, alert.event.score or 0, alert.alert


def _alerts_frame(path: Path, states: list[AlertState]) -> pd.DataFrame:
    try:
        return log_sync.alerts_with_attributes(RunStore.open(path), states)
    except RobustDaskError:  # Alerts can be read even if the run is damaged.
        return frames.alerts_frame(states)


def _iso_day(day: Day) -> str:
    parsed = parse_day(day)
    if parsed is None:
        raise InputError("A date is needed, as YYYY-MM-DD.")
    return parsed.date().isoformat()


def _checked_ids(ids: Any, column: str) -> list[str]:
    if isinstance(ids, pd.DataFrame):
        if column not in ids:
            raise InputError(f'The table needs the column "{column}".')
        ids = ids[column]
    return [
        checked_text(column, str(item), nul=True)
        for item in ([ids] if isinstance(ids, str | Integral) else ids)
    ]


def checked_text(name: str, text: object, *, nul: bool = False) -> str:
    """Return ``text`` if the log can hold it. Only an id, which is escaped, may hold a ``nul``."""
    if not isinstance(text, str) or len(text) > _LONGEST_TEXT:
        raise InputError(f"{name} must be text of at most {_LONGEST_TEXT:,} characters.")
    if text.encode(errors="replace").decode() != text or ("\0" in text and not nul):
        raise InputError(f"{name} holds bytes that are not text. Is the terminal's encoding right?")
    return text


def reviewer_name(by: str | None) -> str:
    """The name given, or else that of the user who is logged in."""
    if by is not None:
        return checked_text("by", by)
    try:
        return checked_text("The user's name", getpass.getuser())
    except (KeyError, OSError):  # A container may run as a user that has no name.
        raise InputError("This user has no name. Say who is reviewing with --by (by=).") from None
