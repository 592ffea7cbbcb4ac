"""One block of a store's accounts with an incoming file merged in, as a task reads and writes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustdask.store.arrays import Chunks
from robustdask.store.balances import BalanceStore
from robustdask.store.merging import Cells, Merged, merge
from robustdask.store.panel import all_observed
from robustdask.store.schema import Origin
from robustdask.store.strips import Strip, SubmitWrite, background_writes


@dataclass(frozen=True)
class CellArrays:
    """A store's arrays over accounts and days, and how much of them is committed. Tasks carry this."""

    balance: Chunks
    origin: Chunks | None  # None for a store of version 1
    n_series: int
    n_days: int

    @classmethod
    def of(cls, store: BalanceStore) -> "CellArrays":
        """The arrays of a store with no journal."""
        chunks = [Chunks(store.array(name)) for name in store.cell_arrays]
        return cls(chunks[0], chunks[1] if store.header.has_origin else None, *store.shape)

    def blocks(self, n_series: int) -> list[slice]:
        """The first ``n_series`` accounts, chunk by chunk."""
        size = self.balance.shape[0]
        return [slice(start, min(start + size, n_series)) for start in range(0, n_series, size)]


class StoreBlock:
    """One chunk of accounts, as a task reads and writes it."""

    def __init__(self, source: CellArrays, rows: slice) -> None:
        self.source, self.rows = source, rows
        self.n_stored = max(min(rows.stop, source.n_series) - rows.start, 0)
        stored_days = source.n_days if self.n_stored else 0
        self.balance = Strip(source.balance, rows, stored_days)
        self._origin = None if source.origin is None else Strip(source.origin, rows, stored_days)

    def origins(self, days: slice, accounts: np.ndarray | None = None) -> np.ndarray:
        """The origins of ``balance.read``."""
        if self._origin is None:
            return all_observed(self.balance.read(days, accounts))
        return self._origin.read(days, accounts)

    def read(self, days: slice) -> Cells:
        """Some days. What lies beyond the committed sizes reads as if no row had come."""
        cells = Cells(self.balance.read(days), self.origins(days))
        for beyond in (np.s_[self.n_stored :], np.s_[:, max(self.source.n_days - days.start, 0) :]):
            cells.balance[beyond], cells.origin[beyond] = np.nan, Origin.CARRIED
        return cells

    def write(self, days: slice, cells: Cells, submit: SubmitWrite) -> None:
        """Write some days."""
        self.balance.write(days, cells.balance, submit)
        if self._origin is not None:
            self._origin.write(days, cells.origin, submit)

    def last_known(self, day: int) -> np.ndarray:
        """Each account's last balance before ``day``, or 0 if it has had none."""
        balances, width = np.full(self.rows.stop - self.rows.start, np.nan), self.source.balance.shape[1]
        while day > 0 and len(unknown := np.flatnonzero(np.isnan(balances[: self.n_stored]))):
            first = (day - 1) // width * width
            balances[unknown] = _last_values(self.balance.read(slice(first, day), unknown))
            day = first
        return np.nan_to_num(balances)


def _last_values(balance: np.ndarray) -> np.ndarray:
    """The last value in each row that is not NaN, or NaN."""
    return balance[np.arange(len(balance)), -1 - np.argmax(~np.isnan(balance[:, ::-1]), axis=1)]


@dataclass(frozen=True)
class MergedWindow:
    """A block's cells from the day number ``first`` on, and the merge of its days from ``changing`` on."""

    first: int
    stored: Cells
    changing: int
    merged: Merged


def merge_into_block(
    block: StoreBlock, days: slice, start: int, incoming: np.ndarray, summed: np.ndarray
) -> MergedWindow:
    """Read ``days`` of a block, and merge into them the ``incoming`` values, which begin on day ``start``.

    ``days`` must begin before both ``start`` and the store's end, unless it begins on the first day.
    """
    stored, changing = block.read(days), min(start, block.source.n_days)
    first_changing = changing - days.start
    changing_cells = stored[:, first_changing:]
    incoming_cells = np.full(changing_cells.balance.shape, np.nan)
    incoming = incoming[:, : days.stop - start]
    incoming_cells[:, start - changing : start - changing + incoming.shape[1]] = incoming
    day_before = stored.balance[:, first_changing - 1] if first_changing else np.full(len(incoming), np.nan)
    needs_base = (summed | (changing_cells.origin == Origin.SUMMED).any(axis=1)) & np.isnan(day_before)
    last_known = block.last_known(changing) if needs_base.any() else np.nan_to_num(day_before)
    return MergedWindow(
        days.start, stored, changing, merge(changing_cells, incoming_cells, summed, day_before, last_known)
    )


def changed_cells(
    source: CellArrays, start: int, rows: slice, incoming: np.ndarray, summed: np.ndarray
) -> pd.DataFrame:
    """The committed cells of a block that the merge changes or disagrees with."""
    window = merge_into_block(
        StoreBlock(source, rows), slice(max(start - 1, 0), source.n_days), start, incoming, summed
    )
    old, new = window.stored[:, start - window.first :], window.merged.cells
    same = (new.balance == old.balance) | (np.isnan(new.balance) & np.isnan(old.balance))
    row, day = np.nonzero(~same | (new.origin != old.origin) | window.merged.disagrees)
    return pd.DataFrame(
        {
            "row": row + rows.start,
            "day": day + start,
            "value": new.balance[row, day],
            "origin": new.origin[row, day],
            "old_value": old.balance[row, day],
            "old_origin": old.origin[row, day],
            "disagrees": window.merged.disagrees[row, day],
            "repaired": ~same[row, day] & ~window.merged.disagrees[row, day],
        }
    )


def extend_blocks(
    target: CellArrays, start: int, stop: int, blocks: Sequence[tuple[slice, np.ndarray, np.ndarray]]
) -> int:
    """Write the cells beyond the committed sizes, up to the day ``stop``.

    Each block has its rows, their given values and which are summed. Returns how many open accounts have no
    new row.
    """
    with background_writes() as submit:
        return sum(
            _extend_block(StoreBlock(target, rows), start, stop, incoming, summed, submit)
            for rows, incoming, summed in blocks
        )


def _extend_block(
    block: StoreBlock, start: int, stop: int, incoming: np.ndarray, summed: np.ndarray, submit: SubmitWrite
) -> int:
    n_days = block.source.n_days
    n_old = block.n_stored
    # New accounts need a history of their own. For the others, only the new days are written.
    write_from = 0 if n_old < len(incoming) else n_days
    days = slice(min(write_from, max(min(start, n_days) - 1, 0)), stop)
    window = merge_into_block(block, days, start, incoming, summed)
    cells, new = window.stored, window.merged.cells
    was_open = ~np.isnan(cells.balance[:, n_days - 1 - window.first])
    for whole, part in ((cells.balance, new.balance), (cells.origin, new.origin)):
        whole[:n_old, n_days - window.first :] = part[:n_old, n_days - window.changing :]
        whole[n_old:, window.changing - window.first :] = part[n_old:]
    block.write(slice(write_from, days.stop), cells[:, write_from - window.first :], submit)
    is_absent = was_open & np.isnan(incoming[:, max(n_days - start, 0) :]).all(axis=1)
    return int(is_absent.sum()) if days.stop > n_days else 0
