"""The morning: check a file, append it, score it with the fit that a run already has, and log the alerts."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dask.tokenize import tokenize

from robustdask import execution
from robustdask.errors import FeedWarning, InputError
from robustdask.jobs import sources
from robustdask.jobs.daily import delivery, log_sync
from robustdask.jobs.daily.catching_up import score_pending_days
from robustdask.jobs.daily.feed import read_feed
from robustdask.jobs.daily.feed_checks import check_feed
from robustdask.jobs.daily.locking import (
    as_separate_run,
    locked_store,
    shared_store_warnings,
    unscored_change,
)
from robustdask.jobs.daily.scoring import ScoringResult
from robustdask.jobs.daily.update_report import Update, compare_events
from robustdask.jobs.runs.fitted import stored_analysis
from robustdask.jobs.runs.joined_attributes import with_stored_attributes
from robustdask.jobs.runs.run import Run, RunLike, stored_path
from robustdask.methods.events import rank_events
from robustdask.methods.subsets import id_positions
from robustdask.readers.options import ReadOptions
from robustdask.store import appending, folder, places
from robustdask.store.alerts import frames
from robustdask.store.appending import Appended, AppendPlan
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import Delivery, FeedNote
from robustdask.store.runs import RunStore

# The same file again within this time is a command that was repeated. Later, it is the next morning's.
_REPEAT_WITHIN = timedelta(hours=12)


def update(
    run: RunLike,
    data: Any = None,
    *,
    replace: bool = False,
    strict: bool = False,
    watch: Sequence[str] | folder.PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **reading: Any,
) -> Update:
    """Append new days to a run's balance store, score them without refitting, and log the alerts.

    Parameters
    ----------
    run
        A stored run of a forecasting method, or its path.
    data
        One or more days, in any form that ``robustdask.ingest`` reads. Without it, the days that the
        store already has beyond the run are scored.
    replace
        Accept new values in place of stored ones. A late file, for days that were skipped, is
        accepted without this.
    strict
        Refuse, and change nothing, where the checks of the feed would give a ``FeedWarning``.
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
        The new ``events``, the changes to ``alerts``, what was appended, and the updated ``run``.

    Raises
    ------
    InputError
        If the file cannot be read, conflicts with stored balances, or fails a check under ``strict``; or if
        the run's method cannot score new days. Nothing is changed.
    StoreError
        If the run or its balance store is missing or damaged.
    BusyError
        If another process is writing the run or its store.

    Warns
    -----
    FeedWarning
        For each check of the feed that the file fails.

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
        return update_and_export(
            None, run, data, ReadOptions(**reading), replace=replace, strict=strict, watch=watch
        )[0]


def update_and_export(
    file: Path | None,
    run: RunLike,
    data: Any,
    options: ReadOptions,
    *,
    replace: bool,
    strict: bool,
    watch: Sequence[str] | folder.PathLike | None,
) -> tuple[Update, pd.DataFrame | None]:
    """Do the work of ``update``, and write the new events to a ``file`` whose name has been checked.

    Returns the result, and the events that the file got, if it was written.
    """
    path = stored_path(run, "updated")
    if data is None and options.attributes is not None:
        raise InputError("--attributes goes with a file of balances. Give the last day's file again with it.")
    with folder.locked(path):
        opened_run = RunStore.for_writing(path)
        analysis = stored_analysis(opened_run.header.plan)
        if analysis.detector.stepping is None:
            raise InputError(
                f"A run of method {analysis.detector.name} cannot score new days. Fit another method."
            )
        with locked_store(opened_run) as (store, balances):
            watched = None if watch is None else _watched_positions(balances, sources.read_ids(watch))
            append, feed = None, _feed_digest(data)
            warnings = shared_store_warnings(store, balances)
            store = as_separate_run(store) if warnings else store
            if data is not None:
                incoming = read_feed(data, options, balances)
                append = appending.plan(balances, incoming, replace_values=replace)
                warnings += (
                    _check_repeat(store, append, feed, watched is None)
                    if append.changes_nothing
                    else check_feed(balances, incoming)
                )
            _refuse_if_strict(strict, warnings)
            for warning in warnings:
                execution.warn(warning)

            step_fields = {
                "delivery": None if file is None else Delivery(str(file)),
                "feed": feed,
                "warnings": tuple(FeedNote(warning.kind, str(warning)) for warning in warnings),
            }
            scorings, appended = _append_and_score(store, balances, append, watched, step_fields)
            last, progress = scorings[-1], store.header.progress
            new_step_ids = [each.id for each in last.store.header.steps if each not in store.header.steps]
            alerts = log_sync.record(last.store, new_step_ids)
            scored_days = max(last.store.header.progress.n_days - progress.n_days, 0)
            store, written = delivery.deliver(
                last.store, file, last.events.recent[:0], analysis.event_columns, new_days=scored_days > 0
            )
            grown = log_sync.grown_incidents(
                store, [each for each in store.header.steps if each.id in new_step_ids]
            )
    compared = list(compare_events([each.changed for each in scorings]))
    if grown:
        compared[0] = rank_events(pd.concat([compared[0], *grown]))
    new, retyped, withdrawn = (with_stored_attributes(table, store) for table in compared)
    result = Update(
        run=Run(store, last.fitted, last.events),
        events=new if written is None else written,
        retyped=retyped,
        appended=appended,
        scored_accounts=last.accounts,
        scored_days=scored_days,
        fit_age=store.header.progress.n_days - store.header.plan.fit_days,
        drift=last.drift,
        withdrawn=withdrawn,
        alerts=frames.alerts_frame([]) if alerts is None else alerts,
        warnings=warnings,
        _store=balances.path,
        _keeps_log=alerts is not None,
    )
    return result, written


