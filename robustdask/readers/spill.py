"""The fixed-size records that rows become, and the temporary files in which they wait.

Records are written in any order, and read back a range of accounts at a time. Accounts are numbered, and each
64 consecutive numbers make a *bucket*. Each batch of records is written as a *run*: a table of where each
bucket starts, followed by the records grouped by bucket. So every record is written once, and nothing about
the data need be known beforehand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robustdask.readers.kernels import placing

_BUCKET_BITS = 6
# A store's smallest block has this many accounts, so every block is made of whole buckets.
BUCKET_SIZE = 2**_BUCKET_BITS
_BOUND_DTYPE = np.dtype(np.int64)
_LINE_BITS = 40
# Every record starts with its account's number, its day counted from 1970, and its location: the table and
# the line that it was read from, as ``encode_locations`` packs them.
_KEY_FIELDS = [("account", "i4"), ("day", "i4"), ("location", "i8")]

# An entry is a transaction, or a balance at a time of day. ``value`` is its balance and ``second`` its time
# of day. ``kind`` is the number of its type's text, and ``role`` is one of the constants in
# ``kernels.ledger``.
ENTRY = np.dtype(
    [*_KEY_FIELDS, ("value", "f8"), ("amount", "f8"), ("second", "f8"), ("kind", "i4"), ("role", "i4")]
)
# The day offsets of a record that holds a single close.
ONE_DAY = np.zeros(1, np.int32)


def close_dtype(width: int = 1) -> np.dtype:
    """The record of an account's closes on ``width`` days, which lie at fixed offsets from its ``day``.

    Only a wide table's records hold more than one close.
    """
    return np.dtype([*_KEY_FIELDS, ("value", "f8", (width,))])


def encode_locations(table: int, lines: np.ndarray) -> np.ndarray:
    """Pack a table's number and each row's line into one integer for each row."""
    return lines + (table << _LINE_BITS)


def table_number_of(locations: np.ndarray) -> np.ndarray:
    """The number of the table that each row came from."""
    return locations >> _LINE_BITS


def line_number_of(locations: Any) -> Any:
    """The line that each row came from."""
    return locations & (2**_LINE_BITS - 1)


def as_words(records: np.ndarray) -> np.ndarray:
    """View records as rows of int64, which NumPy copies and compares quickly.

    The first word holds both the account and the day.
    """
    return records.view(np.int64).reshape(len(records), records.dtype.itemsize // 8)


@dataclass(frozen=True)
class _Run:
    """Where one batch starts in the file, which buckets it spans, and how to read its records."""

    position: int
    buckets: range
    dtype: np.dtype
    offsets: np.ndarray


@dataclass
class Spill:
    """One file of runs. A copy sent to another process reads it from the shared file system."""

    path: Path
    # The runs are left out of the repr, which Dask would otherwise build in full to name a task.
    runs: list[_Run] = field(default_factory=list, repr=False)
    count: int = 0

    def append(self, records: np.ndarray, offsets: np.ndarray = ONE_DAY) -> None:
        """Write records as one run. Those of one account keep their order."""
        if not len(records):
            return
        buckets = records["account"] >> _BUCKET_BITS
        first_bucket = int(buckets.min())
        records, bounds = group_records(records, buckets - first_bucket)
        with self.path.open("ab") as file:
            self.runs.append(
                _Run(file.tell(), range(first_bucket, first_bucket + len(bounds) - 1), records.dtype, offsets)
            )
            file.write(bounds.data)
            file.write(as_words(records).data)
        self.count += len(records)

    def read(self, accounts: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each run's records of the buckets that hold ``accounts``, with their day offsets."""
        if not self.runs:
            return
        with self.path.open("rb") as file:
            for run in self.runs:
                low = max(accounts.start // BUCKET_SIZE - run.buckets.start, 0)
                high = min(-(-accounts.stop // BUCKET_SIZE) - run.buckets.start, len(run.buckets))
                if low >= high:
                    continue
                file.seek(run.position + low * _BOUND_DTYPE.itemsize)
                bounds = np.frombuffer(file.read((high - low + 1) * _BOUND_DTYPE.itemsize), _BOUND_DTYPE)
                records = np.empty(bounds[-1] - bounds[0], run.dtype)
                if not len(records):
                    continue
                table_bytes = (len(run.buckets) + 1) * _BOUND_DTYPE.itemsize
                file.seek(run.position + table_bytes + bounds[0] * records.itemsize)
                if file.readinto(as_words(records).data) != records.nbytes:
                    raise OSError(f"The scratch file {self.path} is cut short.")
                yield records, run.offsets


def group_records(records: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort records stably by small integer keys from 0.

    Also return each key's start, and the last one's end.
    """
    size = int(keys.max()) + 2
    if (keys[1:] >= keys[:-1]).all():
        return records, np.searchsorted(keys, np.arange(size, dtype=keys.dtype))
    # numba compiles the kernel anew for each dtype. So it moves only the two usual kinds of record itself,
    # and for any other kind it sorts the positions.
    is_usual_dtype = records.dtype in (ENTRY, close_dtype())
    items = records if is_usual_dtype else np.arange(len(records))
    out, bounds = np.empty_like(items), np.zeros(size + 1, _BOUND_DTYPE)
    placing.counting_sort(items, keys, bounds, out)
    return out if is_usual_dtype else records.take(out), bounds[:-1]
