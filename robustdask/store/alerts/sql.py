"""The log's tables, and moving rows between them and pandas. One database may hold the logs of many runs.

``changes`` is the log itself. Each row is the whole state of one alert after one change, and no row is ever
altered or deleted. ``alerts`` only points at each alert's latest row.
"""

from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from robustdask.errors import StoreError
from robustdask.store.schema import FORMAT_VERSIONS

metadata = sa.MetaData()
# Days are YYYY-MM-DD and moments are ISO 8601 in UTC, as text: that sorts alike in every database.
_TYPES = {"str": sa.Text, "int64": sa.BigInteger, "float64": sa.Double, "bool": sa.Boolean}
STATE = {
    "cursor": "int64",
    "alert": "str",
    "action": "str",  # what this change was
    "step": "str",  # the update or undo that made it, if one did
    "changed_at": "str",
    "series": "str",
    "day": "str",
    "type": "str",
    "sign": "int64",
    "effect": "float64",
    "change": "float64",
    "score": "float64",
    "method": "str",
    "details": "str",  # the event's further columns, as a JSON object
    "raised": "str",
    "withdrawn": "bool",
    "status": "str",
    "snoozed_until": "str",
    "verdict": "str",
    "verdict_stands": "bool",  # false once the alert is reopened, or its update is undone
    "reviewed_effect": "float64",
    "note": "str",
    "reviewer": "str",
    "reviewed_at": "str",
}
_INDEXED = ("alert", "cursor", "series", "day", "raised", "status")
# PostgreSQL's text cannot hold the character 0, which an account's id can. U+FFFF is no character at all.
_ESCAPES = (("\uffff", "\uffff1"), ("\0", "\uffff0"))
# Arbitrary. It names the lock under which the tables are created.
_CREATION_LOCK = 0x726F62757374


def _table(name: str, columns: dict[str, str], key: tuple[str, ...], *indexes: sa.Index) -> sa.Table:
    declared: list[sa.Column[Any]] = [
        sa.Column(column, _TYPES[kind], primary_key=column in ("run", *key), autoincrement=False)
        for column, kind in {"run": "str", **columns}.items()
    ]
    return sa.Table(f"robustdask_{name}", metadata, *declared, *indexes)


versions = sa.Table("robustdask_format", metadata, sa.Column("version", sa.Integer, nullable=False))
runs = _table("runs", {"cursor": "int64", "place": "str"}, ())
steps = _table("steps", {"step": "str", "first_cursor": "int64", "last_cursor": "int64"}, ("step",))
changes = _table(
    "changes", STATE, ("cursor",), sa.Index("robustdask_changes_alert", "run", "alert", "cursor")
)
alerts = _table(
    "alerts",
    {name: STATE[name] for name in _INDEXED},
    ("alert",),
    *(sa.Index(f"robustdask_alerts_{name}", "run", name) for name in ("series", "day", "raised", "status")),
)
snoozes = _table(
    "snoozes",
    {"series": "str", "number": "int64", "until": "str", "note": "str", "reviewer": "str", "at": "str"},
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
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)


def escaped(texts: pd.Series) -> pd.Series:
    """Account ids as they are stored."""
    for character, escape in _ESCAPES:
        texts = texts.str.replace(character, escape, regex=False)
    return texts


def read(connection: sa.Connection, query: sa.Select[Any]) -> pd.DataFrame:
    """A query's rows, with the types of ``STATE`` where it has those columns."""
    result = connection.execute(query)
    names = list(result.keys())
    frame = pd.DataFrame.from_records(result.cursor.fetchall(), columns=names)
    result.close()
    frame = frame.astype({name: STATE.get(name, "str") for name in names})
    if "series" in frame and len(frame):
        for character, escape in reversed(_ESCAPES):
            frame["series"] = frame["series"].str.replace(escape, character, regex=False)
    return frame


def write(connection: sa.Connection, table: sa.Table, run: str, frame: pd.DataFrame) -> None:
    """Insert a frame that has all of a table's columns but the first."""
    frame = frame.assign(run=run, series=escaped(frame["series"]))
    names = [column.name for column in table.columns]
    columns = [frame[name].to_numpy(object) for name in names]
    for name, values in zip(names, columns, strict=True):
        if frame[name].dtype.kind == "f":
            values[np.isnan(frame[name].to_numpy())] = None
    rows = list(zip(*columns, strict=True))
    if connection.dialect.name == "sqlite":  # Given tuples, its driver is several times as fast.
        connection.exec_driver_sql(str(table.insert().compile(connection)), rows)
    else:
        connection.execute(table.insert(), [dict(zip(names, row, strict=True)) for row in rows])


def point_at_changes(connection: sa.Connection, run: str, after: int) -> None:
    """Make ``alerts`` point at the changes beyond a cursor, of which each alert has at most one."""
    names = ["run", *_INDEXED]
    latest = sa.select(*(changes.c[name] for name in names)).where(
        changes.c.run == run, changes.c.cursor > after
    )
    statement = insert_or_update(connection, alerts).from_select(names, latest)
    moved = {name: statement.excluded[name] for name in ("cursor", "day", "status")}
    connection.execute(statement.on_conflict_do_update(index_elements=["run", "alert"], set_=moved))
