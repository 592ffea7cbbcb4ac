"""The fixed-size records that rows become, and the files in which they wait.

Records are written in any order and read back a range of accounts at a time. Each batch becomes a run: its
records grouped by bucket of accounts, after a table of where each bucket starts. So every record is written
once, and nothing about the data need be known beforehand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robustdask.readers.kernels import placing

_BUCKET_BITS = 6
BUCKET = 2**_BUCKET_BITS  # The smallest block of a store, so that every block is whole buckets.
_BOUND = np.dtype(np.int64)
_LINE_BITS = 40
_KEY = [("account", "i4"), ("day", "i4"), ("origin", "i8")]

# A transaction, or a balance at a time of day. ``kind`` numbers its type; ``role`` is in
# kernels.ledger.
ENTRY = np.dtype([*_KEY, ("value", "f8"), ("amount", "f8"), ("second", "f8"), ("kind", "i4"), ("role", "i4")])
# The offsets of a record that holds one close.
ONE_DAY = np.zeros(1, np.int32)


def close_record(width: int = 1) -> np.dtype:
    """An account's closing balances on ``width`` days, which lie at fixed offsets from ``day``."""
    return np.dtype([*_KEY, ("value", "f8", (width,))])


def origins_of(table: int, lines: np.ndarray) -> np.ndarray:
    """Where rows came from, as one number each."""
    return lines + (table << _LINE_BITS)


def table_of(origins: np.ndarray) -> np.ndarray:
    """The number of the table that each row came from."""
    return origins >> _LINE_BITS


def line_of(origins: Any) -> Any:
    """The line that each row came from."""
    return origins & (2**_LINE_BITS - 1)


def as_words(records: np.ndarray) -> np.ndarray:
    """Records as rows of int64, which NumPy copies and compares whole. The first is account and day."""
    return records.view(np.int64).reshape(len(records), records.dtype.itemsize // 8)


@dataclass(frozen=True)
class _Run:
    position: int
    buckets: range
    dtype: np.dtype
    offsets: np.ndarray


@dataclass
class Spill:
    """One file of runs. A copy sent to another process reads it from the shared file system."""

    path: Path
    runs: list[_Run] = field(default_factory=list, repr=False)  # Dask would print them to name a task.
    count: int = 0

    def append(self, found: np.ndarray, offsets: np.ndarray = ONE_DAY) -> None:
        """Write records. Those of one account keep their order."""
        if not len(found):
            return
        buckets = found["account"] >> _BUCKET_BITS
        lowest = int(buckets.min())
        found, bounds = grouped(found, buckets - lowest)
        with self.path.open("ab") as file:
            self.runs.append(_Run(file.tell(), range(lowest, lowest + len(bounds) - 1), found.dtype, offsets))
            file.write(bounds.data)
            file.write(as_words(found).data)
        self.count += len(found)

    def read(self, accounts: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each run's records of whole buckets of accounts, with the offsets of their days."""
        if not self.runs:
            return
        with self.path.open("rb") as file:
            for run in self.runs:
                low = max(accounts.start // BUCKET - run.buckets.start, 0)
                high = min(-(-accounts.stop // BUCKET) - run.buckets.start, len(run.buckets))
                if low >= high:
                    continue
                file.seek(run.position + low * _BOUND.itemsize)
                bounds = np.frombuffer(file.read((high - low + 1) * _BOUND.itemsize), _BOUND)
                found = np.empty(bounds[-1] - bounds[0], run.dtype)
                if not len(found):
                    continue
                file.seek(
                    run.position + (len(run.buckets) + 1) * _BOUND.itemsize + bounds[0] * found.itemsize
                )
                if file.readinto(as_words(found).data) != found.nbytes:
                    raise OSError(f"The scratch file {self.path} is cut short.")
                yield found, run.offsets


def grouped(found: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Records in stable order of small keys from 0, and where each key starts and the last one ends."""
    size = int(keys.max()) + 2
    if (keys[1:] >= keys[:-1]).all():
        return found, np.searchsorted(keys, np.arange(size, dtype=keys.dtype))
    # The kernel moves the two usual kinds of record itself. For each other size it would be compiled anew.
    usual = found.dtype in (ENTRY, close_record())
    items = found if usual else np.arange(len(found))
    out, bounds = np.empty_like(items), np.zeros(size + 1, _BOUND)
    placing.group(items, keys, bounds, out)
    return out if usual else found.take(out), bounds[:-1]
