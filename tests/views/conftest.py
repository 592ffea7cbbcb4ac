"""Small runs whose events are known by construction, and a browser."""

import os
import shutil

import matplotlib
import matplotlib.pyplot as plt
import pytest

import robustdask as rd
from tests.views import planted, worked

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A stored run with exactly the events of ``planted.EVENTS``."""
    folder = tmp_path_factory.mktemp("planted")
    balances = rd.ingest(planted.balances(), folder / "bank.zarr")
    return rd.detect(balances, top=len(planted.EVENTS), out=folder / "run.zarr")


@pytest.fixture(scope="session")
def awkward_run(tmp_path_factory):
    """A stored run whose two events are in the accounts whose ids look like markup and mathematics."""
    balances = planted.balances().sel(series=[planted.MARKUP, planted.MATH, planted.CONSTANT])
    return rd.detect(balances, top=2, out=tmp_path_factory.mktemp("awkward") / "run.zarr")


@pytest.fixture(scope="session")
def quiet_run():
    """A run that analysed its accounts and found nothing."""
    run = rd.detect(planted.balances().isel(series=slice(20, 24)), "adaptive", false_alarm_rate=1e-9)
    assert run.events.empty and run.summary().analyzed == 4
    return run


@pytest.fixture(scope="session")
def empty_run():
    """A run that left out its only account."""
    return rd.detect(planted.balances().sel(series=[planted.CONSTANT]))


@pytest.fixture(scope="session")
def _worked_template(tmp_path_factory):
    """It is moved once built, so that no copy can find its way back to the original's store."""
    built = worked.build(tmp_path_factory.mktemp("worked")).parent
    return built.rename(built.with_name("worked-template"))


@pytest.fixture
def worked_run(_worked_template, tmp_path):
    """The path of a copy of the run of ``worked``, which a test may change."""
    return shutil.copytree(_worked_template, tmp_path / "worked") / "run"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Headless Chromium, found on PATH."""
    from tests.views import lab

    if lab.browser_programs() is None:
        stop = pytest.fail if os.environ.get("ROBUSTDASK_REQUIRE_BROWSER") else pytest.skip
        stop("No browser test was run: chromium and chromedriver are not both on PATH.")
    with lab.chromium(tmp_path_factory.mktemp("profile")) as chromium:
        yield chromium
