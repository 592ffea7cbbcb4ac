"""Scoring what a run's store has gained, whether in this command or in one that was stopped."""

from typing import Any

import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.errors import RobustDaskError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.daily.delivery import NEXT_FILE
from robustdask.jobs.daily.locking import as_separate_run, check_place, operating, unscored_change
from robustdask.jobs.daily.scoring import Scored, score
from robustdask.jobs.runs.fitted import stored_analysis
from robustdask.store import places
from robustdask.store.balances import BalanceStore
from robustdask.store.runs import RunStore


def score_own_change(
    store: RunStore, balances: BalanceStore, stop: int, watched: np.ndarray | None, **step_fields: Any
) -> Scored:
    """Score, in a step that also stands for any change that this run gave the store and has not scored."""
    change, corrected = unscored_change(store, balances), None
    if change is not None and change.cells is not None:
        moves = _changed_moves(store, balances, balances.read_cells(change.cells))
        if len(moves):
            store.write_table(corrected := places.new_name("days"), moves)
    return score(
        store,
        balances,
        stop,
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


def before_a_new_fit(store: RunStore) -> RunStore:
    """Raise the alerts that a fit still owes, since the fit that replaces it would raise none.

    It owes those of an update that was stopped and, if the run is in daily use, those of all the days and
    accounts that it has not scored yet. The caller holds the run's lock.
    """
    try:
        balances = store.open_source()
        can_score = stored_analysis(store.header.plan).detector.stepping is not None
    except RobustDaskError:  # The new fit may be the cure for that.
        return store
    for warning in check_place(store, balances):
        execution.warn(warning)
        store = as_separate_run(store)
    if not can_score or not _owes_alerts(store, balances):
        return store
    with operating(store) as (store, balances):
        try:
            store = score_own_change(store, balances, balances.shape[1], None, delivery=NEXT_FILE).store
        except RobustDaskError as error:
            execution.warn(
                f"The old fit cannot score the store's last days, so they raise no alerts: {error}"
            )
            return store
        log_sync.record(store, [])
    return store


def _owes_alerts(store: RunStore, balances: BalanceStore) -> bool:
    header, progress = store.header, store.header.progress
    if header.undoing is not None or unscored_change(store, balances):
        return True
    has_later_days = balances.day_number(header.plan.first_day) + progress.n_days < balances.shape[1]
    is_behind = has_later_days or progress.watch is not None or balances.header.revision != progress.revision
    return is_behind and (bool(header.steps) or progress.updated)
