"""Opening balances as entries of a ledger that lists no balance."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import counted, listed
from robustdask.readers.kernels.ledger import OPENING
from robustdask.readers.layouts.openings import UNDATED_COLUMN
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.records.collection import Collection
from robustdask.readers.records.reader import RecordReader
from robustdask.readers.spill import ENTRY, encode_locations


def add_openings(collection: Collection, openings: float | list[Plan]) -> None:
    """Add each account's balance before its first transaction, dated on the ledger's first day by default."""
    n_accounts, first_day = collection.accounts.count, collection.first_day()
    if isinstance(openings, float):
        entries = _entries_from_number(collection, openings, first_day)
    else:
        entries = np.concatenate(
            [
                np.zeros(0, ENTRY),
                *(part for plan in openings for part in _entries_from_table(plan, collection, first_day)),
            ]
        )
    entries["role"], accounts = OPENING, entries["account"]
    for row in np.flatnonzero(pd.Index(accounts).duplicated())[:1]:
        raise InputError(
            f"{collection.place(entries['location'][row])}: account {collection.quoted_id(accounts[row])} "
            "has a second opening balance."
        )
    if not (accounts < n_accounts).any():
        raise InputError(
            "None of the ledger's accounts has an opening balance. Its accounts are "
            f"{listed(collection.accounts.texts()[: min(n_accounts, 3)].to_pylist())} and so on."
        )
    collection.entries.append(entries)
    collection.report.add_fact("Opening", f"balances of {counted(len(accounts), 'account')}")


def _entries_from_number(collection: Collection, balance: float, first_day: int) -> np.ndarray:
    count = collection.accounts.count
    if not np.isfinite(balance):
        raise InputError(f"--opening must be a finite number, not {balance}.")
    if count > 1 and balance != 0:
        raise InputError(
            f"One opening balance was given for {count:,} accounts. Give --opening a file with an account "
            "and a balance in each row."
        )
    entries = np.zeros(count, ENTRY)
    entries["account"], entries["day"], entries["value"] = np.arange(count), first_day, balance
    entries["location"] = encode_locations(0, np.zeros(count, np.int64))
    return entries


def _entries_from_table(plan: Plan, collection: Collection, first_day: int) -> Iterator[np.ndarray]:
    layout = plan.layout
    reader = RecordReader(plan, len(collection.tables))
    collection.tables.append(layout.table)
    for load_batch in layout.table.batch_loaders(layout.columns_to_read):
        records = reader.read(load_batch())
        collection.report.skipped.merge(records.skipped)
        entries = np.zeros(records.rows_used, ENTRY)
        for name in ("day", "location", "value"):
            entries[name] = records.array[name].ravel()
        if UNDATED_COLUMN in layout.table.names:
            entries["day"] = first_day
        entries["account"] = collection.accounts.codes(records.ids)
        yield entries[~np.isnan(entries["value"])]
