"""Getting each update's new events into the file that was asked for, whatever kills and repeats come between.

A step is committed with the name of its file, and marked once the file is written. So a later update sees
which files are still owed, and a repeat can write the same file again.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
from msgspec import structs

from robustdask import execution
from robustdask.errors import RobustDaskError
from robustdask.jobs.daily import log_sync
from robustdask.jobs.runs import steps
from robustdask.jobs.runs.joined_attributes import with_stored_attributes
from robustdask.methods.events import rank_events
from robustdask.phrases import counted
from robustdask.store import disk, exports, places
from robustdask.store.headers import Delivery, Step
from robustdask.store.runs import RunStore
from robustdask.store.schema import Variable

# For events that were found by a command with no file of its own: the next update's file gets them, if it
# has one.
NEXT_FILE = Delivery("")


def undelivered_steps(store: RunStore) -> list[Step]:
    """The steps whose file has not been written."""
    return [step for step in store.header.steps if step.delivery and step.delivery.batch is None]


def deliver(
    store: RunStore,
    file: Path | None,
    no_events: pd.DataFrame,
    columns: Mapping[str, Variable],
    *,
    new_days: bool,
) -> tuple[RunStore, pd.DataFrame | None]:
    """Write the files that are owed, and this command's ``file``. Returns what ``file`` got.

    Unless the command scored ``new_days``, it repeats or corrects an earlier one, so its file keeps the
    events that it was last given.
    """
    store = _deliver_to_other_files(store, file, no_events)
    if file is None:
        kept = tuple(
            structs.replace(step, delivery=None) if step.delivery == NEXT_FILE else step
            for step in store.header.steps
        )
        store = store if kept == store.header.steps else store.commit(steps=kept)
        for step in undelivered_steps(store):
            assert step.delivery is not None
            execution.notice(
                f"{step.delivery.file} could not be written. The next --events file gets its events."
            )
        return store, None
    earlier = [step for step in store.header.steps if step.delivery and step.delivery.file == str(file)]
    last_batch = next(
        (step.delivery.batch for step in reversed(earlier) if step.delivery and step.delivery.batch), None
    )
    repeated_steps = (
        []
        if new_days or not last_batch
        else [step for step in earlier if step.delivery == Delivery(str(file), last_batch)]
    )
    batch = [*repeated_steps, *undelivered_steps(store)]
    if batch:
        events = _new_events_of(store, batch, no_events)
    elif store.header.delivered_by_version_1 == str(file):
        events = store.read_version_1_events(columns, "delivered")
    elif file.exists():
        execution.notice(f"There is nothing new to score, so {file} is left as it is.")
        return store, None
    else:
        events = _new_events_of(store, [], no_events)
    if repeated_steps:
        execution.notice(f"No new day was scored, so {file} gets the events of its last update again.")
    disk.write(file, exports.as_bytes(events, file.suffix))
    return _mark_delivered(store, batch, file), events


def _deliver_to_other_files(store: RunStore, own_file: Path | None, no_events: pd.DataFrame) -> RunStore:
    """Write what stopped commands owe. Events whose file is taken by now, or out of reach, stay owed."""
    by_file: dict[str, list[Step]] = {}
    for step in undelivered_steps(store):
        assert step.delivery is not None
        by_file.setdefault(step.delivery.file, []).append(step)
    for name in (str(own_file), NEXT_FILE.file):
        by_file.pop(name, None)
    for name, batch in by_file.items():
        events, written = _new_events_of(store, batch, no_events), None
        with suppress(RobustDaskError, OSError):
            file = places.locate(name)
            content = exports.as_bytes(events, file.suffix)
            if not file.exists():
                disk.write(exports.check_export(file), content)
                execution.notice(
                    f"Wrote {counted(len(events), 'event')} of an update that was stopped to {file}"
                )
            written = file if file.read_bytes() == content else None
        if written is not None:
            store = _mark_delivered(store, batch, written)
    return store


def _new_events_of(store: RunStore, batch: Sequence[Step], no_events: pd.DataFrame) -> pd.DataFrame:
    parts = [steps.new_events(store.read_table(step.id)) for step in batch if step.has_table]
    parts += log_sync.grown_incidents(store, batch)
    events = pd.concat([part for part in parts if len(part)] or [no_events])
    return with_stored_attributes(rank_events(events.drop_duplicates(["series", "day"], keep="last")), store)


def _mark_delivered(store: RunStore, batch: Sequence[Step], file: Path) -> RunStore:
    ids = [step.id for step in batch]
    marked = tuple(
        structs.replace(step, delivery=Delivery(str(file), ids[-1])) if step.id in ids else step
        for step in store.header.steps
    )
    return store if marked == store.header.steps else store.commit(steps=marked)
