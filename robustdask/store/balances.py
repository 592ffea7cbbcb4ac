"""The balance store: ``balance(series, day)`` in Zarr, with the ``origin`` of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from msgspec import structs

from robustdask import execution
from robustdask.errors import StoreError
from robustdask.store import (
    arrays,
    attributes,
    folder,
    places,
    staging,
    superseded,
    transactions,
    writing,
    zarr_groups,
    zarr_tables,
)
from robustdask.store.attributes import Attributes, with_attributes
from robustdask.store.headers import BalancesHeader, PastRevision
from robustdask.store.ids import as_arrow
from robustdask.store.panel import all_observed, as_panel, make_dataset, origins_of
from robustdask.store.schema import BALANCES, CORRECTIONS, ORIGIN

# The column of the journal that holds each array's values.
JOURNAL_COLUMNS = {"balance": "value", "origin": "origin"}


@dataclass(frozen=True)
class BalanceStore:
    """An open store. Its header, not the arrays' shapes, says how much of it is committed."""

    path: Path
    header: BalancesHeader
    group: zarr.Group
    known_ids: pd.Index | None = None  # spares reading them again

    @classmethod
    def open(cls, path: folder.PathLike) -> "BalanceStore":
        """Open a store and validate it against the schema."""
        path = folder.locate(path)
        store = cls(path, folder.read_header(path, BalancesHeader), zarr_groups.open_group(path))
        sizes = dict(zip(("series", "day"), store.shape, strict=True))
        for name in (*store.cell_arrays, "series", "day"):
            array = store.array(name)
            dims = BALANCES.get(name, ORIGIN).dims
            if any(length < sizes[dim] for length, dim in zip(array.shape, dims, strict=True)):
                raise StoreError(f"{path} is damaged: {name} has shape {array.shape}, less than {sizes}.")
        return store

    @property
    def shape(self) -> tuple[int, int]:
        """The committed numbers of accounts and days."""
        return self.header.n_series, self.header.n_days

    @property
    def first_day(self) -> np.datetime64:
        """The date of the first column."""
        return np.datetime64(self.header.first_day, "D")

    @property
    def cell_arrays(self) -> tuple[str, ...]:
        """The names of the stored arrays over accounts and days."""
        return ("balance", "origin") if self.header.has_origin else ("balance",)

    def array(self, name: str) -> zarr.Array:
        """One of the schema's arrays."""
        return arrays.require(self.group, BALANCES.get(name, ORIGIN))

    @cached_property
    def ids(self) -> pd.Index:
        """The account ids."""
        if self.known_ids is not None:
            return self.known_ids
        return arrays.read_text(self.array("series"), self.shape[0])

    @cached_property
    def attributes(self) -> Attributes:
        """The accounts' attributes as text, by name."""
        name = self.header.attributes
        return {} if name is None else attributes.read(places.current_folder(self.path), name, self.shape[0])

    def values(
        self, days: slice | None = None, n_series: int | None = None, *, guarded: bool = False
    ) -> da.Array:
        """The balances, or some days of the first accounts, lazily and in blocks of accounts.

        If they are ``guarded``, computing them fails once other balances have taken the store's place.
        """
        return self._lazy("balance", days, n_series, guarded)

    def origins(self, days: slice | None = None, n_series: int | None = None) -> da.Array:
        """The ``Origin`` of each of ``values``.

        Version 1 did not record them, so its balances count as observed.
        """
        if self.header.has_origin:
            return self._lazy("origin", days, n_series, False)
        return self.values(days, n_series).map_blocks(all_observed, meta=np.empty((0, 0), np.uint8))

    def _lazy(self, name: str, days: slice | None, n_series: int | None, guarded: bool) -> da.Array:
        region = (slice(0, n_series or self.shape[0]), days or slice(0, self.shape[1]))
        journal, revision = self.journal(), self.header.revision
        patch = None if journal is None else partial(apply_cells, cells=journal, column=JOURNAL_COLUMNS[name])
        guard = partial(check_not_replaced, str(self.path), revision) if guarded else None
        return arrays.lazy(
            self.array(name), f"{self.path} {revision}", region, patch, after_read=guard, on_error=guard
        )

    def day_number(self, day: Any) -> int:
        """A date's position among the store's days."""
        return int((np.datetime64(day).astype("datetime64[D]") - self.first_day).astype(int))

    def journal(self) -> pd.DataFrame | None:
        """The committed cells that a stopped update or undo had not yet written to their chunks, if any."""
        journal = self.header.journal
        if journal is None:
            return None
        cells = self.read_cells(journal.cells)
        return (
            cells.assign(value=cells["old_value"], origin=cells["old_origin"]) if journal.backwards else cells
        )

    def read_cells(self, name: str) -> pd.DataFrame:
        """A table of changed cells."""
        columns = CORRECTIONS if self.header.has_origin else dict(list(CORRECTIONS.items())[:3])
        return zarr_tables.read_table(zarr_groups.open_group(self.path / name), columns)

    def descends_from(self, revision: str | None) -> bool:
        """Whether the store is at ``revision``, or came from it by updates."""
        return revision in (self.header.revision, *(past.revision for past in self.header.history))

    def changes_since(self, revision: str | None) -> tuple[PastRevision, ...]:
        """The changes since the store was last at ``revision``. An undo can bring it back to one."""
        revisions = [*(past.revision for past in self.header.history), self.header.revision]
        last = max(
            (place for place, past in enumerate(revisions) if past == revision), default=len(revisions)
        )
        return self.header.history[last:]

    def corrected_since(self, revision: str | None) -> int | None:
        """The earliest day on which a value was replaced or taken back after ``revision``, or None."""
        days = (past.corrected_from for past in self.changes_since(revision))
        return min((day for day in days if day is not None), default=None)

    def commit(self, **changes: Any) -> "BalanceStore":
        """The store after an atomic change of its header."""
        return replace(self, header=folder.write_header(self.path, structs.replace(self.header, **changes)))

    def dataset(self, *, origin: bool = False) -> xr.Dataset:
        """The balances, lazily, with their labels."""
        dataset = with_attributes(make_dataset(self.values(), self.ids, self.first_day), self.attributes)
        dataset["balance"].encoding["source"] = str(self.path)
        return dataset.assign(origin=(ORIGIN.dims, self.origins(), ORIGIN.attrs)) if origin else dataset

    def verify(self) -> None:
        """Read every chunk, raising StoreError at one that is missing or fails its checksum."""
        len(self.ids), len(self.attributes)
        transactions.verify(places.current_folder(self.path), self.header.transactions or ())
        days = arrays.read(self.array("day"), slice(0, self.shape[1]))
        if days[0] != self.first_day.astype(int):
            raise StoreError(f"{self.path} is damaged: its header and its days disagree on the first day.")
        for name in filter(None, (change.cells for change in self.header.undoable)):
            self.read_cells(name)
        count: Callable[..., Any] = dask.delayed(len)
        lazy = [self._lazy(name, None, None, False) for name in self.cell_arrays]
        execution.compute(
            [count(block) for array in lazy for block in array.to_delayed().ravel()], "Verifying"
        )


