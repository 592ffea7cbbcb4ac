"""Adding days and accounts to a balance store, and taking them back. A kill leaves the old state or the new.

New cells lie beyond the sizes in the header, so they are invisible until the header changes. Changes to
stored cells are first committed as a journal that readers apply, and only then written in place. The journal
also holds the old values, and stays for an undo.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, partial

import dask
import numpy as np
import pandas as pd
import zarr

from robustdask import execution
from robustdask.errors import InputError
from robustdask.execution.calls import map_batches, map_calls
from robustdask.phrases import counted, quoted
from robustdask.store import arrays, attributes, disk, places, staging, transactions, zarr_groups, zarr_tables
from robustdask.store.balances import JOURNAL_COLUMNS, BalanceStore, apply_cells
from robustdask.store.headers import Journal, KeptBundle, PastRevision, StoreChange
from robustdask.store.incoming import Incoming
from robustdask.store.schema import CORRECTIONS, ORIGIN, Origin
from robustdask.store.windows import CellArrays, changed_cells, extend_blocks

# How many updates can be taken back, one after another: a month of mornings.
MOST_UNDOS = 31


@dataclass(frozen=True)
class Appended:
    """What an append did.

    ``absent_accounts`` were open, had no new balance, and keep their last one. ``replaced_values`` are stored
    balances for which another came. ``repaired_values`` had been carried or summed from those.
    """

    new_days: int = 0
    skipped_days: int = 0
    new_accounts: int = 0
    absent_accounts: int = 0
    replaced_values: int = 0
    reordered: bool = False
    repaired_values: int = 0


@dataclass(frozen=True)
class AppendPlan:
    """An append that has been worked out and checked, with nothing written yet."""

    store: BalanceStore
    incoming: Incoming
    cells: pd.DataFrame  # the stored cells that change

    @property
    def shape(self) -> tuple[int, int]:
        """The store's sizes afterwards."""
        return len(self.incoming.values), max(self.store.shape[1], self.incoming.stop)

    @cached_property
    def new_attributes(self) -> attributes.Attributes | None:
        """All the attributes afterwards, or None if they stay as they are."""
        if not self.incoming.attributes:
            return None
        return attributes.merge_attributes(self.store.attributes, self.incoming.attributes, self.shape[0])

    @property
    def changes_nothing(self) -> bool:
        """Whether the store has all of it already."""
        return self.shape == self.store.shape and self.cells.empty and self.new_attributes is None


def for_writing(store: BalanceStore) -> BalanceStore:
    """The store, with whatever a killed writer left undone finished. The caller holds its lock."""
    staging.finish_replacement(store.path)
    return _finish_commit(replace(store, group=zarr_groups.open_group(store.path, "r+", durable=True)))


def plan(store: BalanceStore, incoming: Incoming, *, replace_values: bool) -> AppendPlan:
    """Work out what ``incoming`` would change in a store from ``for_writing``.

    A value that differs from a stored one is refused, unless ``replace_values`` is set.
    """
    source, changes = CellArrays.of(store), []
    if incoming.start < store.shape[1]:
        stored_days = incoming.values[:, : store.shape[1] - incoming.start]
        blocks = [rows for rows in source.blocks(store.shape[0]) if not np.isnan(stored_days[rows]).all()]
        calls = [(rows, stored_days[rows], incoming.summed[rows]) for rows in blocks]
        changes = map_calls(partial(changed_cells, source, incoming.start), calls, "Comparing")
    if not any(map(len, changes)):
        return AppendPlan(store, incoming, pd.DataFrame(columns=[*CORRECTIONS, "disagrees", "repaired"]))
    cells = pd.concat(changes, ignore_index=True)
    _check_conflicts(store, incoming, cells[cells["disagrees"]], replace_values)
    return AppendPlan(store, incoming, cells)


