"""Keeping a run's alert log in step with the run.

Zarr and SQL cannot commit together. So the run is committed first, with a table of the events that the step
changed. The log then takes in that step and notes that it has, in one transaction. Whichever command comes
next does this if a kill came in between. SQLAlchemy is imported only once a log is needed.
"""

import gc
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from robustdask import execution
from robustdask.errors import InputError, RobustDaskError, StorageError, StoreError
from robustdask.jobs.daily import alert_settings
from robustdask.jobs.runs.joined_attributes import with_stored_attributes
from robustdask.jobs.runs.steps import before_and_after, match_events
from robustdask.methods.detectors import detector_class
from robustdask.store import folder
from robustdask.store.alerts import FOLDER, URL_VARIABLE, frames, lifecycle
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.headers import AlertsHeader, Step
from robustdask.store.runs import RunStore
from robustdask.store.schema import Variable

if TYPE_CHECKING:
    from robustdask.store.alerts.log import Log
    from robustdask.store.alerts.place import LogPlace

NO_LOG = f"A run in object storage keeps no alert log unless {URL_VARIABLE} names a PostgreSQL database."


def has_log(run: Path) -> bool:
    """Whether a run has begun its log."""
    return folder.header_bytes(run / FOLDER) is not None


def prepare(store: RunStore) -> None:
    """Before a run is changed, bring its log up to date and make sure that it can take what comes."""
    from robustdask.store import databases
    from robustdask.store.alerts import log, place

    location = place.find(store.place)
    if location is None:
        return
    if url := os.environ.get(URL_VARIABLE):
        with databases.open_connection(place.database_engine(url)):
            pass
    if location.begun and location.header.place == "database":
        with log.reading(location) as alert_log:
            _refuse_a_copy(location, alert_log.last_place)
    if location.begun or store.header.steps:
        _sync(location, store.header.steps)


def _refuse_a_copy(location: "LogPlace", last_place: str) -> None:
    try:
        other = folder.locate(last_place)
        is_copy = (
            other != location.run and folder.read_header(other / FOLDER, AlertsHeader) == location.header
        )
    except (RobustDaskError, OSError) as error:
        if type(error) is StorageError:  # An outage does not show that it is gone.
            raise
        return  # Nothing is there any more, so the run was moved.
    if is_copy:
        raise InputError(
            f"{location.run} is a copy of {other}, and would write to the same alert log. If it has "
            "taken that run's place, delete or rename that run. For a log of its own, delete "
            f"{location.run / FOLDER}."
        )


def record(store: RunStore, steps: Sequence[str]) -> pd.DataFrame | None:
    """Bring the log up to date after a run was changed, beginning it if need be.

    Returns the changes to alerts that the ``steps`` with these ids made, or None if the run can keep no log.
    """
    from robustdask.store.alerts import log, place, sql_tables

    location = place.find(store.place)
    if location is None:
        execution.notice(NO_LOG)
        return None
    location = log.begin(location)
    if (url := os.environ.get(URL_VARIABLE)) and location.header.place == "file":
        location = log.move(location, place.database_engine(url))
        execution.notice(f"The alert log of {store.path} has moved to the database in {URL_VARIABLE}.")
    changes_by_step = _sync(location, store.header.steps)
    if missing := [
        step for step in steps if step not in changes_by_step
    ]:  # Another process was first to log them.
        with log.reading(location) as alert_log:
            for step, cursors in alert_log.cursors_of(missing).items():
                changes_by_step[step] = alert_log.changes(
                    sql_tables.changes.c.cursor.between(cursors.start, cursors.stop - 1)
                )
    return alerts_with_attributes(store, [change for step in steps for change in changes_by_step[step]])


def _sync(location: "LogPlace", steps: Sequence[Step]) -> dict[str, list[AlertState]]:
    """Lock the log only if it lacks a step, and log those that it lacks. Returns each one's changes."""
    from robustdask.store.alerts import log

    if location.begun:
        with log.reading(location) as alert_log:
            if len(alert_log.cursors_of([step.id for step in steps])) == len(steps):
                return {}
    with log.writing(location) as alert_log, _garbage_collection_paused():
        return _log_missing_steps(alert_log, RunStore.open(location.run))


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """A day's rows are many small tuples with no cycles. Collecting among them took a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _log_missing_steps(alert_log: "Log", store: RunStore) -> dict[str, list[AlertState]]:
    """Log the steps that the log lacks.

    ``store`` was opened under the log's lock, so their tables are there.
    """
    from robustdask.store.alerts.log import storable_path

    logged, changes_by_step = alert_log.cursors_of([step.id for step in store.header.steps]), {}
    for step in store.header.steps:
        if step.id not in logged:
            first_cursor = alert_log.cursor + 1
            alerts, changed = (
                _changes_of_undo(alert_log, step)
                if step.action == "undo"
                else _changes_of_update(alert_log, store, step)
            )
            changes_by_step[step.id] = alert_log.record(alerts, changed, str(step.last_day), step.id)
            alert_log.record_step(step.id, first_cursor, storable_path(store.path))
            alert_log.record_settings(step.id, str(step.last_day), alert_settings.to_json(store.header))
    return changes_by_step


def _changes_of_update(
    alert_log: "Log", store: RunStore, step: Step
) -> tuple[list[AlertState], Iterable[AlertState]]:
    """The alerts that an update's step may concern, and the new states of those that it touches."""
    from robustdask.store.alerts.sql_tables import alerts

    snoozed = alert_log.latest(alerts.c.status == "snoozed")
    tables = [store.read_table(name) for name in (step.has_table and step.id, step.corrected) if name]
    if not tables:
        return snoozed, ()
    days = pd.concat([table["day"] for table in tables])
    in_range = alerts.c.day.between(f"{days.min():%Y-%m-%d}", f"{days.max():%Y-%m-%d}")
    known = alert_log.latest(in_range, alerts.c.status != "snoozed") + snoozed
    before, after = map(lifecycle.as_events, before_and_after(tables[0])) if step.has_table else ([], [])
    if step.corrected:
        # What these alerts said of the balances is no longer so, even if a refit dropped their events.
        corrected = set(zip(tables[-1]["series"], tables[-1]["day"].dt.strftime("%Y-%m-%d"), strict=True))
        before = [*(alert.event for alert in known if alert.event[:2] in corrected), *before]
    return known, lifecycle.after_update(known, before, after, str(step.last_day), step.reopening_factor)


