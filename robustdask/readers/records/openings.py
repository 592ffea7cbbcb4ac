"""Opening balances as entries of a ledger that lists no balance."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import counted, listed
from robustdask.readers.kernels.ledger import OPENING
from robustdask.readers.layouts.openings import UNDATED
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.records.collection import Collection
from robustdask.readers.records.reader import RecordReader
from robustdask.readers.spill import ENTRY, origins_of


def add_openings(collection: Collection, openings: float | list[Plan]) -> None:
    """Add each account's balance before its first transaction, dated on the ledger's first day by default."""
    n_accounts, start = collection.accounts.count, collection.first_day()
    if isinstance(openings, float):
        entries = _for_everyone(collection, openings, start)
    else:
        entries = np.concatenate(
            [np.zeros(0, ENTRY), *(one for plan in openings for one in _entries(plan, collection, start))]
        )
    entries["role"], given = OPENING, entries["account"]
    for row in np.flatnonzero(pd.Index(given).duplicated())[:1]:
        raise InputError(
            f"{collection.place(entries['origin'][row])}: account {collection.account(given[row])} has a "
            "second opening balance."
        )
    if not (given < n_accounts).any():
        raise InputError(
            "None of the ledger's accounts has an opening balance. Its accounts are "
            f"{listed(collection.accounts.texts()[: min(n_accounts, 3)].to_pylist())} and so on."
        )
    collection.entries.append(entries)
    collection.report.say("Opening", f"balances of {counted(len(given), 'account')}")


def _for_everyone(collection: Collection, balance: float, start: int) -> np.ndarray:
    count = collection.accounts.count
    if not np.isfinite(balance):
        raise InputError(f"--opening must be a finite number, not {balance}.")
    if count > 1 and balance != 0:
        raise InputError(
            f"One opening balance was given for {count:,} accounts. Give --opening a file with an account "
            "and a balance in each row."
        )
    entries = np.zeros(count, ENTRY)
    entries["account"], entries["day"], entries["value"] = np.arange(count), start, balance
    entries["origin"] = origins_of(0, np.zeros(count, np.int64))
    return entries


def _entries(plan: Plan, collection: Collection, start: int) -> Iterator[np.ndarray]:
    layout = plan.layout
    reader = RecordReader(plan, len(collection.tables))
    collection.tables.append(layout.table)
    for piece in layout.table.batches(layout.wanted):
        found = reader.read(piece())
        collection.report.skipped.merge(found.skipped)
        entries = np.zeros(found.rows_used, ENTRY)
        for name in ("day", "origin", "value"):
            entries[name] = found.array[name].ravel()
        if UNDATED in layout.table.names:
            entries["day"] = start
        entries["account"] = collection.accounts.codes(found.ids)
        yield entries[~np.isnan(entries["value"])]
