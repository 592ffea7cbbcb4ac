"""Opening a run and its store to change them, and finishing whatever a kill left half done."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

from robustdask.errors import FeedWarning
from robustdask.jobs.daily import log_sync
from robustdask.store import appending, folder, places
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import StoreChange
from robustdask.store.runs import RunStore, without_undo


@contextmanager
def locked_store(store: RunStore) -> Iterator[tuple[RunStore, BalanceStore]]:
    """Lock the store of a run whose own lock the caller holds, and yield both, ready to be changed.

    The log is brought up to date first, and an undo that was stopped is finished.
    """
    with folder.locked(store.open_source().path):
        log_sync.prepare(store)
        yield finish_undo(store, appending.for_writing(store.open_source()))


def finish_undo(store: RunStore, balances: BalanceStore) -> tuple[RunStore, BalanceStore]:
    """An undo is committed by the run. This takes its update out of the store, if that is still to do."""
    if store.header.undoing is None:
        return store, balances
    if balances.header.revision == store.header.undoing:
        balances = appending.take_back(balances)
    return store.commit(undoing=None), balances


def unscored_change(store: RunStore, balances: BalanceStore) -> StoreChange | None:
    """What an update of this run gave the store before it was stopped, if anything."""
    revisions_since = {past.revision for past in balances.changes_since(store.header.progress.revision)}
    changes = [
        change
        for change in balances.header.undoable
        if change.run_id == store.header.run_id and change.before in revisions_since
    ]
    return changes[-1] if changes else None


def shared_store_warnings(store: RunStore, balances: BalanceStore) -> list[FeedWarning]:
    """A warning if a run was copied or moved without its store, which its original may still be using."""
    source = store.header.source
    assert source is not None
    has_moved = (
        source.run_place not in (None, str(store.path))
        or places.resolve_location(source.relative, store.place) != balances.path
    )
    if not has_moved or str(balances.path) != source.absolute:
        return []
    return [
        FeedWarning(
            "shared_store",
            f"{store.path} was copied or moved without its balances, so it appends to the original store at "
            f"{balances.path}. For a separate copy, copy the run and the store together.",
        )
    ]


def as_separate_run(store: RunStore) -> RunStore:
    """A copy of a run under an id of its own, so that neither takes the other's updates for its own."""
    identity = f"{store.header.run_id} {store.path}".encode(errors="replace")
    return store.with_header(
        run_id=hashlib.sha256(identity).hexdigest()[:32], steps=without_undo(store.header.steps)
    )
