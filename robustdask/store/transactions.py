"""A ledger's rows as Parquet, laid out so that one account's are found without a search.

Each ledger that is read becomes a bundle: a folder of parts, each with whole accounts in order of day, and
an index in order of id that says where each account's rows are. A lookup reads one row group of the index and
the row groups of that account, however large the bundle is.

Bundles are never changed. Where two have rows for one account and day, the later one counts.
"""

import datetime as dt
import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import StorageError, StoreError
from robustdask.store import disk, places, staging, zarr_groups
from robustdask.store.headers import KeptBundle

COLUMNS = {
    "series": pa.string(),
    "day": pa.date32(),
    "amount": pa.float64(),
    "balance": pa.float64(),
    "file": pa.string(),
    "line": pa.int64(),
}
FOLDER = "transactions"
_INDEX = f"index-{0:016x}.parquet"
_ROWS_PER_GROUP = 2**13
_IDS_PER_GROUP = 2**12


@dataclass(frozen=True)
class Bundle:
    """A finished bundle that is in no store yet. Each of its ``files`` is a local path, or its content."""

    files: dict[str, Path | bytes]
    first_day: dt.date
    last_day: dt.date
    rows: int
    digest: str

    def in_memory(self) -> "Bundle":
        """A copy that outlives the folder in which it was written."""
        return replace(self, files={name: _read_content(file) for name, file in self.files.items()})


def _read_content(file: Path | bytes) -> bytes:
    return file if isinstance(file, bytes) else file.read_bytes()


def _write_parquet(table: pa.Table, path: Path, rows_per_group: int, key: str) -> None:
    import pyarrow.parquet as pq

    pq.write_table(
        table, path, rows_per_group, compression="zstd", write_statistics=[key], write_page_checksum=True
    )


def _part_name(part: int) -> str:
    return f"part-{part:016x}.parquet"


class BundleWriter:
    """Writes a bundle's parts, from any threads, and then its index."""

    def __init__(self, path: Path) -> None:
        self._path, self._index, self._days = path, list[pa.Table](), list[dt.date]()
        path.mkdir()

    def write(self, part: int, rows: pa.Table, starts: np.ndarray) -> None:
        """Write part number ``part``. It holds whole accounts, whose first rows are at ``starts``."""
        _write_parquet(rows, self._path / _part_name(part), _ROWS_PER_GROUP, "day")
        locations = {
            "part": np.full(len(starts), part),
            "start": starts,
            "stop": np.append(starts[1:], len(rows)),
        }
        self._index.append(pa.table({"series": rows["series"].take(starts), **locations}))
        self._days.extend(pc.min_max(rows["day"]).as_py().values())

    def finish(self) -> Bundle | None:
        """The bundle, or None if it has no rows."""
        if not self._index:
            return None
        index = pa.concat_tables(self._index).sort_by("series")
        _write_parquet(index, self._path / _INDEX, _IDS_PER_GROUP, "series")
        rows = pc.sum(pc.subtract(index["stop"], index["start"])).as_py()
        files, digest = sorted(self._path.iterdir()), hashlib.sha256()
        for file in files:
            digest.update(file.read_bytes())
        return Bundle(
            {file.name: file for file in files},
            min(self._days),
            max(self._days),
            rows,
            digest.hexdigest()[:32],
        )


def add(store: Path, bundle: Bundle) -> KeptBundle:
    """Copy a bundle into a store. It counts once the header names it, and the caller syncs it first."""
    if not (store / FOLDER / "zarr.json").exists():
        zarr_groups.create_group(store / FOLDER)  # Other Zarr readers then know to pass over the folder.
    name = places.new_name("rows")
    for file, content in bundle.files.items():
        if isinstance(content, Path) and not places.is_remote(store):
            disk.link_or_copy(content.parent, store / FOLDER / name, [file])
        else:
            disk.write(store / FOLDER / name / file, _read_content(content), durable=False)
    return KeptBundle(name, bundle.first_day, bundle.last_day, bundle.rows, bundle.digest)


def drop_others(store: Path, bundles: Sequence[KeptBundle]) -> None:
    """Delete the bundles that an undo took back, or that a killed update never committed."""
    names = {bundle.name for bundle in bundles}
    for folder in staging.members_of(store / FOLDER, ("rows-*",)):
        if folder.name not in names:
            staging.discard(folder)


