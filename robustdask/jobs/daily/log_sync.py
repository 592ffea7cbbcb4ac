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
from robustdask.jobs.runs.steps import positions, sides
from robustdask.methods.detectors import detector_class
from robustdask.store import folder
from robustdask.store.alerts import FOLDER, URL_VARIABLE, lifecycle, shown
from robustdask.store.alerts.lifecycle import State
from robustdask.store.headers import AlertsHeader, Step
from robustdask.store.runs import RunStore
from robustdask.store.schema import Variable

if TYPE_CHECKING:
    from robustdask.store.alerts.log import Log
    from robustdask.store.alerts.place import Place

NO_LOG = f"A run in object storage keeps no alert log unless {URL_VARIABLE} names a PostgreSQL database."


def has_log(run: Path) -> bool:
    """Whether a run has begun its log."""
    return folder.header_bytes(run / FOLDER) is not None


def prepare(store: RunStore) -> None:
    """Before a run is changed, bring its log up to date and make sure that it can take what comes."""
    from robustdask.store import databases
    from robustdask.store.alerts import log, place

    found = place.find(store.place)
    if found is None:
        return
    if url := os.environ.get(URL_VARIABLE):
        with databases.connected(place.database_engine(url)):
            pass
    if found.begun and found.header.place == "database":
        with log.reading(found) as opened:
            _refuse_a_copy(found, opened.last_place)
    if found.begun or store.header.steps:
        _bring_in_step(found, store.header.steps)


def _refuse_a_copy(found: "Place", last_place: str) -> None:
    try:
        other = folder.locate(last_place)
        is_copy = other != found.run and folder.read_header(other / FOLDER, AlertsHeader) == found.header
    except (RobustDaskError, OSError) as error:
        if type(error) is StorageError:  # An outage does not show that it is gone.
            raise
        return  # Nothing is there any more, so the run was moved.
    if is_copy:
        raise InputError(
            f"{found.run} is a copy of {other}, and would write to the same alert log. If it has taken that "
            f"run's place, delete or rename that run. For a log of its own, delete {found.run / FOLDER}."
        )


def record(store: RunStore, steps: Sequence[str]) -> pd.DataFrame | None:
    """After a run was changed, log it.

    Returns the changes that ``steps`` made, or None if there is no log.
    """
    from robustdask.store.alerts import log, place, sql_tables

    found = place.find(store.place)
    if found is None:
        execution.notice(NO_LOG)
        return None
    found = log.begin(found)
    if (url := os.environ.get(URL_VARIABLE)) and found.header.place == "file":
        found = log.move(found, place.database_engine(url))
        execution.notice(f"The alert log of {store.path} has moved to the database in {URL_VARIABLE}.")
    made = _bring_in_step(found, store.header.steps)
    if missing := [step for step in steps if step not in made]:  # Another process was first to log them.
        with log.reading(found) as opened:
            for step, cursors in opened.cursors_of(missing).items():
                made[step] = opened.changes(
                    sql_tables.changes.c.cursor.between(cursors.start, cursors.stop - 1)
                )
    return as_shown(store, [one for step in steps for one in made[step]])


def _bring_in_step(found: "Place", steps: Sequence[Step]) -> dict[str, list[State]]:
    from robustdask.store.alerts import log

    if found.begun:
        with log.reading(found) as opened:
            if len(opened.cursors_of([step.id for step in steps])) == len(steps):
                return {}
    with log.writing(found) as opened, _collector_paused():
        return _take_in(opened, RunStore.open(found.run))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A day's rows are many small tuples with no cycles. Collecting among them took a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _take_in(opened: "Log", store: RunStore) -> dict[str, list[State]]:
    """Log the steps that the log lacks.

    ``store`` was opened under the log's lock, so their tables are there.
    """
    from robustdask.store.alerts.log import printable

    logged, made = opened.cursors_of([step.id for step in store.header.steps]), {}
    for step in store.header.steps:
        if step.id not in logged:
            first_cursor = opened.cursor + 1
            alerts, changed = _undo(opened, step) if step.action == "undo" else _update(opened, store, step)
            made[step.id] = opened.record(alerts, changed, str(step.last_day), step.id)
            opened.record_step(step.id, first_cursor, printable(store.path))
            opened.record_settings(step.id, str(step.last_day), alert_settings.as_text(store.header))
    return made


