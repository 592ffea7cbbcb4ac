"""Reading and writing one run's alert log.

Every writer first locks the run's row, and takes its cursors from it. So cursors are committed in order,
and a consumer that has seen one has seen all before it.
"""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any

import sqlalchemy as sa
from msgspec import structs

from robustdask.errors import StoreError
from robustdask.store import databases, disk, folder, places
from robustdask.store.alerts import FOLDER, URL_VARIABLE, lifecycle, sql_tables
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.alerts.place import LogPlace
from robustdask.store.alerts.sql_tables import alerts, changes, runs, settings, snoozes, steps
from robustdask.store.headers import AlertsHeader

# Well under every driver's limit on the values in one statement.
_IDS_PER_QUERY = 5000


def now() -> str:
    """This moment, as the log stores it."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


@dataclass(frozen=True)
class Log:
    """One run's rows, through an open connection."""

    connection: sa.Connection
    run: str

    def latest(self, *conditions: Any) -> list[AlertState]:
        """The alerts that meet conditions on the table ``alerts``, as they stand, in order of change."""
        is_latest = sa.and_(changes.c.run == alerts.c.run, changes.c.cursor == alerts.c.cursor)
        query = (
            _select_states()
            .select_from(alerts.join(changes, is_latest))
            .where(alerts.c.run == self.run, *conditions)
        )
        return sorted(sql_tables.read_states(self.connection, query), key=attrgetter("cursor"))

    def count(self, *conditions: Any) -> int:
        """How many alerts meet conditions on the table ``alerts``."""
        query = sa.select(sa.func.count()).select_from(alerts).where(alerts.c.run == self.run, *conditions)
        return self.connection.scalar(query) or 0

    def latest_among(self, column: str, values: Sequence[str]) -> list[AlertState]:
        """The alerts with these ids or accounts."""
        stored = sorted(set(map(sql_tables.escape_id, values)))
        batches = (stored[start : start + _IDS_PER_QUERY] for start in range(0, len(stored), _IDS_PER_QUERY))
        states = [state for batch in batches for state in self.latest(alerts.c[column].in_(batch))]
        return sorted(states, key=attrgetter("cursor"))

    def changes(self, *conditions: Any) -> list[AlertState]:
        """The changes that meet conditions on the table ``changes``, in order."""
        query = _select_states().where(changes.c.run == self.run, *conditions).order_by(changes.c.cursor)
        return sql_tables.read_states(self.connection, query)

    def cursors_of(self, wanted: Sequence[str]) -> dict[str, range]:
        """The cursors of the changes that each of these steps made, if the log has the step."""
        query = sa.select(steps.c.step, steps.c.first_cursor, steps.c.last_cursor)
        rows = self.connection.execute(query.where(steps.c.run == self.run, steps.c.step.in_(wanted)))
        return {step: range(first, last + 1) for step, first, last in rows}

    def before_and_since(self, cursors: range) -> tuple[list[AlertState], list[AlertState]]:
        """The alerts that a range of changes touched: as they were before it, and as they stand."""
        within, earlier = changes.alias(), changes.alias()
        is_within = sa.and_(
            within.c.run == self.run, within.c.cursor.between(cursors.start, cursors.stop - 1)
        )
        touched = sa.select(within.c.alert).where(is_within)
        last_before = (
            sa.select(sa.func.max(earlier.c.cursor))
            .where(earlier.c.run == self.run, earlier.c.alert.in_(touched), earlier.c.cursor < cursors.start)
            .group_by(earlier.c.alert)
        )
        return self.changes(changes.c.cursor.in_(last_before)), self.latest(alerts.c.alert.in_(touched))

    def snoozed(self, last_day: str) -> dict[str, str]:
        """The last quiet day of each account that is still snoozed on ``last_day``."""
        later = snoozes.alias()
        superseded = sa.exists().where(
            later.c.run == self.run, later.c.series == snoozes.c.series, later.c.number > snoozes.c.number
        )
        query = sa.select(snoozes.c.series, snoozes.c.until).where(
            snoozes.c.run == self.run, snoozes.c.until >= last_day, ~superseded
        )
        return {sql_tables.unescape_id(series): until for series, until in self.connection.execute(query)}

    @property
    def cursor(self) -> int:
        """The cursor of the last change."""
        return self._of_run("cursor")

    @property
    def last_place(self) -> str:
        """Where the run was when it last wrote a step."""
        return self._of_run("place")

    def _of_run(self, column: str) -> Any:
        return self.connection.scalar(sa.select(runs.c[column]).where(runs.c.run == self.run))

    def record(
        self, before: Sequence[AlertState], after: Iterable[AlertState], last_day: str, step: str = ""
    ) -> list[AlertState]:
        """Append a row for each alert that has changed, and return their states. The log must be locked.

        ``before`` has the alerts as they stand, and ``after`` the new states of those that a rule touched.
        """
        last, moment = self.cursor, now()
        changed = lifecycle.changed_alerts(before, after, self.snoozed(last_day))
        states = [
            structs.replace(
                state,
                alert=state.alert or f"AL-{state.raised.replace('-', '')}-{cursor}",
                step=step,
                changed_at=moment,
                cursor=cursor,
            )
            for cursor, state in enumerate(changed, last + 1)
        ]
        if states:
            sql_tables.write_states(self.connection, self.run, states)
            sql_tables.point_at_changes(self.connection, self.run, last)
            self._update_run(cursor=last + len(states))
        return states

    def record_step(self, step: str, first_cursor: int, place: str) -> None:
        """Note that a step is in the log, in the same transaction as its changes."""
        row = {"run": self.run, "step": step, "first_cursor": first_cursor, "last_cursor": self.cursor}
        self.connection.execute(steps.insert(), row)
        self._update_run(place=place)

    def record_settings(self, step: str, last_day: str, in_force: str) -> None:
        """Note a step's last day of data, and the settings with which it scored."""
        settings.create(self.connection, checkfirst=True)
        row = {"run": self.run, "step": step, "last_day": last_day, "in_force": in_force}
        self.connection.execute(settings.insert(), row)

    def steps_with_settings(self, *conditions: Any) -> Sequence[Any]:
        """The rows of ``settings`` that meet conditions, with each step's ``first_cursor``, in order."""
        if not self.has_settings:
            return []
        query = (
            sa.select(settings, steps.c.first_cursor)
            .join(steps, sa.and_(steps.c.run == settings.c.run, steps.c.step == settings.c.step))
            .where(settings.c.run == self.run, *conditions)
        )
        return self.connection.execute(query.order_by(steps.c.first_cursor)).all()

    @property
    def has_settings(self) -> bool:
        """Whether there is a table of settings. A log that lacks it gains it with its next step."""
        return sa.inspect(self.connection).has_table(settings.name)

    def record_snooze(self, accounts: Sequence[str], until: str, note: str, reviewer: str) -> None:
        """Add a snooze for each account. It takes the place of earlier ones, which stay on record."""
        last = self.connection.scalar(
            sa.select(sa.func.max(snoozes.c.number)).where(snoozes.c.run == self.run)
        )
        row = {
            "run": self.run,
            "number": (last or 0) + 1,
            "until": until,
            "note": note,
            "reviewer": reviewer,
            "at": now(),
        }
        self.connection.execute(
            snoozes.insert(),
            [row | {"series": sql_tables.escape_id(account)} for account in sorted(set(accounts))],
        )

    def lock(self) -> None:
        """Wait until this is the log's only writer.

        Both databases lock for the first write of a transaction.
        """
        self.connection.rollback()
        self._update_run(cursor=runs.c.cursor)

    def _update_run(self, **values: Any) -> None:
        self.connection.execute(runs.update().where(runs.c.run == self.run).values(**values))


