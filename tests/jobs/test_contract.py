"""The detector contract: another package can add a method, and nothing above the methods knows
their names.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr

import robustdask as rd
from robustdask.methods import catalog
from robustdask.methods.trend import Trend
from tests import jumps, mornings, panels


@pytest.mark.slow
def test_a_package_adds_a_detector_that_fits_updates_and_explains(tmp_path):
    with jumps.installed(tmp_path / "site"):
        run = mornings.fit(tmp_path)
        assert mornings.morning(run, 1, a1=3003).alerts[["method", "after"]].iloc[0].tolist() == [
            "jumps",
            "a gap",
        ]
        page = rd.report(run, tmp_path / "report.html", top=1).read_text(encoding="utf-8")
        assert "It moved by 3 sizes." in page and "the move in units of the size" in page
        assert rd.plot.scores(run, "a1").get_ylabel() == "sizes moved"
        plt.close("all")
    assert rd.alerts(run)["after"].tolist() == ["a gap"]
    with pytest.raises(rd.InputError, match="install the package"):
        rd.update(run)


@pytest.mark.slow
def test_the_command_line_offers_that_detector_and_its_options(tmp_path):
    rd.ingest(
        mornings.as_panel(pd.concat([mornings.file_of(day, a1=50 * (day > 3)) for day in range(9)])),
        tmp_path / "bank",
    )
    places = [jumps.write_package(tmp_path / "site"), Path(__file__).parents[2]]
    command = "detect bank --out run --method jumps --option size=40".split()  # noqa: SIM905
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, places))}
    result = subprocess.run(
        [sys.executable, "-m", "robustdask", *command],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and "1 in 1 account" in result.stdout, result.stderr


@pytest.mark.parametrize(
    ("target", "message"), [("tests.jumps:absent", "cannot be loaded"), ("os:path", "derives from")]
)
def test_a_broken_entry_point_is_named(tmp_path, target, message):
    with jumps.installed(tmp_path, target=target), pytest.raises(rd.InputError, match=message):
        rd.detect(rd.simulate(2, 100), "jumps")


@pytest.mark.slow
def test_a_detector_that_needs_no_trend_fits_and_draws_none_until_it_is_asked_for(tmp_path, monkeypatch):
    balances = panels.dataset(panels.staircases(6, 200))
    with monkeypatch.context() as patch:
        patch.setattr(Trend, "fit", None)
        run = rd.detect(balances, "adaptive", until="2022-07-09", out=tmp_path / "run", top=3)
        run = rd.update(run).run
        run.dataset["score"].compute()
        legend = rd.plot.account(run, "a1").get_legend()
        plt.close("all")
    assert "trend and cycles" not in [text.get_text() for text in legend.get_texts()]
    trend = rd.lte(balances.sel(day=slice("2022-07-09")))
    xr.testing.assert_allclose(run.dataset[list(trend)].sel(day=trend["day"]), trend)


def test_no_method_is_named_in_views_or_the_command_line():
    package, names = (
        Path(rd.__file__).parent,
        re.compile(rf"""["'`]({"|".join(catalog.BUILT_IN)})["'`,:]""", re.IGNORECASE),
    )
    # The accessor mirrors the public functions, two of which are named after methods.
    files = [
        one for layer in ("views", "cli") for one in (package / layer).rglob("*.py") if one.stem != "accessor"
    ]
    assert len(files) > 30 and [one.name for one in files if names.search(one.read_text("utf-8"))] == []