def _update(opened: "Log", store: RunStore, step: Step) -> tuple[list[State], Iterable[State]]:
    from robustdask.store.alerts.sql_tables import alerts

    waking = opened.latest(alerts.c.status == "snoozed")
    tables = [store.read_table(name) for name in (step.has_table and step.id, step.corrected) if name]
    if not tables:
        return waking, ()
    days = pd.concat([table["day"] for table in tables])
    in_range = alerts.c.day.between(f"{days.min():%Y-%m-%d}", f"{days.max():%Y-%m-%d}")
    known = opened.latest(in_range, alerts.c.status != "snoozed") + waking
    before, after = map(lifecycle.as_events, sides(tables[0])) if step.has_table else ([], [])
    if (
        step.corrected
    ):  # What these alerts said of the balances is no longer so, even if a refit dropped their events.
        corrected = set(zip(tables[-1]["series"], tables[-1]["day"].dt.strftime("%Y-%m-%d"), strict=True))
        before = [*(one.event for one in known if one.event[:2] in corrected), *before]
    return known, lifecycle.after_update(known, before, after, str(step.last_day), step.reopening_factor)


def _undo(opened: "Log", step: Step) -> tuple[list[State], Iterable[State]]:
    undone = str(step.undoes)
    earlier, alerts = opened.before_and_since(opened.cursors_of([undone]).get(undone, range(0)))
    return alerts, lifecycle.after_undo(alerts, earlier)


@contextmanager
def reading(run: Path) -> Iterator["Log | None"]:
    """A run's log, brought up to date first. None if the run has not begun one."""
    from robustdask.store.alerts import log, place

    found = place.find(run)
    steps: Sequence[Step] = ()
    problem = None
    if found is None:
        raise InputError(NO_LOG)
    try:
        steps = RunStore.open(run).header.steps
        if steps:
            _bring_in_step(found, steps)
    except (RobustDaskError, OSError) as error:
        # What the log holds can be read even if the run is damaged, or if this user may not write.
        if not found.begun:
            raise
        problem = error
    if not found.begun and not steps:
        yield None
        return
    with log.reading(found) as opened:
        if problem is not None:
            execution.warn(f"The log may lack the last update: {problem}")
        yield opened


@contextmanager
def writing(run: Path) -> Iterator[tuple["Log", str]]:
    """A run's log, up to date and locked, and the run's last day. It does not need the run's own lock."""
    from robustdask.store.alerts import log, place

    RunStore.open(run)
    found = place.find(run)
    if found is None:
        raise InputError(NO_LOG)
    with log.writing(found) as opened:
        store = RunStore.open(run)
        _take_in(opened, store)
        yield opened, str(store.header.last_day())


def grown_incidents(store: RunStore, steps: Sequence[Step]) -> list[pd.DataFrame]:
    """The events of the fit that these logged steps raised as alerts. They are news, but not new events."""
    steps = [step for step in steps if step.has_table and step.reopening_factor is not None]
    if not steps or not has_log(store.place):
        return []
    from robustdask.store.alerts.sql_tables import changes

    found = []
    with reading(store.place) as opened:
        assert opened is not None
        for step, cursors in opened.cursors_of([step.id for step in steps]).items():
            within = changes.c.cursor.between(cursors.start, cursors.stop - 1)
            raised = shown.as_table(opened.changes(within, changes.c.action == "raised"))
            before, after = sides(store.read_table(step))
            found.append(after[(positions(raised, after) >= 0) & (positions(before, after) >= 0)])
    return [events for events in found if len(events)]


def verdicts(run: Path) -> pd.DataFrame | None:
    """The run's confirmed and dismissed alerts, or None if it has no log."""
    if not has_log(run):
        return None
    from robustdask.store.alerts.sql_tables import alerts

    with reading(run) as opened:
        assert opened is not None
        return shown.as_table(opened.latest(alerts.c.status.in_(["confirmed", "dismissed"])))


def as_shown(store: RunStore, states: Sequence[State]) -> pd.DataFrame:
    """A table of alerts, with the columns of the run's method and the attributes of their accounts."""
    return with_stored_attributes(typed_table(states, store.header.plan.settings.method), store)


def typed_table(states: Sequence[State], method: str) -> pd.DataFrame:
    """A table of alerts, with the columns of ``method`` and of any earlier one that raised some of them."""
    further: dict[str, Variable] = {}
    for name in dict.fromkeys([method, *(one.event.method for one in states)]):
        with suppress(InputError):  # Alerts outlive the package that their method came from.
            further |= detector_class(name).event_columns
    return shown.as_table(states, further)


def verify(run: Path) -> None:
    """Check a log that is a file in the run. A database server looks after its own."""
    if has_log(run) and folder.read_header(run / FOLDER, AlertsHeader).place == "file":
        from robustdask.store.alerts import log, place

        found = place.find(run)
        assert found is not None
        with log.reading(found) as opened:
            if (fault := opened.connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()) != "ok":
                raise StoreError(f"The alert log of {run} is damaged: {fault}. Restore it from a backup.")
