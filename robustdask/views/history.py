"""The history of a few accounts: their balances, fit, scores and events.

Only those accounts' blocks are read and only they are scored, so the cost hardly grows with the run's size.
"""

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
from robustdask.methods.mapping import as_kernel_array
from robustdask.store import arrays
from robustdask.store.ids import positions
from robustdask.store.panel import as_panel
from robustdask.store.schema import RUN, STATUS_MEANINGS, Status


@dataclass(frozen=True)
class History:
    """One account over consecutive ``days``.

    Attributes
    ----------
    series
        The account's id.
    balance, fit
        Its balance on each day, and the balance that the method expected. The fit is NaN if there is none.
    events
        Its rows of the run's events, or of its alerts.
    scores
        Its scores, with shape (stream, day), if they were computed.
    left_out
        Why the run did not analyse the account, if it did not.
    fitted_until
        The fit's last day, if later days were scored with that fit.
    detector
        The run's method. It is None for balances that belong to no run.
    carried
        Whether each balance was carried forward and not observed, if that is known.
    """

    series: str
    days: np.ndarray
    balance: np.ndarray
    fit: np.ndarray
    events: pd.DataFrame
    scores: np.ndarray | None = None
    left_out: str | None = None
    fitted_until: np.datetime64 | None = None
    detector: Detector | None = None
    carried: np.ndarray | None = None


def rows_of_accounts(all_ids: pd.Index, ids: Sequence[str]) -> np.ndarray:
    """The position of each id among ``all_ids``. An unknown id raises InputError."""
    rows = positions(all_ids, pd.Index(ids, dtype=object))
    if (rows < 0).any():
        raise InputError(f'There is no account "{ids[int(rows.argmin())]}".')
    return rows


def read_histories(run: Run, ids: Sequence[str]) -> list[History]:
    """The histories of a run's accounts, in the order of ``ids``."""
    if not ids:
        return []
    fitted = fitted_of(run)
    rows = rows_of_accounts(fitted.panel.get_index("series"), ids)
    balance = as_kernel_array(fitted.panel.data[rows].compute())
    events = run.events[run.events["series"].isin(ids)]
    days = fitted.panel["day"].values
    unscored = [
        History(series, days, values, np.full(len(days), np.nan), events[events["series"] == series])
        for series, values in zip(ids, balance, strict=True)
    ]
    return add_fit_and_scores(unscored, fitted, rows, run.summary())


def add_fit_and_scores(
    histories: Sequence[History],
    fitted: FittedPanel,
    rows: np.ndarray,
    summary: Summary,
    *,
    scores: bool = True,
) -> list[History]:
    """Complete histories that hold only balances and events. ``rows`` are their positions in the run.

    The fit's per-account state is read only if the expected curve or the ``scores`` need it.
    """
    detector = stored_analysis(fitted.fit.plan).detector
    balance = np.array([history.balance for history in histories])
    expected = score_values = None
    if scores or detector.needs_trend or type(detector).expected is not Detector.expected:
        [state] = dask.compute(
            {name: values[rows] for name, values in fitted.state.items()}, scheduler="sync"
        )
        state = {name: as_kernel_array(values) for name, values in state.items()}
        expected = detector.expected(fitted.analysis.accounts(balance, state))
        score_values = fitted.analysis.scores(balance, state) if scores else None
    was_updated = summary.fitted_until != summary.last_day
    return [
        replace(
            history,
            fit=history.fit if expected is None else expected[index],
            scores=None if score_values is None else score_values[index],
            left_out=_why_left_out(fitted, row),
            fitted_until=np.datetime64(summary.fitted_until) if was_updated else None,
            detector=detector,
        )
        for index, (history, row) in enumerate(zip(histories, rows, strict=True))
    ]


def _why_left_out(fitted: FittedPanel, row: int) -> str | None:
    # An account that joined after the fit has no status, and is scored all the same.
    if row >= fitted.fit.plan.n_series:
        return None
    status = Status(arrays.read(fitted.fit.array(RUN["status"]), slice(row, row + 1))[0])
    return STATUS_MEANINGS[status] if status > Status.EXACT_FIT else None


def histories_from_balances(data: Any, ids: Sequence[str]) -> list[History]:
    """The histories of accounts that belong to no run. They have a fit if ``data`` holds a ``residual``."""
    panel = as_panel(data)
    rows = rows_of_accounts(panel.get_index("series"), ids)
    has_fit = isinstance(data, xr.Dataset) and "residual" in data
    residual = as_panel(data, "residual").data[rows] if has_fit else np.nan
    balance, residual = dask.compute(panel.data[rows], residual)
    no_events = pd.DataFrame({"day": np.empty(0, "datetime64[s]"), "type": np.empty(0, str)})
    return [
        History(series, panel["day"].values, values, fit, no_events)
        for series, values, fit in zip(ids, balance, balance - residual, strict=True)
    ]