def _check_conflicts(
    store: BalanceStore, incoming: Incoming, cells: pd.DataFrame, replace_values: bool
) -> None:
    def example(conflicts: pd.DataFrame) -> tuple[str, float]:
        cell = next(conflicts.itertuples())
        was = "unknown" if np.isnan(cell.old_value) else cell.old_value
        given = incoming.values[cell.row, cell.day - incoming.start]
        return (
            f"account {quoted(store.ids[cell.row])} on {store.first_day + cell.day} is {was} in the store",
            given,
        )

    # The first day's balance may include an opening balance, which the store does not keep apart.
    is_stated = (cells["old_origin"] == Origin.OBSERVED) | ((cells["day"] == 0) & cells["old_value"].notna())
    against_stated = cells[is_stated & incoming.summed[cells["row"]]]
    if len(against_stated):
        where, amounts = example(against_stated)
        raise InputError(
            f"A ledger without balances cannot replace stored days whose balances were stated: {where}, "
            f"which the day's amounts of {amounts} do not lead to. Nothing was changed. Give the corrected "
            "closing balances with --replace (replace=True)."
        )
    # A late file fills in days that updates had only carried a balance through. That overrides nothing.
    is_late = (cells["old_origin"] == Origin.CARRIED) & (
        (cells["day"] >= store.header.ingested_days) | cells["old_value"].isna()
    )
    conflicts = cells[~is_late]
    if len(conflicts) and not replace_values:
        raise InputError(
            f"The file and the store differ in {counted(len(conflicts), 'balance')}: "
            f"{example(conflicts)[0]} and {conflicts['value'].iloc[0]} now. Nothing was changed. To replace "
            "them, give --replace (replace=True)."
        )


def apply(append: AppendPlan, run_id: str | None) -> tuple[BalanceStore, Appended]:
    """Write and commit an append, on behalf of a run."""
    store, incoming, cells = append.store, append.incoming, append.cells
    if append.changes_nothing:
        # The same balances may come from other transactions, or from some that the store has not seen.
        if incoming.bundle and incoming.bundle.digest not in (
            one.digest for one in store.header.transactions or ()
        ):
            store = store.commit(transactions=_write_bundle(store, incoming))
        return store, Appended(reordered=incoming.reordered)
    store = _add_origin_array(store)
    absent = _write_new_cells(store, incoming, append.shape)
    cell_table = places.new_name("cells") if len(cells) else None
    if cell_table is not None:
        zarr_tables.write_table(zarr_groups.create_group(store.path / cell_table), cells, CORRECTIONS)
        disk.sync_tree(store.path / cell_table)

    attribute_table = attributes.write(store.path, append.new_attributes or {})
    if attribute_table is not None:
        disk.sync_tree(store.path / attribute_table)

    header, (n_series, n_days) = store.header, store.shape
    digest = hashlib.sha256("\0".join([header.revision, str(incoming.start), *incoming.new_ids]).encode())
    digest.update(incoming.values.data)
    digest.update(incoming.summed.data)
    revision, corrected_from = digest.hexdigest()[:32], int(cells["day"].min()) if len(cells) else None
    change = StoreChange(
        header.revision,
        revision,
        n_series,
        n_days,
        cell_table,
        run_id,
        header.attributes,
        len(header.transactions or ()),
    )
    store = replace(store, known_ids=store.ids.append(incoming.new_ids)).commit(
        n_series=append.shape[0],
        n_days=append.shape[1],
        revision=revision,
        history=(*header.history, PastRevision(header.revision, corrected_from)),
        undoable=(*header.undoable, change)[-MOST_UNDOS:],
        journal=None if cell_table is None else Journal(cell_table),
        attributes=attribute_table or header.attributes,
        transactions=_write_bundle(store, incoming),
    )
    new_days = append.shape[1] - n_days
    return _finish_commit(store), Appended(
        new_days=new_days,
        skipped_days=new_days - int((incoming.days_with_rows >= n_days).sum()),
        new_accounts=len(incoming.new_ids),
        absent_accounts=absent,
        replaced_values=int(cells["disagrees"].sum()),
        reordered=incoming.reordered,
        repaired_values=int(cells["repaired"].sum()),
    )


def _write_bundle(store: BalanceStore, incoming: Incoming) -> tuple[KeptBundle, ...] | None:
    """Write the transactions that came, and return the list of bundles that the header is to have."""
    bundles = store.header.transactions
    if bundles is None or incoming.bundle is None:
        return bundles
    added = transactions.add(store.path, incoming.bundle)
    disk.sync_tree(store.path / transactions.FOLDER / added.name)
    return (*bundles, added)


