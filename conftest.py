"""Fixtures for the tests and the doctests."""

import os
from contextlib import contextmanager
from pathlib import Path

import dask
import pytest
from hypothesis import settings

from tests import postgres

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# No test may ask a cloud's metadata service for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# A server that a test has stopped will not come back.
os.environ["ROBUSTDASK_RETRY_SECONDS"] = "1"


@pytest.fixture(autouse=True, scope="session")
def _no_waiting_for_the_disk():
    """Syncing scratch files only takes time. tests/daily/test_power_cuts.py checks what is synced."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(autouse=True)
def _doctests_write_to_a_scratch_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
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
def postgres_url(_postgres_server):
    """The URL, with its password, of a new database in a PostgreSQL server on loopback."""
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
