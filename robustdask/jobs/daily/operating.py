"""Opening a run and its store to change them, and finishing whatever a kill left half done."""

from collections.abc import Iterator
from contextlib import contextmanager

from robustdask.jobs.daily import logbook
from robustdask.store import appending, folder
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import StoreChange
from robustdask.store.runs import RunStore


@contextmanager
def operating(store: RunStore) -> Iterator[tuple[RunStore, BalanceStore]]:
    """A run whose lock the caller holds, and its store under a lock of its own. The log is up to date."""
    with folder.locked(store.open_source().path):
        logbook.prepare(store)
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
    since = {past.revision for past in balances.changes_since(store.header.progress.revision)}
    own = [
        one for one in balances.header.undoable if one.run_id == store.header.run_id and one.before in since
    ]
    return own[-1] if own else None
