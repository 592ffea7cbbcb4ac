"""Making the events of another threshold a stored run's own."""

from collections.abc import Mapping
from datetime import timedelta

import pandas as pd
from msgspec import structs

from robustdask.errors import StoreError
from robustdask.jobs.runs import steps
from robustdask.jobs.runs.event_table import EventTable, write_events
from robustdask.jobs.runs.selection import Selection
from robustdask.store import folder
from robustdask.store.headers import Step
from robustdask.store.runs import RunStore, made_final
from robustdask.store.schema import Variable


def save_selection(held: RunStore, selection: Selection, columns: Mapping[str, Variable]) -> RunStore:
    """Commit a selection that was made from the run as ``held`` describes it. Its alerts stay as they are."""
    with folder.locked(held.place):
        store = RunStore.for_writing(held.place)
        header, seen = store.header, held.header
        is_same = header.fit_id == seen.fit_id and header.undoing is None
        if not is_same or structs.replace(header.progress, watch=seen.progress.watch) != seen.progress:
            raise StoreError(f"{held.path} has changed since it was opened. Open it again.")
        return store.commit(
            events="",
            event_parts=write_events(store, selection.events),
            progress=structs.replace(header.progress, watch=None),
            steps=(*made_final(header.steps), *_catching_up(store, selection.events, columns)),
            delivered_by_version_1=None,
            **selection.header,
        )


def _catching_up(store: RunStore, events: pd.DataFrame, columns: Mapping[str, Variable]) -> list[Step]:
    """A step for the events of the accounts that a watch list left unscored.

    No update would raise them now.
    """
    plan, progress = store.header.plan, store.header.progress
    if progress.watch is None:
        return []
    first_unscored = plan.first_day + timedelta(max(progress.watch.others_from, plan.fit_days))
    unscored = events[events["day"] >= pd.Timestamp(first_unscored)]
    new = unscored[steps.positions(EventTable.read(store, columns).whole(), unscored) < 0]
    if new.empty:
        return []
    step = steps.new_step("update", store.header.last_day(), has_table=True)
    store.write_table(step.id, new[list(columns)].assign(side="after"))
    return [step]
