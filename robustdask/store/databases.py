"""Connecting to a SQL database by its URL, so that no message shows the password."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import sqlalchemy as sa

from robustdask.errors import InputError


class DatabaseUnavailableError(OSError):
    """A database cannot be reached, or refused a statement. The same call may succeed later."""


def engine_for(url: str | sa.URL, **options: Any) -> sa.Engine:
    """An engine that keeps no connection open between uses. ``options`` go to SQLAlchemy."""
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        parsed = None
    # A bare @ in a password would put the rest of it into the host's name, which messages show.
    if parsed is None or "@" in f"{parsed.host}{parsed.database if parsed.host else ''}":
        raise InputError(
            "The database URL cannot be read. Write it as postgresql://user:password@host/database, with "
            "%40 for an @ in the password."
        )
    if parsed.drivername in ("postgresql", "postgres"):
        # The postgres extra brings pg8000, whose licence is permissive. A user who has installed psycopg is
        # taken to prefer it.
        driver = next(filter(find_spec, ("psycopg", "psycopg2")), "pg8000")
        parsed = parsed.set(drivername=f"postgresql+{driver}")
    try:
        return sa.create_engine(parsed, poolclass=sa.NullPool, hide_parameters=True, **options)
    except sa.exc.NoSuchModuleError:
        raise InputError(f'SQLAlchemy knows no kind of database called "{parsed.drivername}".') from None
    except ImportError as error:
        package = '"robustdask[postgres]"' if error.name == "pg8000" else error.name
        raise InputError(f"This database needs a driver: pip install {package}") from None


def describe(url: sa.URL) -> str:
    """A database's location for messages, without the user, the password and the URL's query."""
    if not url.host:
        return str(url.database)
    return f"{url.get_backend_name()}://{url.host}{f':{url.port}' if url.port else ''}/{url.database or ''}"


@contextmanager
def open_connection(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Open a connection. The driver's errors become ``DatabaseUnavailableError``, without the password."""
    try:
        try:
            connection = engine.connect()
        except TypeError as error:  # The driver is given the URL's query as keyword arguments.
            raise InputError(f"The driver does not take an option in the database URL: {error}") from None
        with connection:
            yield connection
    except sa.exc.DBAPIError as error:
        reason: Any = error.orig.args[0] if error.orig and error.orig.args else "no reason was given"
        message = str(reason.get("M", reason) if isinstance(reason, dict) else reason).strip()
        if engine.url.password:
            message = message.replace(engine.url.password, "***")
        raise DatabaseUnavailableError(f"The database {describe(engine.url)} failed: {message}") from None
