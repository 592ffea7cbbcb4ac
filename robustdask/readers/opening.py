"""Opening balances for a ledger that lists no balance: one number, a mapping, or a table."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.kernels.reading_ledger import OPENING
from robustdask.readers import numbers, records, vocabulary
from robustdask.readers.collect import Collection
from robustdask.readers.columns import by_name, mostly, one_of
from robustdask.readers.dates import iso
from robustdask.readers.formats import open_tables
from robustdask.readers.layout import Layout
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import counted
from robustdask.readers.rows import RowReader
from robustdask.readers.spelling import Spelling
from robustdask.readers.strings import listed
from robustdask.readers.table import Table


def add_openings(collection: Collection, options: ReadOptions, id_name: str | None) -> None:
    """Add each account's balance before its first transaction, dated on the ledger's first day by default."""
    everyone = range(collection.accounts.count)
    first_day = min(int(entries["day"].min()) for entries, _ in collection.entries.read(everyone))
    plain = ReadOptions(encoding=options.encoding, decimal=options.decimal, date_format=options.date_format)
    added = []
    for table in open_tables(_as_source(options.opening, collection), plain, []):
        layout = _layout(table, first_day, id_name)
        told = plain if not layout.table.constants else replace(plain, date_format=None)
        reader = RowReader(layout, Spelling([layout], told), told, len(collection.tables))
        collection.tables.append(layout.table)
        for piece in layout.table.batches(layout.wanted):
            rows = reader.read(piece())
            collection.report.skipped.merge(rows.skipped)
            entries = np.zeros(rows.used, records.ENTRY)
            for name in ("day", "origin", "value"):
                entries[name] = rows.records[name].ravel()
            entries["account"], entries["role"] = collection.accounts.codes(rows.ids), OPENING
            added.append(entries[~np.isnan(entries["value"])])
    entries = np.concatenate(added) if added else np.zeros(0, records.ENTRY)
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


def _layout(table: Table, first_day: int, id_name: str | None) -> Layout:
    columns = list(range(len(table.names)))
    account = table.names.index(id_name) if id_name in table.names else by_name(table, "id", columns)
    date = by_name(table, "date", columns)
    numeric = [c for c in columns if c not in (account, date) and mostly(table, c, numbers.looks_numeric)]
    named = [column for column in numeric if vocabulary.is_opening(table.names[column])]
    value = named[0] if len(named) == 1 else by_name(table, "value", numeric)
    value = one_of(table, numeric, "value") if value is None and len(numeric) == 1 else value
    if account is None or value is None:
        raise InputError(
            f'{table.name}: opening balances need the columns "account" and "balance". '
            f"It has {listed(table.names)}."
        )
    if date is None:
        table, date = table.with_constant("first day", iso(first_day)), len(columns)
    return Layout(table, "long", {"id": account, "date": date, "value": value})
