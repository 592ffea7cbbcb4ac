"""Entries in order of account, day and time, some accounts at a time."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import TypeVar

import numpy as np

from robustdask.readers.parallel import with_progress
from robustdask.readers.records.collection import Collection
from robustdask.readers.spill import BUCKET, ENTRY, as_words, close_record, grouped

T = TypeVar("T")

_ENTRIES_AT_ONCE = 2**18
_CELLS_PER_ENTRY = 4  # Up to here, one counting sort over account-days is quicker than two.


def over_accounts(
    collection: Collection, work: Callable[[np.ndarray], T], label: str
) -> Generator[T, None, None]:
    """Apply ``work`` to the entries of some accounts at a time, sorted by account, day and time."""
    total, spill = collection.accounts.count, collection.entries
    size = max(total * _ENTRIES_AT_ONCE // spill.count // BUCKET, 1) * BUCKET

    def job(accounts: range) -> list[T]:
        parts = [as_words(part) for part, _ in spill.read(accounts)]
        if not parts:
            return []
        return [work(_sorted(np.concatenate(parts).view(ENTRY).ravel()))]

    jobs = [partial(job, range(start, start + size)) for start in range(0, total, size)]
    with closing(with_progress(jobs, label)) as results:
        for result in results:
            yield from result


def _sorted(entries: np.ndarray) -> np.ndarray:
    if entries["second"].any():
        entries = entries.take(np.argsort(entries["second"], kind="stable"))
    account, day = (column - column.min() for column in (entries["account"].copy(), entries["day"].copy()))
    n_days = int(day.max()) + 1
    if (int(account.max()) + 1) * n_days <= _CELLS_PER_ENTRY * min(len(entries), _ENTRIES_AT_ONCE):
        return grouped(entries, account * n_days + day)[0]
    entries = grouped(entries, day)[0]
    return grouped(entries, entries["account"] - entries["account"].min())[0]


def as_closes(entries: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Some entries as records of closes, with their ``values``."""
    closes = np.empty(len(rows), close_record())
    for name in ("account", "day", "origin"):
        closes[name] = entries[name][rows]
    closes["value"][:, 0] = values[rows]
    return closes


def day_numbers(entries: np.ndarray) -> np.ndarray:
    """For each entry, the number of its account-day, counted from 0."""
    return np.concatenate([[0], np.cumsum(np.diff(as_words(entries)[:, 0]) != 0)])


def close_by_time(collection: Collection) -> None:
    """Of balances that have a time of day, keep each day's latest."""

    def latest(entries: np.ndarray) -> tuple[np.ndarray, int]:
        numbers = day_numbers(entries)
        time = np.where(np.isnan(entries["value"]), -1.0, entries["second"])
        last = np.maximum.reduceat(time, np.flatnonzero(np.diff(numbers, prepend=-1)))
        rows = np.flatnonzero(time == last[numbers])  # Ties stay, so that a disagreement is found.
        return as_closes(entries, rows, entries["value"]), len(entries) - len(rows)

    for closes, earlier in over_accounts(collection, latest, "Closing days"):
        collection.add_closes(closes)
        collection.report.discount("followed by a later balance on the same day", earlier)
