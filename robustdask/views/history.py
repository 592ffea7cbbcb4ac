"""A few accounts of a run, read from their own blocks and scored alone, whatever the run's size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError
from robustdask.jobs.runs.fitted import FittedPanel, stored_analysis
from robustdask.jobs.runs.run import Run, fitted_of
from robustdask.jobs.runs.summary import Summary
from robustdask.methods.detectors.base import Detector
from robustdask.methods.mapping import plain
from robustdask.store import arrays
from robustdask.store.panel import as_panel
from robustdask.store.schema import RUN, STATUS_MEANINGS, Status


@dataclass(frozen=True)
class History:
    """One account over ``days``. Balances that belong to no run have no ``scores`` (stream, day)."""

    series: str
    days: np.ndarray
    balance: np.ndarray
    fit: np.ndarray
    events: pd.DataFrame
    scores: np.ndarray | None = None
    left_out: str | None = None
    fitted_until: np.datetime64 | None = None  # set if later days were scored with that fit
    detector: Detector | None = None
    carried: np.ndarray | None = None  # whether each balance only repeats the day before, if that is known


def positions(known: pd.Index, ids: Sequence[str]) -> np.ndarray:
    """Where each id stands. It scans, since hashing millions of ids would take longer than any drawing."""
    rows = np.flatnonzero(known == ids[0] if len(ids) == 1 else known.isin(ids))
    found = dict(zip(known[rows], rows, strict=True))
    for one in ids:
        if one not in found:
            raise InputError(f'There is no account "{one}".')
    return np.array([found[one] for one in ids], dtype=int)


def read_histories(run: Run, ids: Sequence[str]) -> list[History]:
    """The accounts with these ids, in the same order."""
    if not ids:
        return []
    fitted = fitted_of(run)
    rows = positions(fitted.panel.get_index("series"), ids)
    balance = plain(fitted.panel.data[rows].compute())
    events = run.events[run.events["series"].isin(ids)]
    days = fitted.panel["day"].values
    bare = [
        History(series, days, values, np.full(len(days), np.nan), events[events["series"] == series])
        for series, values in zip(ids, balance, strict=True)
    ]
    return with_method(bare, fitted, rows, run.summary())


def with_method(
    bare: Sequence[History], fitted: FittedPanel, rows: np.ndarray, summary: Summary, *, scores: bool = True
) -> list[History]:
    """Histories with what a fit makes of them. Its state is read only if a curve or ``scores`` need it."""
    detector, balance = stored_analysis(fitted.fit.plan).detector, np.array([one.balance for one in bare])
    expected = scored = None
    if scores or detector.needs_trend or type(detector).expected is not Detector.expected:
        [state] = dask.compute(
            {name: values[rows] for name, values in fitted.state.items()}, scheduler="sync"
        )
        state = {name: plain(values) for name, values in state.items()}
        expected = detector.expected(fitted.analysis.accounts(balance, state))
        scored = fitted.analysis.scores(balance, state) if scores else None
    return [
        replace(
            one,
            fit=one.fit if expected is None else expected[number],
            scores=None if scored is None else scored[number],
            left_out=_why_left_out(fitted, row),
            fitted_until=np.datetime64(summary.fitted_until)
            if summary.fitted_until != summary.last_day
            else None,
            detector=detector,
        )
        for number, (one, row) in enumerate(zip(bare, rows, strict=True))
    ]


def _why_left_out(fitted: FittedPanel, row: int) -> str | None:
    if row >= fitted.fit.plan.n_series:  # It joined after the fit, and is scored all the same.
        return None
    status = Status(arrays.read(fitted.fit.array(RUN["status"]), slice(row, row + 1))[0])
    return STATUS_MEANINGS[status] if status > Status.EXACT_FIT else None


def plain_histories(data: Any, ids: Sequence[str]) -> list[History]:
    """Accounts of a Dataset of balances, with a fit if it also holds their ``residual``."""
    panel = as_panel(data)
    rows = positions(panel.get_index("series"), ids)
    has_fit = isinstance(data, xr.Dataset) and "residual" in data
    residual = as_panel(data, "residual").data[rows] if has_fit else np.nan
    balance, residual = dask.compute(panel.data[rows], residual)
    no_events = pd.DataFrame({"day": np.empty(0, "datetime64[s]"), "type": np.empty(0, str)})
    return [
        History(series, panel["day"].values, values, fit, no_events)
        for series, values, fit in zip(ids, balance, balance - residual, strict=True)
    ]
