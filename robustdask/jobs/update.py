"""Daily scoring: append new days, and score them with the fit that a run already has."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from dask.tokenize import tokenize

from robustdask import execution
from robustdask.errors import InputError
from robustdask.jobs import sources
from robustdask.jobs.fitted import Fitted, stored_analysis
from robustdask.jobs.run import Run, RunLike, as_run
from robustdask.jobs.selection import events_in
from robustdask.jobs.summary import count_events
from robustdask.jobs.update_report import Update, compare_events, drift_warning
from robustdask.kernels import echoes, typology
from robustdask.methods.events import ranked
from robustdask.methods.subsets import id_positions
from robustdask.readers.options import ReadOptions
from robustdask.store import folder
from robustdask.store.appending import Appended, append
from robustdask.store.balances import BalanceStore
from robustdask.store.runs import RunStore

# An event's row can change until the window that types it is full, and the day after for its echo.
_SETTLING_DAYS = typology.WINDOW + 2
# The event that set a top-N threshold must not fall under it through rounding when it is scored again.
_ROUNDING = 1e-9
# Longer than any holiday, and shorter than the jump from a mistyped month.
_MAX_GAP = 20


def update(
    run: RunLike,
    data: Any = None,
    *,
    replace: bool = False,
    watch: Sequence[str] | folder.PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **reading: Any,
) -> Update:
    """Append new days to a run's balance store, and score them without refitting.

    Parameters
    ----------
    run
        A stored run of a forecasting method, or its path.
    data
        One or more days, in any form that ``robustdask.ingest`` reads. Without it, the days that the
        store already has beyond the run are scored.
    replace
        Accept new values for days that are already stored.
    watch
        Score only these accounts: ids, or a file of them. All balances are still stored, and the next
        update without a watch list catches up on the others.
    workers, scheduler
        As in ``robustdask.detect``.
    **reading
        How to read the file, as in ``robustdask.ingest``.

    Returns
    -------
    Update
        The new ``events``, what was appended, and the updated ``run``.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(100, 400)
    >>> run = rd.detect(balances.isel(day=slice(0, 390)), out="run.zarr")
    >>> rd.update(run, balances.isel(day=slice(390, 400))).fit_age
    10
    """
    for name in sorted(reading.keys() - {field.name for field in fields(ReadOptions)}):
        raise InputError(
            f'update has no option "{name}". It takes those of robustdask.ingest for reading files.'
        )
    with execution.using(workers=workers, scheduler=scheduler):
        return update_for(None, run, data, ReadOptions(**reading), replace=replace, watch=watch)


def update_for(
    file: str | None,
    run: RunLike,
    data: Any,
    options: ReadOptions,
    *,
    replace: bool,
    watch: Sequence[str] | folder.PathLike | None,
) -> Update:
    """``update``, for a caller that will write the new events to ``file``.

    A repeat for the same file yields the same events again. Otherwise a kill just before the file was
    written would turn a day's alerts into an empty file.
    """
    path = as_run(run).path
    if path is None:
        raise InputError("Only a stored run can be updated. Give detect an out= path.")
    folder.read_header(path, "run")
    with folder.locked(path), ExitStack() as stack:
        store = RunStore.for_writing(path)
        detector = stored_analysis(store).detector
        if not detector.forecasts:
            raise InputError(
                f"A run of method {detector.name} cannot score new days. Use har, nhar or adaptive."
            )
        stack.enter_context(folder.locked(store.open_source().path))
        balances = store.open_source()
        watched = None if watch is None else _watched(balances, sources.read_ids(watch))
        appended, stop = Appended(), balances.shape[1]
        if data is not None:
            panel = stack.enter_context(sources.new_days(data, options, balances, replace))
            max_gap = _MAX_GAP if options.max_gap is None else options.max_gap
            balances, appended = append(balances, panel, replace_values=replace, max_gap=max_gap)
            stop = balances.day_number(panel["day"].values[-1]) + 1
        return _score(store, balances, stop, watched, appended, file)


def _watched(balances: BalanceStore, ids: Sequence[str]) -> np.ndarray:
    if len(ids):
        return id_positions(balances.ids, ids)
    execution.notice("The watch list is empty, so the balances are stored and no account is scored.")
    return np.empty(0, int)


def _score(
    store: RunStore,
    balances: BalanceStore,
    stop: int,
    watched: np.ndarray | None,
    appended: Appended,
    file: str | None,
) -> Update:
    """Bring the run's events up to the store's day number ``stop``, and commit them."""
    before, first = store.header, balances.day_number(store.header["first_day"])
    fitted = Fitted.over(store, balances, max(before["n_days"], stop - first))
    analysis, ids, n_days = fitted.analysis, fitted.panel.get_index("series"), fitted.panel.shape[1]
    wanted, digest = fitted.analyzed(), None
    old = events = store.read_events(analysis.event_columns)
    in_scope = np.ones(len(old), bool)
    if watched is not None:
        wanted &= np.isin(np.arange(len(ids)), watched)
        digest, in_scope = tokenize(watched), old["series"].isin(ids[wanted]).to_numpy()

    changes = {
        "source": store.describe_source(balances),
        "n_days": n_days,
        "unfitted_accounts": balances.shape[0] - len(ids),
    }
    redo = _first_open_day(before, balances, n_days, digest)
    found = new = retyped = old[:0]
    if redo is not None:
        found = _events_from(fitted, balances, redo, wanted)
        is_stale = in_scope & (old["day"] >= analysis.first_day + redo)
        stale, events = old[is_stale], ranked(pd.concat([old[~is_stale], found]))
        new, retyped = compare_events(stale, found)
        delivery = None if file is None else (file, new)
        behind = min(redo, (before["watch"] or {}).get("others_from", redo))
        watch = digest and {"digest": digest, "others_from": behind}
        store.commit_events(
            events,
            analysis.event_columns,
            delivery,
            **changes,
            updated=True,
            watch=watch,
            counts=count_events(events),
        )
    else:
        if any(before[key] != value for key, value in changes.items()):
            store.commit(**changes)
        if file is not None and before.get("delivered_to") == file:
            execution.notice(f"There is nothing new to score, so {file} gets the last update's events again.")
            new = store.read_delivered(analysis.event_columns)

    new_days, fit_days = n_days - before["n_days"], before["fit_days"]
    drift = drift_warning(
        int((found["day"] >= analysis.first_day + before["n_days"]).sum()),
        new_days,
        int((old["day"][in_scope] < analysis.first_day + fit_days).sum()),
        fit_days - analysis.detector.lookback,
    )
    return Update(
        Run(store, fitted, events),
        new,
        retyped,
        appended,
        int(wanted.sum()),
        new_days,
        n_days - fit_days,
        drift,
    )


def _events_from(fitted: Fitted, balances: BalanceStore, day: int, wanted: np.ndarray) -> pd.DataFrame:
    """The events from the run's ``day`` on, reading only the earlier days that they depend on."""
    header, analysis = fitted.store.header, fitted.analysis
    first = balances.day_number(header["first_day"])
    # Sizing an event of the fitted days takes the whole history.
    in_sample = day < header["fit_days"] - typology.DAYS_TO_TELL
    start = 0 if in_sample else max(day - echoes.MEMORY - analysis.detector.lookback, 0)
    tail = balances.values(slice(first + start, first + fitted.panel.shape[1]), len(wanted))
    levels, differences = (np.inf if one is None else one - _ROUNDING for one in header["thresholds"])
    found = events_in(fitted, tail, start, wanted, (levels, differences))
    return found[found["day"] >= analysis.first_day + day]


def _first_open_day(
    header: folder.Header, balances: BalanceStore, n_days: int, watch_digest: str | None
) -> int | None:
    """The day of the run from which events must be found again, or None if all are up to date."""
    days, first_untyped = [], header["fit_days"] - typology.DAYS_TO_TELL
    if n_days > header["n_days"]:
        days.append(max(header["n_days"] - _SETTLING_DAYS, first_untyped))
    corrected = balances.corrected_since(header["source"]["revision"])
    if (
        corrected is not None
        and (day := corrected - balances.day_number(header["first_day"])) < header["n_days"]
    ):
        days.append(max(day - _SETTLING_DAYS, first_untyped if day >= header["fit_days"] else 0))
    if header["watch"] is not None and header["watch"]["digest"] != watch_digest:
        days.append(header["watch"]["others_from"])
    return min(days, default=None)
