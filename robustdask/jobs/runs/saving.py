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
from robustdask.store.runs import RunStore, without_undo
from robustdask.store.schema import Variable


def save_selection(opened_run: RunStore, selection: Selection, columns: Mapping[str, Variable]) -> RunStore:
    """Commit a selection that was made from ``opened_run``. The run's alerts stay as they are."""
    with folder.locked(opened_run.place):
        store = RunStore.for_writing(opened_run.place)
        header, header_when_opened = store.header, opened_run.header
        is_same = header.fit_id == header_when_opened.fit_id and header.undoing is None
        if (
            not is_same
            or structs.replace(header.progress, watch=header_when_opened.progress.watch)
            != header_when_opened.progress
        ):
            raise StoreError(f"{opened_run.path} has changed since it was opened. Open it again.")
        return store.commit(
            events="",
            event_parts=write_events(store, selection.events),
            progress=structs.replace(header.progress, watch=None),
            steps=(
                *without_undo(header.steps),
                *_steps_for_unwatched_accounts(store, selection.events, columns),
            ),
            delivered_by_version_1=None,
            **selection.header,
        )


def _steps_for_unwatched_accounts(
    store: RunStore, events: pd.DataFrame, columns: Mapping[str, Variable]
) -> list[Step]:
    """A step that logs the new events of the accounts that a watch list left unscored, if there are any.

    Saving a selection marks those accounts as scored, so no later update would raise their alerts.
    """
    plan, progress = store.header.plan, store.header.progress
    if progress.watch is None:
        return []
    first_unscored = plan.first_day + timedelta(max(progress.watch.others_from, plan.fit_days))
    unscored = events[events["day"] >= pd.Timestamp(first_unscored)]
    new = unscored[steps.match_events(EventTable.read(store, columns).whole(), unscored) < 0]
    if new.empty:
        return []
    step = steps.new_step("update", store.header.last_day(), has_table=True)
    store.write_table(step.id, new[list(columns)].assign(side="after"))
    return [step]
