"""Taking back the last update, from the store, the run and the log."""

import pandas as pd
from msgspec import structs

from robustdask import execution
from robustdask.errors import InputError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.daily.locking import finish_undo, locked_store, shared_store_warnings, unscored_change
from robustdask.jobs.runs import steps
from robustdask.jobs.runs.event_table import EventTable
from robustdask.jobs.runs.fitted import stored_analysis
from robustdask.jobs.runs.run import RunLike, stored_path
from robustdask.store import folder
from robustdask.store.alerts import frames
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import Step
from robustdask.store.runs import RunStore


def undo(run: RunLike, *, workers: int | None = None, scheduler: str | None = None) -> pd.DataFrame:
    """Take back a run's last update: its balances, its events and what it did to the alerts.

    The alerts that it raised are withdrawn, and keep their ids, notes and verdicts in case they come back.
    Each further call takes back one more update, up to 31, but none from before a refit or a saved threshold.
    A call after one that was stopped only finishes that one.

    Parameters
    ----------
    run
        A stored run, or its path.
    workers, scheduler
        As in ``robustdask.detect``.

    Returns
    -------
    pandas.DataFrame
        The changes to alerts, as ``robustdask.alerts`` gives them.

    Raises
    ------
    InputError
        If there is no update to take back, or another run has changed the store since.
    StoreError
        If the run or its balance store is missing or damaged.
    BusyError
        If another process is writing the run or its store.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200, model="paper", contamination=0)["balance"].compute()
    >>> balances[3, -1] += 1000
    >>> run = rd.detect(balances[:, :-1], out="run.zarr", top=1)
    >>> _ = rd.update(run, balances[:, -1:])
    >>> set(rd.undo(run)["status"])
    {'withdrawn'}
    """
    path = stored_path(run, "undone")
    with execution.using(workers=workers, scheduler=scheduler), folder.locked(path):
        store = RunStore.for_writing(path)
        for warning in shared_store_warnings(store, store.open_source()):
            raise InputError(
                f"{warning} Nothing was taken back, since its last update may be the original's."
            )
        was_stopped = store.header.undoing is not None
        with locked_store(store) as (store, balances):
            if was_stopped:
                execution.notice(
                    "The last undo was stopped. It is now finished, and nothing more was taken back."
                )
            else:
                store = _commit_undo(store, balances)
            last = store.header.steps[-1]
            # The log comes first, so that the mark of an unfinished undo is the last thing to go.
            changes = log_sync.record(store, [last.id])
            finish_undo(store, balances)
    return frames.alerts_frame([]) if changes is None else changes


def _commit_undo(store: RunStore, balances: BalanceStore) -> RunStore:
    header = store.header
    if (change := unscored_change(store, balances)) is not None:  # The update got no further than the store.
        _check_is_last(balances, change.after)
        step = steps.new_step("undo", store.header.last_day())
        return store.commit(steps=steps.with_step(header.steps, step), undoing=change.after)
    undone = next((step for step in reversed(header.steps) if step.before is not None), None)
    if undone is None or undone.before is None:
        raise InputError(
            f"{store.path} has no update to take back. A refit or a saved threshold makes the earlier ones "
            "final, as are those of format version 1. To correct their days, give the right file with "
            "--replace."
        )
    if undone.store_revision is not None:
        _check_is_last(balances, undone.store_revision)
    if undone.has_table:
        store = _with_events_before(store, undone)
    last_day = header.last_day(undone.before)
    final = structs.replace(undone, before=None, delivery=None)
    earlier_steps = tuple(final if step is undone else step for step in header.steps)
    return store.commit(
        progress=undone.before,
        steps=steps.with_step(earlier_steps, steps.new_step("undo", last_day, undoes=undone.id)),
        undoing=undone.store_revision or "",
    )


def _check_is_last(balances: BalanceStore, revision: str) -> None:
    if balances.header.revision != revision:
        raise InputError(
            f"{balances.path} has been changed through another run since this run's last update. Undo that "
            f"first."
        )
    if not balances.header.undoable:
        raise InputError(f"{balances.path} keeps no more updates that can be taken back.")


def _with_events_before(store: RunStore, step: Step) -> RunStore:
    columns = stored_analysis(store.header.plan).event_columns
    changed = store.read_table(step.id)
    table = EventTable.read(store, columns).decoded_from(changed["day"].min().to_datetime64())
    before, after = steps.before_and_after(changed)
    return table.with_recent(
        store, pd.concat([table.recent[steps.match_events(after, table.recent) < 0], before])
    )[0]