def _changes_of_undo(alert_log: "Log", step: Step) -> tuple[list[AlertState], Iterable[AlertState]]:
    """The alerts that the undone step changed, and their new states."""
    undone = str(step.undoes)
    earlier, alerts = alert_log.before_and_since(alert_log.cursors_of([undone]).get(undone, range(0)))
    return alerts, lifecycle.after_undo(alerts, earlier)


@contextmanager
def reading(run: Path) -> Iterator["Log | None"]:
    """A run's log, brought up to date first. None if the run has not begun one."""
    from robustdask.store.alerts import log, place

    location = place.find(run)
    steps: Sequence[Step] = ()
    problem = None
    if location is None:
        raise InputError(NO_LOG)
    try:
        steps = RunStore.open(run).header.steps
        if steps:
            _sync(location, steps)
    except (RobustDaskError, OSError) as error:
        # What the log holds can be read even if the run is damaged, or if this user may not write.
        if not location.begun:
            raise
        problem = error
    if not location.begun and not steps:
        yield None
        return
    with log.reading(location) as alert_log:
        if problem is not None:
            execution.warn(f"The log may lack the last update: {problem}")
        yield alert_log


@contextmanager
def writing(run: Path) -> Iterator[tuple["Log", str]]:
    """A run's log, up to date and locked, and the run's last day. It does not need the run's own lock."""
    from robustdask.store.alerts import log, place

    RunStore.open(run)
    location = place.find(run)
    if location is None:
        raise InputError(NO_LOG)
    with log.writing(location) as alert_log:
        store = RunStore.open(run)
        _log_missing_steps(alert_log, store)
        yield alert_log, str(store.header.last_day())


def grown_incidents(store: RunStore, steps: Sequence[Step]) -> list[pd.DataFrame]:
    """The incidents that began during the fit, and that these logged steps raised as alerts.

    A step does so when it extends one. They are news to an analyst, although the run had them as events
    already.
    """
    steps = [step for step in steps if step.has_table and step.reopening_factor is not None]
    if not steps or not has_log(store.place):
        return []
    from robustdask.store.alerts.sql_tables import changes

    incidents = []
    with reading(store.place) as alert_log:
        assert alert_log is not None
        for step, cursors in alert_log.cursors_of([step.id for step in steps]).items():
            within = changes.c.cursor.between(cursors.start, cursors.stop - 1)
            raised = frames.alerts_frame(alert_log.changes(within, changes.c.action == "raised"))
            before, after = before_and_after(store.read_table(step))
            incidents.append(after[(match_events(raised, after) >= 0) & (match_events(before, after) >= 0)])
    return [events for events in incidents if len(events)]


def verdicts(run: Path) -> pd.DataFrame | None:
    """The run's confirmed and dismissed alerts, or None if it has no log."""
    if not has_log(run):
        return None
    from robustdask.store.alerts.sql_tables import alerts

    with reading(run) as alert_log:
        assert alert_log is not None
        return frames.alerts_frame(alert_log.latest(alerts.c.status.in_(["confirmed", "dismissed"])))


def alerts_with_attributes(store: RunStore, states: Sequence[AlertState]) -> pd.DataFrame:
    """A table of alerts, with the columns of the run's method and the attributes of their accounts."""
    return with_stored_attributes(
        alerts_with_method_columns(states, store.header.plan.settings.method), store
    )


def alerts_with_method_columns(states: Sequence[AlertState], method: str) -> pd.DataFrame:
    """A table of alerts, with the columns of ``method`` and of any earlier one that raised some of them."""
    method_columns: dict[str, Variable] = {}
    for name in dict.fromkeys([method, *(state.event.method for state in states)]):
        with suppress(InputError):  # Alerts outlive the package that their method came from.
            method_columns |= detector_class(name).event_columns
    return frames.alerts_frame(states, method_columns)


def verify(run: Path) -> None:
    """Check a log that is a file in the run. A database server looks after its own."""
    if has_log(run) and folder.read_header(run / FOLDER, AlertsHeader).place == "file":
        from robustdask.store.alerts import log, place

        location = place.find(run)
        assert location is not None
        with log.reading(location) as alert_log:
            if (fault := alert_log.connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()) != "ok":
                raise StoreError(f"The alert log of {run} is damaged: {fault}. Restore it from a backup.")