def verify(store: Path, bundles: Sequence[KeptBundle]) -> None:
    """Raise StoreError unless every bundle is as it was written."""
    for bundle in bundles:
        folder, digest = store / FOLDER / bundle.name, hashlib.sha256()
        for name in sorted(name for name in disk.files_under(folder) if name.startswith(("index-", "part-"))):
            digest.update((folder / name).read_bytes())
        if digest.hexdigest()[:32] != bundle.digest:
            raise StoreError(f"{folder} is damaged: its transactions are not those that were written.")


def fetch(
    store: Path, bundles: Sequence[KeptBundle], account: str, first: dt.date, last: dt.date
) -> tuple[pd.DataFrame, bool]:
    """An account's transactions from the first day to the last, and whether any bundle knew the account."""
    rows, is_known = pa.schema(COLUMNS).empty_table(), False
    for bundle in bundles:
        if bundle.first_day <= last and first <= bundle.last_day:
            try:
                later = _account_rows(store / FOLDER / bundle.name, account, first, last)
            except StorageError:
                raise
            except (OSError, pa.ArrowException) as error:
                raise StoreError(
                    f"The transactions in {store} are damaged, or were taken back just now: {error}"
                ) from None
            if later is not None:
                rows = pa.concat_tables([_drop_replaced_days(rows, later), later], promote_options="default")
                is_known = True
    columns = {
        name: column.fill_null("") if name not in COLUMNS else column
        for name, column in zip(rows.column_names, rows.columns, strict=True)
    }
    table = pa.table(columns | {"day": rows["day"].cast(pa.timestamp("s"))})
    return table.sort_by("day").to_pandas(), is_known


def _drop_replaced_days(earlier: pa.Table, later: pa.Table) -> pa.Table:
    """The earlier rows, without those of the days that the later bundle gives again.

    A day is kept if the later rows start at the balance where the earlier ones end, since they then continue
    it.
    """
    replaced = []
    for day in set(earlier["day"].to_pylist()).intersection(later["day"].to_pylist()):
        (starts, ends), (next_starts, next_ends) = (
            _balances_around_rows(rows, day) for rows in (earlier, later)
        )
        if not (ends - starts) & (next_starts - next_ends):
            replaced.append(day)
    return earlier.filter(pc.invert(pc.is_in(earlier["day"], pa.array(replaced, pa.date32()))))


def _balances_around_rows(rows: pa.Table, day: dt.date) -> tuple[set[float], set[float]]:
    """The balances before and after each of a day's rows."""
    day_rows = rows.filter(pc.and_(pc.equal(rows["day"], day), pc.is_finite(rows["balance"])))
    after, amounts = day_rows["balance"].to_numpy(), day_rows["amount"].to_numpy()
    return set((after - amounts).round(6)), set(after.round(6))


def _open_parquet(stream: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, page_checksum_verification=True)


def _account_rows(bundle: Path, account: str, first: dt.date, last: dt.date) -> pa.Table | None:
    """An account's rows in one bundle, from the first day to the last. None if it has none on any day."""
    with (bundle / _INDEX).open("rb") as stream:
        index = _open_parquet(stream)

        def first_id_of(group: int) -> bytes:
            return bytes(index.metadata.row_group(group).column(0).statistics.min_raw)

        group = max(bisect_right(range(index.num_row_groups), account.encode(), key=first_id_of) - 1, 0)
        locations = index.read_row_group(group, use_threads=False)
    entries = locations.filter(pc.equal(locations["series"], account)).to_pylist()
    if not entries:
        return None
    with (bundle / _part_name(entries[0]["part"])).open("rb") as stream:
        part, row_groups = _open_parquet(stream), []
        for group in range(
            entries[0]["start"] // _ROWS_PER_GROUP, (entries[0]["stop"] - 1) // _ROWS_PER_GROUP + 1
        ):
            days = part.metadata.row_group(group).column(1).statistics
            if days.min <= last and first <= days.max:
                row_groups.append(group)
        rows = part.read_row_groups(row_groups, use_threads=False)
    inside = pc.and_(pc.greater_equal(rows["day"], first), pc.less_equal(rows["day"], last))
    return rows.filter(pc.and_(pc.equal(rows["series"], account), inside))