def apply_cells(values: np.ndarray, rows: slice, days: slice, cells: pd.DataFrame, column: str) -> np.ndarray:
    """Put into ``values``, a region of the store, one column of the changed cells that fall in it."""
    row, day = cells["row"].to_numpy() - rows.start, cells["day"].to_numpy() - days.start
    inside = (row >= 0) & (row < values.shape[0]) & (day >= 0) & (day < values.shape[1])
    values[row[inside], day[inside]] = cells[column].to_numpy()[inside]
    return values


def check_not_replaced(place: str, revision: str) -> None:
    """Raise if other balances have taken the place of a store that was opened at ``revision``."""
    if not folder.has_had_revision(place, revision):
        raise StoreError(f"The balances at {place} have changed since the run was opened. Open it again.")


def is_from_xarray(path: Path) -> bool:
    """Whether a folder is a Zarr group that another program wrote, and not one of ours in any state."""
    if (path / ".zgroup").exists():
        return True
    try:
        if (
            folder.peek(path) is not None
            or not (path / "zarr.json").exists()
            or (path / folder.UNFINISHED).exists()
        ):
            return False
    except StoreError:
        return False
    metadata = path / "balance" / "zarr.json"  # A store that has lost its header still has our checksums.
    return not (metadata.exists() and b"crc32c" in metadata.read_bytes())


def open_balances(path: folder.PathLike, *, origin: bool = False) -> xr.Dataset:
    """Open a balance store as a lazy Dataset with ``balance(series, day)``.

    The accounts' attributes are its coordinates along ``series``.

    Parameters
    ----------
    path
        The store.
    origin
        Add ``origin(series, day)``: 1 where a file stated the balance, 2 where it was carried forward, 3
        where it was summed from a ledger's amounts, and 0 where it is unknown.

    Returns
    -------
    xarray.Dataset
        The balances, in Dask blocks of whole accounts. Only the ids and attributes have been read.

    Raises
    ------
    StoreError
        If there is no finished balance store at ``path``, or it is damaged or from a later release.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.ingest(rd.simulate(series=5, days=90), "bank.zarr")
    >>> rd.open_balances("bank.zarr")["balance"].shape
    (5, 90)
    """
    return BalanceStore.open(path).dataset(origin=origin)


def write_balances(
    data: xr.Dataset | xr.DataArray, path: folder.PathLike, *, overwrite: bool = False
) -> xr.Dataset:
    """Write a panel block by block and open it. If anything fails, ``path`` stays as it was."""
    panel = as_panel(data)
    return store_panel(panel, folder.locate(path), origins_of(data, panel), None, overwrite=overwrite)


def store_panel(
    panel: xr.DataArray,
    path: Path,
    origin: da.Array | None,
    bundle: transactions.Bundle | None,
    *,
    overwrite: bool,
) -> xr.Dataset:
    """Write a panel that has been checked already, as a reader's has, and open the store.

    ``origin`` has the ``Origin`` of each balance. Without it, they all count as observed. With a ``bundle``
    of transactions, the store keeps those of its updates too.
    """
    with folder.locked(path):
        folder.check_replaceable(path, "balances", overwrite=overwrite)
        with staging.atomic_folder(path) as draft:
            writing.write_panel(panel, origin, draft, bundle)
            superseded.keep_updates(path, superseded.last_day(folder.read_header(draft, BalancesHeader)))
        store = BalanceStore.open(path)
    # The ids are not read back. Passing them through Arrow gives the index the type that reading would.
    return replace(store, known_ids=pd.Index(as_arrow(panel.get_index("series")).to_pandas())).dataset()
