import shutil

import pytest

from robustdask.jobs.runs import event_table
from tests import jumps, mornings, postgres


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """A store and a run of the detector in tests/jumps.py, which is installed meanwhile."""
    with jumps.installed(tmp_path_factory.mktemp("site")):
        yield mornings.fit(tmp_path_factory.mktemp("fitted")).parent


@pytest.fixture
def fresh(template, tmp_path):
    """Makes copies of the store and the run, and returns the run's path."""
    return lambda name: shutil.copytree(template, tmp_path / name) / "run"


@pytest.fixture
def run(fresh):
    """The path of a run that the test may change. Its store is the folder ``bank`` beside it."""
    return fresh("copy")


@pytest.fixture(params=postgres.EITHER_DATABASE)
def either_log(request, monkeypatch):
    """Runs a test once with the log in the run, and once with it in a real PostgreSQL."""
    if request.param == "postgresql":
        monkeypatch.setenv("ROBUSTDASK_ALERTS_URL", request.getfixturevalue("postgres_url"))
    return request.param


@pytest.fixture
def small_parts(monkeypatch):
    """Gives a run with few events as many parts as a large bank's has."""
    monkeypatch.setattr(event_table, "_PERIOD_DAYS", 16)
    monkeypatch.setattr(event_table, "_FEWEST_ROWS", 2)
