"""A real PostgreSQL server for the tests, on loopback, that asks for a password."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from robustdask.store import databases

PASSWORD = "not-to-be-shown"
# The parameters of a fixture that runs its tests on both kinds of alert log.
EITHER_DATABASE = ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)]


def _programs():
    """The folder of the server's programs. Without one, the test is skipped unless a server is required."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None or os.name != "posix":
        stop = pytest.fail if os.environ.get("ROBUSTDASK_REQUIRE_POSTGRES") else pytest.skip
        stop("PostgreSQL's server programs are not installed, or this is not a POSIX system.")
    return Path(initdb).resolve().parent


@contextmanager
def server():
    """Run a server, and yield the URL of its first database."""
    programs = _programs()
    # The server refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [programs / program, "-D", folder / "data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        call("initdb", "-U", "bank", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -c fsync=off"
        call("pg_ctl", "-l", "log", "-o", options, "--wait", "start")
        try:
            yield f"postgresql://bank:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "-m", "immediate", "--wait", "stop")


def new_database(url):
    """The URL of a new, empty database in the server at ``url``."""
    name = f"test_{uuid.uuid4().hex}"
    with databases.engine_for(url, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    return f"{url.rpartition('/')[0]}/{name}"
