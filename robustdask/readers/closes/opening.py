"""Opening balances for a ledger that lists no balance: one number, a mapping, or a table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.kernels.reading_ledger import OPENING
from robustdask.phrases import counted, listed
from robustdask.readers.cells import numbers, vocabulary
from robustdask.readers.cells.dates import iso
from robustdask.readers.closes.entries import first_day
from robustdask.readers.layouts.columns import by_name, mostly
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.spelling import Spelling
from robustdask.readers.options import ReadOptions
from robustdask.readers.records.collection import Collection
from robustdask.readers.records.reader import RecordReader
from robustdask.readers.spill import ENTRY
from robustdask.readers.tables.formats import open_tables
from robustdask.readers.tables.table import Table


def add_openings(collection: Collection, ledger: Layout, options: ReadOptions) -> None:
    """Add each account's balance before its first transaction, dated on the ledger's first day by default."""
    id_name = ledger.table.names[ledger.roles["id"]] if "id" in ledger.roles else None
    everyone, start = range(collection.accounts.count), first_day(collection)
    plain = ReadOptions(encoding=options.encoding, decimal=options.decimal, date_format=options.date_format)
    added = [np.zeros(0, ENTRY)]
    for table in open_tables(_as_source(options.opening, collection), plain, collection.report):
        added += _entries(_layout(table, start, id_name), plain, collection)
    entries = np.concatenate(added)
    given = entries["account"]
    for row in np.flatnonzero(pd.Index(given).duplicated())[:1]:
        raise InputError(
            f"{collection.place(entries['origin'][row])}: account {collection.account(given[row])} has a "
            "second opening balance."
        )
    if not (given < len(everyone)).any():
        raise InputError(
            "None of the ledger's accounts has an opening balance. Its accounts are "
            f"{listed(collection.accounts.texts()[: min(len(everyone), 3)].to_pylist())} and so on."
        )
    collection.entries.append(entries)
    collection.report.say("Opening", f"balances of {counted(len(given), 'account')}")


def _entries(layout: Layout, options: ReadOptions, collection: Collection) -> Iterator[np.ndarray]:
    if layout.table.constants:  # The date is then not one that the user wrote.
        options = replace(options, date_format=None)
    reader = RecordReader(layout, Spelling([layout], options), options, len(collection.tables))
    collection.tables.append(layout.table)
    for piece in layout.table.batches(layout.wanted):
        found = reader.read(piece())
        collection.report.skipped.merge(found.skipped)
        entries = np.zeros(found.rows_used, ENTRY)
        for name in ("day", "origin", "value"):
            entries[name] = found.array[name].ravel()
        entries["account"], entries["role"] = collection.accounts.codes(found.ids), OPENING
        yield entries[~np.isnan(entries["value"])]


def _as_source(opening: Any, collection: Collection) -> Any:
    if isinstance(opening, str) and numbers.looks_numeric(opening) and not Path(opening).exists():
        try:
            opening = float(opening)
        except ValueError:
            raise InputError(f"Write --opening as a plain number, such as 1234.56, not {opening}.") from None
    if isinstance(opening, Real):
        if collection.accounts.count > 1 and opening != 0:
            raise InputError(
                f"One opening balance was given for {collection.accounts.count:,} accounts. Give --opening "
                "a file with an account and a balance in each row."
            )
        opening = pd.Series(float(opening), collection.accounts.texts().to_pandas())
    if isinstance(opening, Mapping):
        opening = pd.Series(opening)
    if isinstance(opening, pd.Series):
        return pd.DataFrame({"account": opening.index, "balance": opening.to_numpy()})
    return opening


def _layout(table: Table, start: int, id_name: str | None) -> Layout:
    columns = list(range(len(table.names)))
    account = table.names.index(id_name) if id_name in table.names else by_name(table, "id", columns)
    date = by_name(table, "date", columns)
    numeric = [c for c in columns if c not in (account, date) and mostly(table, c, numbers.looks_numeric)]
    named = [column for column in numeric if vocabulary.is_opening(table.names[column])]
    value = named[0] if len(named) == 1 else by_name(table, "value", numeric)
    value = numeric[0] if len(numeric) == 1 else value
    if account is None or value is None:
        raise InputError(
            f'{table.name}: opening balances need the columns "account" and "balance". '
            f"It has {listed(table.names)}."
        )
    if date is None:
        table, date = table.with_constant("first day", iso(start)), len(columns)
    return Layout.of(table, Shape.LONG, {"id": account, "date": date, "value": value})
