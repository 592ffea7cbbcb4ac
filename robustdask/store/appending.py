"""Adding days and accounts to a balance store by id, so that a kill leaves the old state or the new.

New cells lie beyond the sizes in the header, so they are invisible until the header changes. Corrections
to stored cells are first committed as a journal that readers apply, and only then written in place.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
import zarr

from robustdask import execution
from robustdask.errors import InputError
from robustdask.store import arrays, groups, staging, tables
from robustdask.store.balances import JOURNAL, BalanceStore, apply_corrections
from robustdask.store.schema import CORRECTIONS

# New balances are held in memory: this many cells take 512 MB.
MOST_CELLS = 2**26


@dataclass(frozen=True)
class Appended:
    """What an append did. ``absent_accounts`` were open, had no new balance, and keep their last one."""

    new_days: int = 0
    skipped_days: int = 0
    new_accounts: int = 0
    absent_accounts: int = 0
    replaced_values: int = 0
    reordered: bool = False


@dataclass(frozen=True)
class _Incoming:
    """New balances in the store's order of accounts, from the store's day number ``start``."""

    values: np.ndarray
    start: int

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[1]


def append(
    store: BalanceStore, panel: xr.DataArray, *, replace_values: bool, max_gap: int
) -> tuple[BalanceStore, Appended]:
    """Add a panel, in which NaN means no row. The caller holds the store's lock.

    Days cannot be taken back, so more than ``max_gap`` from one new day to the next is refused.
    """
    known = store.ids
    store = _settle(replace(store, group=groups.open_group(store.path, "r+"), known_ids=known))
    (n_series, n_days), given = store.shape, panel.get_index("series")
    start = _first_day_number(store, panel)
    rows = np.arange(len(given)) if given.equals(known) else _positions(known, given)
    reordered, new_ids = bool((np.diff(rows[rows >= 0]) < 0).any()), given[rows < 0]
    rows[rows < 0] = n_series + np.arange(len(new_ids))
    incoming = _Incoming(np.full((n_series + len(new_ids), panel.shape[1]), np.nan), start)
    incoming.values[rows] = panel.values
    _check_finite(store, incoming, known.append(new_ids))
    days_given = _new_days_given(store, incoming, max_gap)

    corrections = _differences(store, incoming)
    if len(corrections) and not replace_values:
        raise InputError(_conflict(store, known, corrections))
    shape = (len(incoming.values), max(n_days, incoming.stop))
    if shape == store.shape and corrections.empty:
        return store, Appended(reordered=reordered)

    absent = _extend(store, incoming, shape, new_ids)
    store = replace(_commit(store, incoming, shape, new_ids, corrections), known_ids=known.append(new_ids))
    new_days = shape[1] - n_days
    return _settle(store), Appended(
        new_days, new_days - days_given, len(new_ids), absent, len(corrections), reordered
    )


def _positions(known: pd.Index, given: pd.Index) -> np.ndarray:
    """Each given id's position among the known, or -1. Arrow does this without making Python strings."""
    return pc.index_in(pa.array(given.array), pa.array(known.array)).fill_null(-1).to_numpy().astype(np.int64)


