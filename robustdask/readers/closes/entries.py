"""Entries in order of account, day and time, some accounts at a time."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import TypeVar

import numpy as np

from robustdask.readers.parallel import run_with_progress
from robustdask.readers.records.collection import Collection
from robustdask.readers.spill import BUCKET_SIZE, ENTRY, as_words, close_dtype, group_records

T = TypeVar("T")

# Fewer entries at once suit the processor's cache. But each job reads a part of every run of the spill, so
# with many runs a job takes twice as many.
_ENTRIES_AT_ONCE, _MANY_RUNS = 2**17, 128
# One counting sort by account and day beats two sorts while it has at most this many keys for each entry.
_CELLS_PER_ENTRY = 4


def map_account_ranges(
    collection: Collection, work: Callable[[np.ndarray], T], label: str, *, may_stop_early: bool = False
) -> Generator[T, None, None]:
    """Apply ``work`` to the entries of some accounts at a time, sorted by account, day and time.

    If the caller ``may_stop_early``, the first accounts are done alone, so no thread works ahead in vain.
    """
    n_accounts, spill = collection.accounts.count, collection.entries
    entries_at_once = _ENTRIES_AT_ONCE * (2 if len(spill.runs) > _MANY_RUNS else 1)
    accounts_at_once = max(n_accounts * entries_at_once // spill.count // BUCKET_SIZE, 1) * BUCKET_SIZE

    def job(accounts: range) -> list[T]:
        parts = [as_words(part) for part, _ in spill.read(accounts)]
        if not parts:
            return []
        return [work(_sort_entries(np.concatenate(parts).view(ENTRY).ravel()))]

    jobs = [
        partial(job, range(start, start + accounts_at_once))
        for start in range(0, n_accounts, accounts_at_once)
    ]
    if may_stop_early and len(jobs) > 1:
        yield from jobs.pop(0)()
    with closing(run_with_progress(jobs, label)) as results:
        for result in results:
            yield from result


def _sort_entries(entries: np.ndarray) -> np.ndarray:
    if entries["second"].any():
        entries = entries.take(np.argsort(entries["second"], kind="stable"))
    account, day = (column - column.min() for column in (entries["account"].copy(), entries["day"].copy()))
    n_days = int(day.max()) + 1
    if (int(account.max()) + 1) * n_days <= _CELLS_PER_ENTRY * min(len(entries), 2 * _ENTRIES_AT_ONCE):
        return group_records(entries, account * n_days + day)[0]
    entries = group_records(entries, day)[0]
    return group_records(entries, entries["account"] - entries["account"].min())[0]


def as_closes(entries: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The records of closes for some ``rows`` of the entries. ``values`` has a balance for every entry."""
    closes = np.empty(len(rows), close_dtype())
    # Both kinds of record start with the same two words: the account with the day, and the location.
    for word in range(2):
        as_words(closes)[:, word] = as_words(entries)[:, word][rows]
    closes["value"][:, 0] = values[rows]
    return closes


def account_day_numbers(entries: np.ndarray) -> np.ndarray:
    """For each of some sorted entries, the number of its pair of account and day, counted from 0."""
    return np.concatenate([[0], np.cumsum(np.diff(as_words(entries)[:, 0]) != 0)])


def close_by_time(collection: Collection) -> None:
    """Of balances that have a time of day, keep each day's latest."""

    def latest_of_each_day(entries: np.ndarray) -> tuple[np.ndarray, int]:
        numbers = account_day_numbers(entries)
        time = np.where(np.isnan(entries["value"]), -1.0, entries["second"])
        latest_times = np.maximum.reduceat(time, np.flatnonzero(np.diff(numbers, prepend=-1)))
        rows = np.flatnonzero(time == latest_times[numbers])  # Ties stay, so that a disagreement is found.
        return as_closes(entries, rows, entries["value"]), len(entries) - len(rows)

    for closes, n_earlier in map_account_ranges(collection, latest_of_each_day, "Closing days"):
        collection.add_closes(closes)
        collection.report.move_to_skipped("followed by a later balance on the same day", n_earlier)
