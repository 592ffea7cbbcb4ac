"""The log's tables, and moving rows between them and alerts. One database may hold the logs of many runs.

``changes`` is the log itself. Each row is the whole state of one alert after one change, and no row is ever
altered or deleted. ``alerts`` only points at each alert's latest row.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import sqlalchemy as sa
from msgspec.structs import astuple

from robustdask.errors import StoreError
from robustdask.store.alerts.lifecycle import AlertState, Event
from robustdask.store.schema import FORMAT_VERSIONS

metadata = sa.MetaData()
# Days and moments are text, which sorts alike in every database.
_TYPES = {str: sa.Text, int: sa.BigInteger, float | None: sa.Double, bool: sa.Boolean}
# The columns of ``changes``: the fields of the event, and then the other fields of the state.
STATE_COLUMNS: dict[str, Any] = Event.__annotations__ | dict(list(AlertState.__annotations__.items())[1:])
_INDEXED = ("alert", "cursor", "series", "day", "raised", "status")
# Arbitrary. It names the lock under which the tables are created.
_CREATION_LOCK = 0x726F62757374


def _table(name: str, columns: dict[str, Any], key: tuple[str, ...], *indexes: sa.Index) -> sa.Table:
    declared: list[sa.Column[Any]] = [
        sa.Column(column, _TYPES[kind], primary_key=column in ("run", *key), autoincrement=False)
        for column, kind in {"run": str, **columns}.items()
    ]
    return sa.Table(f"robustdask_{name}", metadata, *declared, *indexes)


versions = sa.Table("robustdask_format", metadata, sa.Column("version", sa.Integer, nullable=False))
runs = _table("runs", {"cursor": int, "place": str}, ())
steps = _table("steps", {"step": str, "first_cursor": int, "last_cursor": int}, ("step",))
settings = _table("settings", {"step": str, "last_day": str, "in_force": str}, ("step",))
changes = _table(
    "changes", STATE_COLUMNS, ("cursor",), sa.Index("robustdask_changes_alert", "run", "alert", "cursor")
)
alerts = _table(
    "alerts",
    {name: STATE_COLUMNS[name] for name in _INDEXED},
    ("alert",),
    *(sa.Index(f"robustdask_alerts_{name}", "run", name) for name in ("series", "day", "raised")),
    sa.Index("robustdask_alerts_status", "run", "status", "raised"),  # the order of the queue
)
snoozes = _table(
    "snoozes",
    {"series": str, "number": int, "until": str, "note": str, "reviewer": str, "at": str},
    ("series", "number"),
)


def create_tables(connection: sa.Connection) -> None:
    """Create whatever is missing, and commit. Several processes may do so at once."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_CREATION_LOCK)))
    if not has_tables(connection):
        metadata.create_all(connection)
        connection.execute(versions.insert(), {"version": FORMAT_VERSIONS["alerts"]})
    connection.commit()


def has_tables(connection: sa.Connection) -> bool:
    """Whether the database has the tables. Raises if a later release wrote them."""
    if not sa.inspect(connection).has_table(versions.name):
        return False
    version = connection.scalar(sa.select(versions.c.version))
    if version != FORMAT_VERSIONS["alerts"]:
        raise StoreError(
            f"The alert log has format version {version}, and this release reads version "
            f"{FORMAT_VERSIONS['alerts']}. Upgrade robustdask."
        )
    return True


def insert_or_update(connection: sa.Connection, table: sa.Table) -> Any:
    """An INSERT that can take an ON CONFLICT clause, which the two dialects spell alike."""
    return import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)


def escape_id(series: str) -> str:
    """An account's id as it is stored.

    PostgreSQL's text cannot hold character 0; U+FFFF is no character at all.
    """
    return series if series.isprintable() else series.replace("\uffff", "\uffff1").replace("\0", "\uffff0")


def unescape_id(series: str) -> str:
    """The inverse of ``escaped``."""
    return series.replace("\uffff0", "\0").replace("\uffff1", "\uffff") if "\uffff" in series else series


def read_states(connection: sa.Connection, query: sa.Select[Any]) -> list[AlertState]:
    """The rows of a query for the columns of ``STATE_COLUMNS``."""
    split = len(Event._fields)
    return [
        AlertState(Event(unescape_id(row[0]), *row[1:split]), *row[split:])
        for row in connection.execute(query).all()
    ]


def write_states(connection: sa.Connection, run: str, states: Sequence[AlertState]) -> None:
    """Add rows to ``changes``."""
    rows = [(run, escape_id(state.event.series), *state.event[1:], *astuple(state)[1:]) for state in states]
    if connection.dialect.name == "sqlite":  # Given tuples, its driver is several times as fast.
        connection.exec_driver_sql(str(changes.insert().compile(connection)), rows)
    else:
        connection.execute(
            changes.insert(), [dict(zip(("run", *STATE_COLUMNS), row, strict=True)) for row in rows]
        )


def point_at_changes(connection: sa.Connection, run: str, after: int) -> None:
    """Make ``alerts`` point at the changes beyond a cursor, of which each alert has at most one."""
    names = ["run", *_INDEXED]
    latest = sa.select(*(changes.c[name] for name in names)).where(
        changes.c.run == run, changes.c.cursor > after
    )
    statement = insert_or_update(connection, alerts).from_select(names, latest)
    moved = {name: statement.excluded[name] for name in ("cursor", "day", "status")}
    connection.execute(statement.on_conflict_do_update(index_elements=["run", "alert"], set_=moved))
