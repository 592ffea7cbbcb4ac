"""A few accounts of a run, read from their own blocks and scored alone, whatever the run's size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError
from robustdask.jobs.runs.run import Run, fitted_of
from robustdask.methods.detectors.base import Detector
from robustdask.methods.mapping import plain
from robustdask.store.panel import as_panel
from robustdask.store.schema import STATUS_MEANINGS, Status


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
    fitted, summary = fitted_of(run), run.summary()
    rows = positions(fitted.panel.get_index("series"), ids)
    balance, state = dask.compute(
        fitted.panel.data[rows], {name: values[rows] for name, values in fitted.state.items()}
    )
    balance, state = plain(balance), {name: plain(values) for name, values in state.items()}
    detector = fitted.analysis.detector
    expected = detector.expected(fitted.analysis.accounts(balance, state))
    fit = np.full(balance.shape, np.nan) if expected is None else expected
    scores = fitted.analysis.scores(balance, state)
    events = run.events[run.events["series"].isin(ids)]
    return [
        History(
            series,
            fitted.panel["day"].values,
            balance[row],
            fit[row],
            events[events["series"] == series],
            scores[row],
            STATUS_MEANINGS[Status(status)] if status > Status.EXACT_FIT else None,
            np.datetime64(summary.fitted_until) if summary.fitted_until != summary.last_day else None,
            detector,
        )
        for row, (series, status) in enumerate(zip(ids, state["status"], strict=True))
    ]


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
