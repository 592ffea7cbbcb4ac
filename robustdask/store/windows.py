"""One block of a store's accounts with an incoming file merged in, as a task reads and writes it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import zarr

from robustdask.store import arrays
from robustdask.store.balances import BalanceStore
from robustdask.store.merging import Cells, Merged, merge
from robustdask.store.panel import all_observed
from robustdask.store.schema import Origin


@dataclass(frozen=True)
class CellArrays:
    """A store's arrays over accounts and days, and how much of them is committed. Tasks carry this."""

    balance: zarr.Array
    origin: zarr.Array | None  # None for a store of version 1
    n_series: int
    n_days: int

    @classmethod
    def of(cls, store: BalanceStore, shape: tuple[int, int] | None = None) -> "CellArrays":
        """The arrays of a store with no journal, grown to ``shape`` if that is given."""
        found = [arrays.reshaped(store.array(name), shape or store.shape) for name in store.cell_arrays]
        return cls(found[0], found[1] if store.header.has_origin else None, *store.shape)

    def blocks(self, n_series: int) -> list[slice]:
        """The first ``n_series`` accounts, chunk by chunk."""
        size = self.balance.chunks[0]
        return [slice(start, min(start + size, n_series)) for start in range(0, n_series, size)]

    def read(self, rows: slice, days: slice) -> Cells:
        """A region. What lies beyond the committed sizes reads as if no row had come."""
        cells = Cells.without_rows((rows.stop - rows.start, days.stop - days.start))
        region = (
            slice(rows.start, min(rows.stop, self.n_series)),
            slice(days.start, min(days.stop, self.n_days)),
        )
        if all(part.start < part.stop for part in region):
            balance = arrays.read(self.balance, region)
            inside = tuple(map(slice, balance.shape))
            cells.balance[inside] = balance
            cells.origin[inside] = (
                all_observed(balance) if self.origin is None else arrays.read(self.origin, region)
            )
        return cells

    def write(self, rows: slice, days: slice, cells: Cells) -> None:
        """Write a region."""
        arrays.write(self.balance, (rows, days), cells.balance)
        if self.origin is not None:
            arrays.write(self.origin, (rows, days), cells.origin)

    def last_known(self, rows: slice, day: int) -> np.ndarray:
        """Each account's last balance before ``day``, or 0 if it has had none."""
        found, width = np.full(rows.stop - rows.start, np.nan), self.balance.chunks[1]
        while day > 0 and np.isnan(found[: max(self.n_series - rows.start, 0)]).any():
            first = (day - 1) // width * width
            found = np.where(np.isnan(found), last_values(self.read(rows, slice(first, day)).balance), found)
            day = first
        return np.nan_to_num(found)


def last_values(balance: np.ndarray) -> np.ndarray:
    """The last value in each row that is not NaN, or NaN."""
    return balance[np.arange(len(balance)), -1 - np.argmax(~np.isnan(balance[:, ::-1]), axis=1)]


@dataclass(frozen=True)
class Window:
    """A block's cells from the day number ``first`` on, and the merge of its days from ``changing`` on."""

    first: int
    stored: Cells
    changing: int
    merged: Merged


def merged_window(
    source: CellArrays, rows: slice, days: slice, start: int, given: np.ndarray, summed: np.ndarray
) -> Window:
    """Read ``days`` of a block, and merge into them the ``given`` values, which begin on day ``start``.

    ``days`` must begin before both ``start`` and the store's end, unless it begins on the first day.
    """
    stored, changing = source.read(rows, days), min(start, source.n_days)
    at = changing - days.start
    open_cells = stored[:, at:]
    rows_given = np.full(open_cells.balance.shape, np.nan)
    given = given[:, : days.stop - start]
    rows_given[:, start - changing : start - changing + given.shape[1]] = given
    day_before = stored.balance[:, at - 1] if at else np.full(len(given), np.nan)
    needs_base = (summed | (open_cells.origin == Origin.SUMMED).any(axis=1)) & np.isnan(day_before)
    last_known = source.last_known(rows, changing) if needs_base.any() else np.nan_to_num(day_before)
    return Window(days.start, stored, changing, merge(open_cells, rows_given, summed, day_before, last_known))


def changed_cells(
    source: CellArrays, start: int, rows: slice, given: np.ndarray, summed: np.ndarray
) -> pd.DataFrame:
    """The committed cells of a block that the merge changes or disagrees with."""
    window = merged_window(source, rows, slice(max(start - 1, 0), source.n_days), start, given, summed)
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


def extend_block(target: CellArrays, start: int, rows: slice, given: np.ndarray, summed: np.ndarray) -> int:
    """Write a block's cells beyond the committed sizes. Returns how many open accounts have no new row."""
    n_days, width = target.n_days, target.balance.chunks[1]
    n_old = max(min(rows.stop, target.n_series) - rows.start, 0)
    # New accounts need a history of their own. For the others, only the last chunk of days is written.
    write_from = 0 if n_old < len(given) else n_days // width * width
    days = slice(min(write_from, max(min(start, n_days) - 1, 0)), target.balance.shape[1])
    window = merged_window(target, rows, days, start, given, summed)
    cells, new = window.stored, window.merged.cells
    was_open = ~np.isnan(cells.balance[:, n_days - 1 - window.first])
    for whole, part in ((cells.balance, new.balance), (cells.origin, new.origin)):
        whole[:n_old, n_days - window.first :] = part[:n_old, n_days - window.changing :]
        whole[n_old:, window.changing - window.first :] = part[n_old:]
    target.write(rows, slice(write_from, None), cells[:, write_from - window.first :])
    is_absent = was_open & np.isnan(given[:, max(n_days - start, 0) :]).all(axis=1)
    return int(is_absent.sum()) if days.stop > n_days else 0
