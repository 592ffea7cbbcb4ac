"""An update skips most accounts and most events. It must end where one that skips nothing does."""

import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import robustdask as rd
from robustdask.errors import StoreError
from robustdask.jobs.runs import event_table
from robustdask.jobs.runs.run import header_of
from robustdask.jobs.runs.summary import count_events
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors.har import Har
from robustdask.store import panel
from tests.mornings import morning

FIT_DAYS, ALL_DAYS = 250, 330

pytestmark = pytest.mark.filterwarnings("ignore::robustdask.FeedWarning")


@pytest.fixture(scope="module")
def balances():
    """Accounts with events on all days, of which some have gaps: at weekends, for weeks, or for months."""
    simulated = rd.simulate(150, ALL_DAYS, seed=4, contamination=1, events_per_account=3)["balance"].compute()
    simulated[:10, simulated["day"].dt.dayofweek.values > 4] = np.nan
    for row in range(10, 40):
        simulated[row, 180 + 3 * row : 185 + 4 * row] = np.nan
    simulated[40:44, 150:300] = np.nan
    return simulated


def fit_in_three_blocks(balances, folder, method):
    """A run on a store of the first days, in three blocks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panel, "_MOST_SERIES", 64)
        rd.ingest(balances[:, :FIT_DAYS], folder / "bank", carry="never")
    options = {"top": 300} if method == "har" else {"false_alarm_rate": 3}
    return rd.detect(folder / "bank", method, out=folder / "run", screen=False, **options).path


def mornings(balances):
    """Files of one day and of several, a correction of a recent day, and one of a fitted day."""
    stops = [FIT_DAYS, 251, 257, 291, 292, 300, 301, ALL_DAYS - 1, ALL_DAYS]
    for start, stop in pairwise(stops):
        yield balances[:, start:stop]
        if stop in (292, 301):
            yield balances[50:60, [280 if stop == 292 else 200]] + 50_000


@pytest.mark.slow
def test_passing_over_quiet_accounts_changes_no_event(balances, tmp_path, monkeypatch):
    quick = fit_in_three_blocks(balances, tmp_path / "quick", "har")
    full = shutil.copytree(quick.parent, tmp_path / "full") / "run"
    without_short_cut, passed_over = replace(Har().stepping, scores_are_final=False), []

    def recording_reaches(*arguments, reaches=Analysis.reaches):
        passed_over.append(~(found := reaches(*arguments)))
        return found

    monkeypatch.setattr(Analysis, "reaches", recording_reaches)
    new_events = 0
    for file in mornings(balances):
        found = rd.update(quick, file, replace=True)
        with monkeypatch.context() as patch:
            patch.setattr(Har, "stepping", without_short_cut)
            pd.testing.assert_frame_equal(found.run.events, rd.update(full, file, replace=True).run.events)
        new_events += len(found.events)
    assert new_events > 50 and np.concatenate(passed_over).mean() > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("method", ["har", "monitor"])
@pytest.mark.usefixtures("short_training")
def test_events_in_many_parts_are_those_in_one(balances, tmp_path, method, small_parts, monkeypatch):
    in_parts = fit_in_three_blocks(balances, tmp_path / "parted", method)
    whole = shutil.copytree(in_parts.parent, tmp_path / "whole") / "run"
    jobs = [lambda run, file=file: rd.update(run, file, replace=True) for file in mornings(balances)]
    shares_kept = []
    for job in (lambda run: None, *jobs[:6], rd.undo, rd.undo, *jobs[4:]):
        before = set(header_of(rd.open_run(in_parts)).event_parts)
        job(in_parts)
        with monkeypatch.context() as patch:
            patch.setattr(event_table, "_FEWEST_ROWS", 10**6)
            patch.setattr(
                event_table.EventTable,
                "decoded_from",
                lambda table, _: replace(table, settled=(), recent=table.whole()),
            )
            job(whole)
        run = rd.open_run(in_parts)
        pd.testing.assert_frame_equal(run.events, rd.open_run(whole).events)
        assert header_of(run).counts == count_events(run.events)
        shares_kept.append(len(before & set(header_of(run).event_parts)) / len(before))
    assert np.median(shares_kept) > 0.6
    assert len(list(in_parts.glob("events/*"))) == len(header_of(run).event_parts) > 10


@pytest.mark.slow
def test_an_updates_run_keeps_its_events_whatever_happens_to_the_files(balances, tmp_path, small_parts):
    path = fit_in_three_blocks(balances, tmp_path, "har")
    result = rd.update(path, balances[:, FIT_DAYS : FIT_DAYS + 20])
    expected, opened_before = rd.open_run(path).events, rd.open_run(path)
    rd.open_run(path).with_threshold(top=3, save=True)
    pd.testing.assert_frame_equal(result.run.events, expected)
    with pytest.raises(StoreError, match="has changed since it was opened"):
        len(opened_before.events)


@pytest.mark.parametrize("damage", ["flip", "delete"])
def test_a_damaged_part_is_an_error(run, damage):
    morning(run, 0, a1=3000)
    (part,) = run.glob("events/*")
    content = bytearray(part.read_bytes())
    content[content.index(b"a1")] ^= 1
    part.write_bytes(content) if damage == "flip" else part.unlink()
    with pytest.raises(StoreError, match="is damaged"):
        len(rd.open_run(run).events)