def _select_states() -> sa.Select[Any]:
    return sa.select(*(changes.c[name] for name in sql_tables.STATE_COLUMNS))


@contextmanager
def _reporting_damage(place: LogPlace) -> Iterator[None]:
    """Trying again later would not mend a damaged file, so that is another error than a failed connection."""
    try:
        yield
    except databases.DatabaseUnavailableError as error:
        original = getattr(error.__context__, "orig", None)
        if getattr(original, "sqlite_errorname", None) in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
            raise StoreError(
                f"The alert log of {place.run} is damaged: {original}. Restore it from a backup."
            ) from None
        raise


@contextmanager
def reading(place: LogPlace) -> Iterator[Log]:
    """A log that has begun."""
    with _reporting_damage(place), databases.open_connection(place.engine) as connection:
        log = Log(connection, place.header.run_id)
        if not sql_tables.has_tables(connection) or log.cursor is None:
            raise StoreError(
                f"{databases.describe(place.engine.url)} does not hold the alert log of {place.run}. "
                + (f"Is {URL_VARIABLE} right? " if place.header.place == "database" else "")
                + "If the log is lost, restore it from a backup."
            )
        yield log


@contextmanager
def writing(place: LogPlace) -> Iterator[Log]:
    """A log, begun if need be, in a transaction that no other writer overlaps."""
    with reading(begin(place)) as log:
        log.lock()
        if folder.read_header(place.run / FOLDER, AlertsHeader) != place.header:
            raise StoreError(
                f"The alert log of {place.run} has just moved to a database. Repeat the command."
            )
        yield log
        log.connection.commit()


def begin(place: LogPlace) -> LogPlace:
    """Create a log that does not exist yet. The run records it last, so a recorded log always exists."""
    if place.begun:
        return place
    if not places.is_remote(place.run):
        disk.make_folder(place.run / FOLDER)
    with databases.open_connection(place.engine) as connection:
        sql_tables.create_tables(connection)
        row = {"run": place.header.run_id, "cursor": 0, "place": storable_path(place.run)}
        connection.execute(sql_tables.insert_or_update(connection, runs).on_conflict_do_nothing(), row)
        connection.commit()
    folder.write_header(place.run / FOLDER, place.header)
    return replace(place, begun=True)


def move(place: LogPlace, engine: sa.Engine) -> LogPlace:
    """Copy a log from its file to a database, and make that the run's log. The file is left as it was."""
    # Under a new id, it meets neither a copy of the run nor the rows of a move that was stopped.
    header = AlertsHeader(run_id=uuid.uuid4().hex[:16], place="database")
    with writing(place) as source, databases.open_connection(engine) as target:
        sql_tables.create_tables(target)
        settings.create(target, checkfirst=True)
        tables = [runs, steps, changes, alerts, snoozes]
        for table in [*tables, settings] if source.has_settings else tables:
            rows = source.connection.execute(table.select().where(table.c.run == source.run)).mappings()
            for batch in rows.partitions(_IDS_PER_QUERY):
                target.execute(table.insert(), [{**row, "run": header.run_id} for row in batch])
        Log(target, header.run_id)._update_run(place=storable_path(place.run))
        target.commit()
        folder.write_header(place.run / FOLDER, header)
    return LogPlace(place.run, header, engine, True)


def storable_path(path: object) -> str:
    """A path as a database can hold it, whatever bytes its name has."""
    return str(path).encode(errors="backslashreplace").decode()
