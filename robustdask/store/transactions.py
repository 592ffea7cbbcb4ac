"""A ledger's rows as Parquet, laid out so that one account's are found without a search.

Each ledger that is read becomes a segment: a folder of parts, each with whole accounts in order of day, and
an index in order of id that says where each account's rows are. A lookup reads one row group of the index and
the row groups of that account, however large the segment is.
"""

import datetime as dt
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

COLUMNS = {
    "series": pa.string(),
    "day": pa.date32(),
    "amount": pa.float64(),
    "balance": pa.float64(),
    "file": pa.string(),
    "line": pa.int64(),
}
INDEX = "_index.parquet"  # Other readers of Parquet folders pass over names that start in this way.
_ROWS_PER_GROUP = 2**13
_IDS_PER_GROUP = 2**12


@dataclass(frozen=True)
class Segment:
    """A finished segment, and the days that it has rows for."""

    path: Path
    first_day: dt.date
    last_day: dt.date
    rows: int


def _write(table: pa.Table, path: Path, rows_per_group: int, key: str) -> None:
    import pyarrow.parquet as pq

    pq.write_table(
        table, path, rows_per_group, compression="zstd", write_statistics=[key], write_page_checksum=True
    )


def _part_name(part: int) -> str:
    return f"part-{part:010}.parquet"


class SegmentWriter:
    """Writes a segment's parts, from any threads, and then its index."""

    def __init__(self, path: Path) -> None:
        self._path, self._index, self._days = path, list[pa.Table](), list[dt.date]()
        path.mkdir()

    def write(self, part: int, rows: pa.Table, starts: np.ndarray) -> None:
        """Write the rows of whole accounts, which start at ``starts``, under a number of their own."""
        _write(rows, self._path / _part_name(part), _ROWS_PER_GROUP, "day")
        places = {
            "part": np.full(len(starts), part),
            "start": starts,
            "stop": np.append(starts[1:], len(rows)),
        }
        self._index.append(pa.table({"series": rows["series"].take(starts), **places}))
        self._days.extend(pc.min_max(rows["day"]).as_py().values())

    def finish(self) -> Segment | None:
        """The segment, or None if it has no rows."""
        if not self._index:
            return None
        index = pa.concat_tables(self._index).sort_by("series")
        _write(index, self._path / INDEX, _IDS_PER_GROUP, "series")
        rows = pc.sum(pc.subtract(index["stop"], index["start"])).as_py()
        return Segment(self._path, min(self._days), max(self._days), rows)


def _opened(stream: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(stream, page_checksum_verification=True)


def account_rows(segment: Path, account: str, first: dt.date, last: dt.date) -> pa.Table | None:
    """An account's rows in one segment, from the first day to the last. None if it has no row there."""
    with (segment / INDEX).open("rb") as stream:
        index = _opened(stream)

        def lowest(group: int) -> bytes:
            return bytes(index.metadata.row_group(group).column(0).statistics.min_raw)

        group = max(bisect_right(range(index.num_row_groups), account.encode(), key=lowest) - 1, 0)
        places = index.read_row_group(group, use_threads=False)
    found = places.filter(pc.equal(places["series"], account)).to_pylist()
    if not found:
        return None
    with (segment / _part_name(found[0]["part"])).open("rb") as stream:
        part, groups = _opened(stream), []
        for group in range(
            found[0]["start"] // _ROWS_PER_GROUP, (found[0]["stop"] - 1) // _ROWS_PER_GROUP + 1
        ):
            days = part.metadata.row_group(group).column(1).statistics
            groups += [group] if days.min <= last and first <= days.max else []
        rows = part.read_row_groups(groups, use_threads=False)
    inside = pc.and_(pc.greater_equal(rows["day"], first), pc.less_equal(rows["day"], last))
    return rows.filter(pc.and_(pc.equal(rows["series"], account), inside))
