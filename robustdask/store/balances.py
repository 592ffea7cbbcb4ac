"""The balance store: ``balance(series, day)`` in Zarr."""

import hashlib
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import dropwhile
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from robustdask import execution
from robustdask.errors import StoreError
from robustdask.store import arrays, folder, groups, places, staging, tables
from robustdask.store.panel import (
    MAX_DAYS,
    as_panel,
    make_dataset,
    reads_scratch,
    series_per_block,
    whole_histories,
)
from robustdask.store.schema import BALANCES, CORRECTIONS, DAY_ENCODING

# Appending a day rewrites only the last chunk of days, so at most this many days of history.
DAYS_PER_CHUNK = 64
JOURNAL = "journal"
_IDS_PER_CHUNK = 2**16


@dataclass(frozen=True)
class BalanceStore:
    """An open store. Its header, not the arrays' shapes, says how much of it is committed."""

    path: Path
    header: folder.Header
    group: zarr.Group
    known_ids: pd.Index | None = None  # spares reading them again

    @classmethod
    def open(cls, path: folder.PathLike) -> "BalanceStore":
        """Open a store and validate it against the schema."""
        path = folder.locate(path)
        store = cls(path, folder.read_header(path, "balances"), groups.open_group(path))
        sizes = dict(zip(("series", "day"), store.shape, strict=True))
        for variable in BALANCES.values():
            found = arrays.require(store.group, variable).shape
            if any(length < sizes[dim] for length, dim in zip(found, variable.dims, strict=True)):
                raise StoreError(f"{path} is damaged: {variable.name} has shape {found}, less than {sizes}.")
        return store

    @property
    def shape(self) -> tuple[int, int]:
        """The committed numbers of accounts and days."""
        return self.header["n_series"], self.header["n_days"]

    def array(self, name: str) -> zarr.Array:
        """One of the schema's arrays."""
        return arrays.require(self.group, BALANCES[name])

    @cached_property
    def ids(self) -> pd.Index:
        """The account ids."""
        if self.known_ids is not None:
            return self.known_ids
        return arrays.read_text(self.array("series"), self.shape[0])

    def values(self, days: slice | None = None, n_series: int | None = None) -> da.Array:
        """The balances, or some days of the first accounts, lazily and in blocks of accounts."""
        region = (slice(0, n_series or self.shape[0]), days or slice(0, self.shape[1]))
        corrections = self.corrections()
        patch = None if corrections is None else partial(apply_corrections, corrections=corrections)
        return arrays.lazy(self.array("balance"), f"{self.path} {self.header['revision']}", region, patch)

    def day_number(self, day: str | np.datetime64) -> int:
        """A date's position among the store's days."""
        return int(
            (np.datetime64(day).astype("datetime64[D]") - np.datetime64(self.header["first_day"])).astype(int)
        )

    def corrections(self) -> pd.DataFrame | None:
        """The journal left by an update that was stopped while replacing values, if any."""
        if not self.header["journal"]:
            return None
        return tables.read_table(groups.open_group(self.path / JOURNAL), CORRECTIONS)

    def descends_from(self, revision: str) -> bool:
        """Whether the store is at ``revision``, or came from it by updates."""
        return revision in (self.header["revision"], *(past["revision"] for past in self.header["history"]))

    def corrected_since(self, revision: str) -> int | None:
        """The earliest day on which a value was replaced after ``revision``, or None."""
        later = dropwhile(lambda past: past["revision"] != revision, self.header["history"])
        return min(
            (past["corrected_from"] for past in later if past["corrected_from"] is not None), default=None
        )

    def commit(self, **changes: Any) -> "BalanceStore":
        """The store after an atomic change of its header."""
        return replace(self, header=folder.write_header(self.group, **self.header | changes))

    def dataset(self) -> xr.Dataset:
        """The balances, lazily, with their labels."""
        dataset = make_dataset(self.values(), self.ids, self.header["first_day"])
        dataset["balance"].encoding["source"] = str(self.path)
        return dataset

    def verify(self) -> None:
        """Read every chunk, raising StoreError at one that is missing or fails its checksum."""
        len(self.ids)
        arrays.read(self.array("day"), slice(0, self.shape[1]))
        execution.compute(
            [dask.delayed(len)(block) for block in self.values().to_delayed().ravel()], "Verifying"
        )


def apply_corrections(values: np.ndarray, rows: slice, days: slice, corrections: pd.DataFrame) -> np.ndarray:
    """Put into ``values``, a region of the store, the corrections that fall in it."""
    row, day = corrections["row"].to_numpy() - rows.start, corrections["day"].to_numpy() - days.start
    inside = (row >= 0) & (row < values.shape[0]) & (day >= 0) & (day < values.shape[1])
    values[row[inside], day[inside]] = corrections["value"].to_numpy()[inside]
    return values


def open_balances(path: folder.PathLike) -> xr.Dataset:
    """Open a balance store as a lazy Dataset with ``balance(series, day)``.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.ingest(rd.simulate(series=5, days=90), "bank.zarr")
    >>> rd.open_balances("bank.zarr")["balance"].shape
    (5, 90)
    """
    return BalanceStore.open(path).dataset()


def write_balances(
    data: xr.Dataset | xr.DataArray, path: folder.PathLike, *, overwrite: bool = False
) -> xr.Dataset:
    """Write a panel block by block and open it. If anything fails, ``path`` stays as it was."""
    panel, path = as_panel(data), folder.locate(path)
    with folder.locked(path):
        folder.check_replaceable(path, "balances", overwrite=overwrite)
        # Rows bound for object storage wait in a scratch folder that only this machine sees.
        private = places.is_remote(path) and reads_scratch(panel)
        with staging.staged(path) as draft, execution.here() if private else nullcontext():
            _write(panel, groups.create_group(draft))
    return open_balances(path)


def _write(panel: xr.DataArray, group: zarr.Group) -> None:
    n_series, n_days = panel.shape
    size = series_per_block(n_series, n_days)
    days = panel["day"].values.astype("datetime64[D]")
    revision = hashlib.sha256(str(days[0]).encode())

    day_array = arrays.create(group, BALANCES["day"], (n_days,), (MAX_DAYS,), DAY_ENCODING)
    arrays.write(day_array, Ellipsis, days.astype(np.int32))
    id_array = arrays.create(group, BALANCES["series"], (n_series,), (_IDS_PER_CHUNK,))
    for start in range(0, n_series, _IDS_PER_CHUNK):
        rows = slice(start, start + _IDS_PER_CHUNK)
        ids = panel.get_index("series")[rows].tolist()
        arrays.write(id_array, rows, np.array(ids, dtype=np.dtypes.StringDType()))
        revision.update("\0".join(ids).encode())

    balance = arrays.create(group, BALANCES["balance"], panel.shape, (size, DAYS_PER_CHUNK))
    blocks = whole_histories(panel, size).to_delayed().ravel()
    target = dask.delayed(balance, traverse=False)
    tasks = [dask.delayed(_write_block)(target, index * size, block) for index, block in enumerate(blocks)]
    for digest in execution.compute(tasks, "Writing balances"):
        revision.update(digest)
    folder.write_header(
        group,
        "balances",
        complete=True,
        n_series=n_series,
        n_days=n_days,
        first_day=str(days[0]),
        revision=revision.hexdigest()[:32],
        history=[],
        journal=False,
    )


def _write_block(array: zarr.Array, start: int, values: np.ndarray) -> bytes:
    values = np.ascontiguousarray(values)
    arrays.write(array, slice(start, start + len(values)), values)
    return hashlib.sha256(values.data).digest()