def take_back(store: BalanceStore) -> BalanceStore:
    """Undo the last append to a store from ``for_writing``. Its history still shows that it happened."""
    header, change = store.header, store.header.undoable[-1]
    first_changed = min(
        [change.n_days, *([] if change.cells is None else [store.read_cells(change.cells)["day"].min()])]
    )
    accounts_kept = change.n_series if change.n_series < header.n_series else None
    store = replace(store, known_ids=store.ids[: change.n_series]).commit(
        n_series=change.n_series,
        n_days=change.n_days,
        revision=change.before,
        history=(*header.history, PastRevision(header.revision, int(first_changed), accounts_kept)),
        undoable=header.undoable[:-1],
        journal=None if change.cells is None else Journal(change.cells, backwards=True),
        attributes=change.attributes,
        transactions=header.transactions and header.transactions[: change.bundles],
    )
    return _finish_commit(store)


def _add_origin_array(store: BalanceStore) -> BalanceStore:
    """Migrate a store of version 1, which reads all its balances once."""
    if store.header.has_origin:
        return store
    balance = store.array("balance")
    array = arrays.create(
        zarr_groups.open_group(store.path, "r+"), ORIGIN, store.shape, balance.chunks, flat=True
    )
    write, blocks = dask.delayed(partial(arrays.write, array)), CellArrays.of(store).blocks(store.shape[0])
    origins = store.origins().to_delayed().ravel()
    execution.compute([write(*pair) for pair in zip(blocks, origins, strict=True)], "Upgrading the store")
    disk.sync_tree(store.path / ORIGIN.name)
    return store.commit(has_origin=True)


def _write_new_cells(store: BalanceStore, incoming: Incoming, shape: tuple[int, int]) -> int:
    """Write everything beyond the committed sizes. Returns the number of absent accounts."""
    target = CellArrays.of(store)
    blocks = [
        rows for rows in target.blocks(shape[0]) if shape[1] > store.shape[1] or rows.stop > store.shape[0]
    ]
    calls = [(rows, incoming.values[rows], incoming.summed[rows]) for rows in blocks]
    absent = sum(map_batches(partial(extend_blocks, target, incoming.start, shape[1]), calls, "Appending"))
    if len(incoming.new_ids):
        ids = arrays.with_shape(store.array("series"), shape[:1])
        arrays.write_text(ids, store.ids.append(incoming.new_ids), store.shape[0])
    days = arrays.with_shape(store.array("day"), shape[1:])
    arrays.write(days, Ellipsis, store.first_day.astype(int) + np.arange(shape[1]))
    _save_shapes(store, shape)
    return absent


def _save_shapes(store: BalanceStore, shape: tuple[int, int]) -> None:
    """Other Zarr readers know nothing of the header, and go by the arrays' shapes."""
    for name, wanted in {
        "series": shape[:1],
        "day": shape[1:],
        **dict.fromkeys(store.cell_arrays, shape),
    }.items():
        if (array := store.array(name)).shape != wanted:
            arrays.save_shape(arrays.with_shape(array, wanted))


def _finish_commit(store: BalanceStore) -> BalanceStore:
    """Bring the arrays into line with the header, and delete the tables that it no longer names."""
    _save_shapes(store, store.shape)
    journal = store.journal()
    if journal is not None:
        targets = {JOURNAL_COLUMNS[name]: store.array(name) for name in store.cell_arrays}
        blocks, write = (
            CellArrays.of(store).blocks(store.shape[0]),
            dask.delayed(partial(_write_cells, targets)),
        )
        parts = journal.groupby(journal["row"] // targets["value"].chunks[0])
        execution.compute([write(blocks[block], part) for block, part in parts], "Replacing")
        store = store.commit(journal=None)
    header = store.header
    in_use = {
        header.attributes,
        *(name for change in header.undoable for name in (change.cells, change.attributes)),
    }
    for table in staging.members_of(store.path, ("journal", "cells-*", "attributes-*")):
        if table.name not in in_use:
            staging.discard(table)
    if header.transactions is not None:
        transactions.drop_others(store.path, header.transactions)
    return store


def _write_cells(targets: dict[str, zarr.Array], rows: slice, cells: pd.DataFrame) -> None:
    width, n_days = targets["value"].chunks[1], targets["value"].shape[1]
    for chunk in np.unique(cells["day"] // width).tolist():
        days = slice(chunk * width, min((chunk + 1) * width, n_days))
        for column, array in targets.items():
            arrays.write(
                array, (rows, days), apply_cells(arrays.read(array, (rows, days)), rows, days, cells, column)
            )