def _first_day_number(store: BalanceStore, panel: xr.DataArray) -> int:
    first, given = np.datetime64(store.header["first_day"]), panel["day"].values[0].astype("datetime64[D]")
    start = store.day_number(given)
    if start < 0:
        raise InputError(f"The new balances start on {given}, before the store's first day, {first}.")
    most = max(MOST_CELLS // max(store.shape[0], panel.shape[0]), 1)
    if panel.shape[1] > most:
        raise InputError(f"One update of this store takes at most {most:,} days, not {panel.shape[1]:,}.")
    return start


def _check_finite(store: BalanceStore, incoming: _Incoming, ids: pd.Index) -> None:
    for row, day in np.argwhere(np.isinf(incoming.values))[:1]:
        date = np.datetime64(store.header["first_day"]) + incoming.start + day
        raise InputError(f'The balance of account "{ids[row]}" on {date} is infinite.')


def _new_days_given(store: BalanceStore, incoming: _Incoming, max_gap: int) -> int:
    """How many days after the store's last have a balance."""
    given = incoming.start + np.flatnonzero(~np.isnan(incoming.values).all(axis=0))
    given = given[given >= store.shape[1]]
    steps = np.r_[store.shape[1] - 1, given, incoming.stop - 1]
    for step in np.flatnonzero(np.diff(steps) > max_gap)[:1]:
        before, after = np.datetime64(store.header["first_day"]) + steps[step : step + 2]
        raise InputError(
            f"The balances jump from {before} to {after}. Is the date right? If it is, allow the gap with "
            f"--max-gap {steps[step + 1] - steps[step]} (max_gap=)."
        )
    return len(given)


def _row_blocks(array: zarr.Array, n_series: int) -> list[slice]:
    size = array.chunks[0]
    return [slice(start, min(start + size, n_series)) for start in range(0, n_series, size)]


def _differences(store: BalanceStore, incoming: _Incoming) -> pd.DataFrame:
    """The stored cells for which another value has come."""
    days = slice(incoming.start, min(incoming.stop, store.shape[1]))
    found = [np.empty((0, 4))]
    if days.start < days.stop:
        array = store.array("balance")
        compare = dask.delayed(partial(_compare, array, days))
        tasks = [compare(rows, incoming.values[rows]) for rows in _row_blocks(array, store.shape[0])]
        found += execution.compute(tasks, "Comparing")
    table = pd.DataFrame(np.concatenate(found), columns=["row", "day", "value", "stored"])
    return table.astype({"row": np.int64, "day": np.int64})


def _compare(array: zarr.Array, days: slice, rows: slice, values: np.ndarray) -> np.ndarray:
    stored = arrays.read(array, (rows, days))
    values = values[:, : stored.shape[1]]
    padding = (values == 0) & np.isnan(stored)  # what ingest made of zeros outside an account's life
    row, day = np.nonzero(~np.isnan(values) & (values != stored) & ~padding)
    return np.column_stack([row + rows.start, day + days.start, values[row, day], stored[row, day]])


def _conflict(store: BalanceStore, ids: pd.Index, corrections: pd.DataFrame) -> str:
    row, day, value, stored = next(corrections.itertuples(index=False))
    date, was = np.datetime64(store.header["first_day"]) + day, "unknown" if np.isnan(stored) else stored
    return (
        f'{len(corrections):,} of the new balances differ from stored ones: account "{ids[row]}" on {date} '
        f"is {was} in the store and {value} now. Nothing was changed. To replace them, give closing "
        "balances with --replace (replace=True)."
    )


def _extend(store: BalanceStore, incoming: _Incoming, shape: tuple[int, int], new_ids: pd.Index) -> int:
    """Write everything beyond the committed sizes. Returns the number of absent accounts."""
    balance = arrays.reshaped(store.array("balance"), shape)
    blocks = [
        rows
        for rows in _row_blocks(balance, shape[0])
        if shape[1] > store.shape[1] or rows.stop > store.shape[0]
    ]
    extend = dask.delayed(partial(_extend_block, balance, store.shape, incoming.start))
    absent = sum(execution.compute([extend(rows, incoming.values[rows]) for rows in blocks], "Appending"))

    ids, days = (
        arrays.reshaped(store.array("series"), shape[:1]),
        arrays.reshaped(store.array("day"), shape[1:]),
    )
    if len(new_ids):
        arrays.write(ids, slice(store.shape[0], None), new_ids.to_numpy().astype(ids.dtype))
    arrays.write(days, Ellipsis, np.datetime64(store.header["first_day"]).astype(int) + np.arange(shape[1]))
    for array in (balance, ids, days):
        arrays.save_shape(array)
    return absent


def _extend_block(
    array: zarr.Array, committed: tuple[int, int], start: int, rows: slice, values: np.ndarray
) -> int:
    n_days, width = committed[1], array.chunks[1]
    old = max(min(rows.stop, committed[0]) - rows.start, 0)
    # New accounts need a (blank) history; for the others only the last chunk of days is touched.
    first = 0 if old < len(values) else (n_days - 1) // width * width
    block = np.full((len(values), array.shape[1] - first), np.nan)
    if old:
        block[:old, : n_days - first] = arrays.read(
            array, (slice(rows.start, rows.start + old), slice(first, n_days))
        )
    last = block[:, n_days - first - 1].copy()
    absent = int((~np.isnan(last) & np.isnan(values[:, max(n_days - start, 0) :]).all(axis=1)).sum())
    for day in range(min(start, n_days), array.shape[1]):
        if 0 <= day - start < values.shape[1]:
            # On stored days, only new accounts and the value to carry forward follow what was given.
            given = values[:, day - start]
            follows = ~np.isnan(given)
            if day < n_days:
                follows[:old] &= (day == n_days - 1) & ~((given[:old] == 0) & np.isnan(last[:old]))
            last = np.where(follows, given, last)
        if day >= first:
            fresh = slice(old if day < n_days else 0, None)
            block[fresh, day - first] = last[fresh]
    arrays.write(array, (rows, slice(first, None)), block)
    return absent if array.shape[1] > n_days else 0


def _commit(
    store: BalanceStore,
    incoming: _Incoming,
    shape: tuple[int, int],
    new_ids: pd.Index,
    corrections: pd.DataFrame,
) -> BalanceStore:
    header = store.header
    if len(corrections):
        tables.write_table(store.group.create_group(JOURNAL, overwrite=True), corrections, CORRECTIONS)
    revision = hashlib.sha256("\0".join([header["revision"], str(incoming.start), *new_ids]).encode())
    revision.update(incoming.values.data)
    past = {
        "revision": header["revision"],
        "corrected_from": int(corrections["day"].min()) if len(corrections) else None,
    }
    return store.commit(
        n_series=shape[0],
        n_days=shape[1],
        revision=revision.hexdigest()[:32],
        history=[*header["history"], past],
        journal=bool(len(corrections)),
    )


def _settle(store: BalanceStore) -> BalanceStore:
    """Write the journal's corrections in place, if there is one, and drop it. Repeating this is harmless."""
    corrections = store.corrections()
    if corrections is None:
        return store
    array = store.array("balance")
    blocks, correct = _row_blocks(array, store.shape[0]), dask.delayed(partial(_correct_block, array))
    parts = corrections.groupby(corrections["row"] // array.chunks[0])
    execution.compute([correct(blocks[block], part) for block, part in parts], "Replacing")
    store = store.commit(journal=False)
    staging.remove(store.path / JOURNAL)
    return store


def _correct_block(array: zarr.Array, rows: slice, corrections: pd.DataFrame) -> None:
    days = slice(int(corrections["day"].min()), int(corrections["day"].max()) + 1)
    arrays.write(
        array, (rows, days), apply_corrections(arrays.read(array, (rows, days)), rows, days, corrections)
    )
