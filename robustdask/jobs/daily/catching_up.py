"""Scoring what a run's store has gained, whether in this command or in one that was stopped."""

from typing import Any

import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.errors import RobustDaskError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.daily.delivery import NEXT_FILE
from robustdask.jobs.daily.locking import (
    as_separate_run,
    locked_store,
    shared_store_warnings,
    unscored_change,
)
from robustdask.jobs.daily.scoring import ScoringResult, score_as_one_step
from robustdask.jobs.runs.fitted import stored_analysis
from robustdask.store import places
from robustdask.store.balances import BalanceStore
from robustdask.store.runs import RunStore


def score_pending_days(
    store: RunStore, balances: BalanceStore, stop_day: int, watched: np.ndarray | None, **step_fields: Any
) -> ScoringResult:
    """Score the store up to the day ``stop_day``, as one step of the run.

    If this run has changed the store since it last scored it, the step records that change, so that an undo
    takes both back.
    """
    change, corrected = unscored_change(store, balances), None
    if change is not None and change.cells is not None:
        moves = _changed_moves(store, balances, balances.read_cells(change.cells))
        if len(moves):
            store.write_table(corrected := places.new_name("days"), moves)
    return score_as_one_step(
        store,
        balances,
        stop_day,
        watched,
        store_revision=change and change.after,
        corrected=corrected,
        **step_fields,
    )


def _changed_moves(store: RunStore, balances: BalanceStore, cells: pd.DataFrame) -> pd.DataFrame:
    """The accounts and fitted days whose move a correction changed.

    An alert from before a refit may have no event in the new fit. Then only this shows that it is void.
    """
    plan = store.header.plan
    cells = cells[cells["day"] < balances.day_number(plan.first_day) + plan.fit_days]
    shifts = cells[["row", "day"]].assign(shift=cells["value"].fillna(0) - cells["old_value"].fillna(0))
    next_days = shifts.assign(day=shifts["day"] + 1, shift=-shifts["shift"])
    changes = pd.concat([shifts, next_days]).groupby(["row", "day"], as_index=False)["shift"].sum()
    changes = changes[changes["shift"].round(6) != 0]
    days = (balances.first_day + changes["day"].to_numpy()).astype("datetime64[s]")
    return pd.DataFrame({"series": balances.ids[changes["row"].to_numpy()], "day": days})


def raise_pending_alerts(store: RunStore) -> RunStore:
    """Before a new fit, raise the alerts that the old one has not, since a fit itself raises none.

    Those are the alerts of an update that was stopped and, if the run is in daily use, of all the days and
    accounts that it has not scored yet. The caller holds the run's lock.
    """
    try:
        balances = store.open_source()
        can_score = stored_analysis(store.header.plan).detector.stepping is not None
    except RobustDaskError:  # The new fit may be the cure for that.
        return store
    for warning in shared_store_warnings(store, balances):
        execution.warn(warning)
        store = as_separate_run(store)
    if not can_score or not _has_pending_alerts(store, balances):
        return store
    with locked_store(store) as (store, balances):
        try:
            store = score_pending_days(store, balances, balances.shape[1], None, delivery=NEXT_FILE).store
        except RobustDaskError as error:
            execution.warn(
                f"The old fit cannot score the store's last days, so they raise no alerts: {error}"
            )
            return store
        log_sync.record(store, [])
    return store


def _has_pending_alerts(store: RunStore, balances: BalanceStore) -> bool:
    header, progress = store.header, store.header.progress
    if header.undoing is not None or unscored_change(store, balances):
        return True
    has_later_days = balances.day_number(header.plan.first_day) + progress.n_days < balances.shape[1]
    is_behind = has_later_days or progress.watch is not None or balances.header.revision != progress.revision
    return is_behind and (bool(header.steps) or progress.updated)
