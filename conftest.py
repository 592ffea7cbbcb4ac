"""Settings, markers and fixtures for all the tests and doctests."""

import gc
import os
import sqlite3
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import pytest
import sqlalchemy as sa
from hypothesis import settings

from tests import postgres

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# No test may ask a cloud's metadata service for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# A server that a test has stopped will not come back.
os.environ["ROBUSTDASK_RETRY_SECONDS"] = "1"
# Idle threads of OpenMP and OpenBLAS must sleep. By default they spin on the core that another worker needs.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# jsonschema would spend seconds on importing this optional parser of IRIs, which no test uses.
sys.modules["rfc3987_syntax"] = None

# A test that uses one of these fixtures is slow without being marked.
_SLOW_FIXTURES = {"_cluster", "_postgres_server", "browser", "gateway", "real_data"}


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the million objects that the imports leave out of every later search for garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Apply the markers that pyproject.toml describes."""
    for item in items:
        if _SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("posix") and os.name != "posix":
            item.add_marker(pytest.mark.skip(reason="It needs a POSIX system."))


@pytest.fixture(autouse=True, scope="session")
def _no_waiting_for_the_disk():
    """Syncing scratch files only takes time. tests/daily/test_power_cuts.py checks what is synced."""

    @sa.event.listens_for(sa.Pool, "checkout")
    def stop_sqlite_syncing(connection, *_):
        if isinstance(connection, sqlite3.Connection):
            with suppress(sqlite3.DatabaseError):  # Reporting a damaged file is the package's job.
                connection.execute("PRAGMA synchronous = OFF")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture
def short_training(monkeypatch):
    """For tests that fit ``monitor`` or train ``nhar``, and do not judge what is learnt."""
    from tests.short_training import shorten_training

    shorten_training(monkeypatch.setattr)


@pytest.fixture(autouse=True)
def _doctests_use_a_scratch_folder_and_train_briefly(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("short_training")
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data."""
    folder = os.environ.get("ROBUSTDASK_REAL_DATA")
    if not folder:
        pytest.skip("ROBUSTDASK_REAL_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    @contextmanager
    def context():
        with dask.config.set(scheduler=refuse):
            yield

    return context


@pytest.fixture(scope="session")
def _postgres_server():
    with postgres.server() as url:
        yield url


@pytest.fixture
def postgres_url(_postgres_server, monkeypatch):
    """The URL, with its password, of a new database in a PostgreSQL server on loopback."""
    # The server has no TLS, but pg8000 would still read the system's certificates for each connection.
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)
    return postgres.new_database(_postgres_server)


@pytest.fixture(scope="session")
def _cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


@pytest.fixture
def scheduler_address(_cluster):
    """The address of a cluster of two worker processes on loopback."""
    return _cluster.scheduler_address
