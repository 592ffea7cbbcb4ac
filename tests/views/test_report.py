"""The report, the cell summary and the accessor."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import robustdask as rd
from robustdask.cli import main
from robustdask.views import wording
from robustdask.views.history import read_histories
from robustdask.views.report import code_to_repeat
from tests import panels
from tests.views import planted
from tests.views.planted import visible_text


@pytest.mark.slow
def test_the_command_writes_the_report_and_replaces_it_only_when_asked(run, tmp_path):
    def call(*arguments):
        return CliRunner().invoke(main, ["report", *map(str, arguments)])

    file = tmp_path / "new" / "report.html"
    assert call(run.path, file, "--top", 1).exit_code == 0
    page = file.read_text(encoding="utf-8")
    text = visible_text(page)
    for fact in ("14 events", "Analysed3997.50%", "never changes12.50%", "rule “top 14”", "not fraud"):
        assert fact in text
    assert f"1. Account {run.events['series'][0]}:" in text and page.count("<article") == 1
    for arguments, message in [
        ((run.path, file), "already exists"),
        ((run.path, tmp_path / "report.pdf"), "must end in .html"),
        ((run.path, file, "--overwrite", "--top", -1), "from 0 to 200"),
        ((tmp_path / "absent", file, "--overwrite"), "There is no run"),
    ]:
        result = call(*arguments)
        assert result.exit_code == 1 and message in result.stderr
    assert file.read_text(encoding="utf-8") == page and list(file.parent.iterdir()) == [file]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_runs_without_events_say_so(quiet_run, empty_run, tmp_path):
    for run, phrase in ((quiet_run, "not fraud"), (empty_run, "No account was analysed")):
        page = visible_text(rd.report(run, tmp_path / "r.html", overwrite=True).read_text(encoding="utf-8"))
        for text in (page, visible_text(run._repr_html_())):
            assert "0 events" in text and phrase in text and not re.search(r"\b(nan|None|inf)\b", text)


@pytest.mark.slow
def test_the_printed_settings_repeat_an_updated_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    balances = rd.ingest(planted.balances(), "it's.zarr")
    options = {"degree": 1, "periods": (30,), "lags": (1, 5), "screen": rd.Screening(min_changes=7)}
    first = rd.detect(
        balances, quantile=0.995, start="2022-01-10", until="2022-09-01", out="a.zarr", **options
    )
    run, names = rd.update(first).run, {}
    exec(code_to_repeat(run), names)
    assert names["run"].path != run.path and names["run"].settings == run.settings
    assert run.events["day"].max() > pd.Timestamp("2022-09-01")
    pd.testing.assert_frame_equal(names["run"].events, run.events)


def test_an_event_is_set_against_the_other_moves_of_its_account():
    values = 1000 + 10.0 * (np.arange(200) % 2)
    values[120] += 500
    run = rd.detect(panels.dataset(values), top=1)
    [history] = read_histories(run, ["a0"])
    why = wording.explain(run.events.iloc[0], history.detector, history)
    assert "change was +490.00" in why and "median size of 10.00, and the largest is 10.00" in why


def test_the_cell_summary_needs_only_the_header_and_shows_ids_as_typed(run, awkward_run, no_compute):
    with no_compute():
        text = visible_text(rd.open_run(run.path)._repr_html_())
    assert "14 events in 14 of 39 analysed accounts" in text and "the balance never changes1" in text
    assert all(series in text for series in run.events["series"][:5])
    text = visible_text(awkward_run._repr_html_())
    assert planted.MARKUP in text and planted.MATH in text


def test_editing_what_a_run_returns_does_not_change_the_run(run):
    own = rd.open_run(run.path)
    own.settings["trend"]["degree"] = 9
    own.summary().types.clear()
    assert own.settings == run.settings and own.summary() == run.summary()


def test_the_accessor_is_lazy_and_passes_options_on(no_compute):
    balances = planted.balances().chunk()
    with no_compute():
        fit = balances["balance"].robust.subset(sample=5).robust.screen().robust.lte(degree=1)
        scored, features = fit.robust.har(lags=(1,)), fit.robust.features()
    expected = rd.lte(rd.screen(rd.subset(balances, sample=5)), degree=1)
    xr.testing.assert_identical(scored, rd.har(expected, lags=(1,)))
    xr.testing.assert_identical(features, rd.features(expected))
    assert fit["residual"].robust.scatter(method="feau").attrs["method"] == "feau"
    assert balances.robust.detect("adaptive", top=2).events["method"].tolist() == ["adaptive"] * 2
