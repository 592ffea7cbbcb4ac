"""Where a run's log is: a SQLite file in the run, or the database in ROBUSTDASK_ALERTS_URL.

The run records which of the two it is, and never the URL. So a forgotten variable is an error, and does not
quietly start a second log.
"""

import hashlib
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from robustdask.errors import InputError, StoreError
from robustdask.store import databases, folder, places
from robustdask.store.alerts import FOLDER, URL_VARIABLE
from robustdask.store.headers import AlertsHeader, RunHeader

FILE = "log.sqlite"
# A file holds one log, so it opens again even if the header beside it has to be made anew.
_ID_IN_A_FILE = "run"
# How long a writer waits for another. An update holds the log only while it adds its rows.
_WAIT_SECONDS = 120
# An engine holds no connection, only its compiled statements.
_ENGINES_KEPT = 8


@dataclass(frozen=True)
class LogPlace:
    """A run's log, which has ``begun`` once the run records it."""

    run: Path
    header: AlertsHeader
    engine: sa.Engine
    begun: bool


def find(run: Path) -> LogPlace | None:
    """The place of a run's log, or None for a run in object storage with no database."""
    url = os.environ.get(URL_VARIABLE) or None
    begun = folder.header_bytes(run / FOLDER) is not None
    if begun:
        header = folder.read_header(run / FOLDER, AlertsHeader)
    elif url is None and places.is_remote(run):
        return None
    elif url is None or (run / FOLDER / FILE).exists():
        header = AlertsHeader(run_id=_ID_IN_A_FILE, place="file")
    else:
        # Copies of a run that begin their logs apart must not meet in one database.
        identity = f"{folder.read_header(run, RunHeader).run_id} {run}".encode(errors="replace")
        header = AlertsHeader(run_id=hashlib.sha256(identity).hexdigest()[:16], place="database")
    if header.place == "file":
        return LogPlace(run, header, _file_engine(run, begun), begun)
    if url is None:
        raise InputError(f"The alert log of {run} is in a database. Set {URL_VARIABLE} to its URL.")
    return LogPlace(run, header, database_engine(url), begun)


def _file_engine(run: Path, begun: bool) -> sa.Engine:
    file = run / FOLDER / FILE
    if places.is_remote(run):
        raise StoreError(
            f"The alert log of {run} is a SQLite file, which cannot be used in object storage. Update the "
            f"run once on a file system with {URL_VARIABLE} set, which moves the log, and copy it again."
        )
    if begun and not file.is_file():
        raise StoreError(
            f"The alert log {file} is missing. Restore it from a backup. To go on without it, and without "
            f"its verdicts, delete the folder {file.parent}."
        )
    return _sqlite_engine(str(file))


@lru_cache(maxsize=_ENGINES_KEPT)
def database_engine(url: str) -> sa.Engine:
    """The engine for the URL in the environment."""
    if not url.startswith("postgres"):
        raise InputError(f"{URL_VARIABLE} must have the form postgresql://user:password@host/database.")
    # A writer that has waited for the run's lock must then see what the last one committed.
    return databases.engine_for(url, isolation_level="READ COMMITTED")


@lru_cache(maxsize=_ENGINES_KEPT)
def _sqlite_engine(file: str) -> sa.Engine:
    """SQLite keeps its rollback journal, since its write-ahead log fails on network file systems."""
    engine = databases.engine_for(
        sa.URL.create("sqlite", database=file), connect_args={"timeout": _WAIT_SECONDS}
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA synchronous = EXTRA")  # also syncs the deletion of the journal
        connection.execute("PRAGMA cache_size = -65536")  # in KiB; a spill would lock readers out early

    return engine
