"""A database's table or query as a table, streamed through SQLAlchemy."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.files import File, local_path
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.typed import ArrayBatches, array_of, typed_table
from robustdask.store import databases

_MOST_ROWS = 2**15  # The driver makes a Python object of every cell.
_SECRET_KEYS = re.compile("pass|pwd|secret|token|key", re.IGNORECASE)


def open_url(url: str, options: ReadOptions) -> Table:
    """Open the table or the query that the options name."""
    engine = databases.engine_for(url)
    if engine.url.get_backend_name() == "sqlite":
        path = local_path(engine.url.database or "")
        return _open_table(_read_only_sqlite(path, path), path, Path(path).stem, options)
    return _open_table(engine, databases.describe(engine.url), None, options)


def open_sqlite(file: File, options: ReadOptions) -> Table:
    """Open a SQLite file."""
    return _open_table(_read_only_sqlite(file.address, file.name), file.name, file.stem, options)


def _read_only_sqlite(path: str, name: str) -> sa.Engine:
    if "://" in path or not Path(path).is_file():
        raise InputError(f"{name} is not a file on this machine, which a SQLite database must be.")
    uri = f"{Path(path).as_uri()}?mode=ro"
    return databases.engine_for(
        "sqlite://", creator=lambda: sqlite3.connect(uri, uri=True, check_same_thread=False)
    )


@contextmanager
def _read_only_connection(engine: sa.Engine, name: str) -> Iterator[sa.Connection]:
    """A connection that commits nothing. If the database refuses a statement, that is an ``InputError``."""
    with databases.open_connection(engine) as connection:
        try:
            if engine.dialect.name == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            yield connection
        except sa.exc.DBAPIError as error:
            if error.connection_invalidated:
                raise
            reason: Any = error.orig.args[0] if error.orig and error.orig.args else "no reason was given"
            message = str(reason.get("M", reason) if isinstance(reason, dict) else reason).strip()
            raise InputError(f"{name} cannot be read: {_without_secrets(message, engine.url)}") from None
        except sa.exc.ResourceClosedError:
            raise InputError(f"{name}: the query gives no rows. It must be a SELECT.") from None


def _without_secrets(message: str, url: sa.URL) -> str:
    """A driver's message with the URL's password and keys hidden."""
    secrets = [url.password, *(value for key, value in url.query.items() if _SECRET_KEYS.search(key))]
    for secret in filter(None, secrets):
        message = message.replace(str(secret), "***")
    return message


def _open_table(engine: sa.Engine, name: str, stem: str | None, options: ReadOptions) -> Table:
    with _read_only_connection(engine, name) as connection:
        if options.query is None:
            table, schema = _choose_table(connection, name, options.table)
            source = sa.table(table, schema=schema)
            description = f"table {quoted(table)}"
            select_all: Any = sa.select(sa.text("*")).select_from(source)
        else:
            table, description = "query", "a query"
            select_all = sa.text(options.query.rstrip("; \n").replace(":", r"\:"))
        fields = list(connection.execution_options(stream_results=True).execute(select_all).keys())

    def stream(columns: Sequence[int], rows: int) -> ArrayBatches:
        statement, positions = select_all, columns
        if options.query is None:
            statement = sa.select(*(sa.column(fields[column]) for column in columns)).select_from(source)
            positions = range(len(columns))
        with _read_only_connection(engine, name) as connection:
            size = min(rows, _MOST_ROWS)
            for fetched in connection.execution_options(yield_per=size).execute(statement).partitions(size):
                cells = list(zip(*fetched, strict=True))
                yield [array_of(cells[position]) for position in positions]

    return typed_table(name, stem or table, f"{engine.dialect.name}, {description}", fields, stream)


def _choose_table(connection: sa.Connection, name: str, requested: str | None) -> tuple[str, str | None]:
    """The table to read, and its schema if that is not the default one."""
    inspector = sa.inspect(connection)
    tables = [*inspector.get_table_names(), *inspector.get_view_names()]
    if requested is None:
        if len(tables) != 1:
            contents = f"the tables {listed(tables, 20)}" if tables else "no table in its default schema"
            raise InputError(f"The database {name} has {contents}. Choose one with --table, or give --query.")
        return tables[0], None
    schema, _, table = requested.rpartition(".")
    for candidate in ((requested, None), (table, schema or None)):
        if inspector.has_table(*candidate):
            return candidate
    raise InputError(
        f"The database {name} has no table {quoted(requested)}. It has {listed(tables, 20) or 'none'}."
    )