def _append_and_score(
    store: RunStore,
    balances: BalanceStore,
    append: AppendPlan | None,
    watched: np.ndarray | None,
    step_fields: dict[str, Any],
) -> tuple[list[ScoringResult], Appended]:
    """Store an append and score it.

    Days of an update that was stopped are scored first, as a step of their own.
    """
    scorings, appended, unscored = [], Appended(), unscored_change(store, balances)
    stop = balances.shape[1] if append is None or unscored else append.incoming.stop
    if append is not None:
        if unscored is not None and not append.changes_nothing:
            scorings.append(
                score_pending_days(store, balances, stop, watched, delivery=step_fields["delivery"])
            )
            store = scorings[-1].store
        balances, appended = appending.apply(append, store.header.run_id)
        stop = stop if append.changes_nothing else append.incoming.stop
    return [*scorings, score_pending_days(store, balances, stop, watched, **step_fields)], appended


def _watched_positions(balances: BalanceStore, ids: Sequence[str]) -> np.ndarray:
    if len(ids):
        return id_positions(balances.ids, ids)
    execution.notice("The watch list is empty, so the balances are stored and no account is scored.")
    return np.empty(0, int)


def _feed_digest(data: Any) -> str:
    """A digest of the names of the files that an update reads. A URL may hold a secret, so none is stored."""
    inputs = data if isinstance(data, list | tuple) else [data]
    return tokenize([str(item).rpartition("/")[2] for item in inputs if places.is_path(item)])


def _check_repeat(store: RunStore, append: AppendPlan, feed: str, scores_all: bool) -> list[FeedWarning]:
    """Warn of a file that the store has already, since it may be an old one.

    It is harmless if the command is being repeated, or if it finishes the work of one that was stopped.
    """
    header, balances = store.header, append.store
    unscored_days = append.incoming.stop > balances.day_number(header.plan.first_day) + header.progress.n_days
    is_repeat = any(
        step.feed == feed and datetime.now(UTC) - step.at < _REPEAT_WITHIN for step in header.steps
    )
    has_work = (
        (scores_all and header.progress.watch)
        or header.progress.revision != balances.header.revision
        or delivery.undelivered_steps(store)
    )
    if unscored_days or is_repeat or has_work:
        return []
    last = balances.first_day + append.incoming.stop - 1
    return [
        FeedWarning(
            "nothing_new",
            f"The file ends on {last}, and the store has all of it. Is it an earlier file again?",
        )
    ]


def _refuse_if_strict(strict: bool, warnings: list[FeedWarning]) -> None:
    if strict and warnings:
        faults = "".join(f"\n  {warning}" for warning in warnings)
        raise InputError(
            f"The update was refused, and nothing was changed:{faults}\nIf all is well, repeat it without "
            "--strict (strict=False)."
        )
