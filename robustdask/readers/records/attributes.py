"""Gather each account's attributes, from the spare columns of its rows or from a table of accounts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import counted, listed, quoted
from robustdask.readers.cells import strings
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.layouts.attributes import is_attribute_name
from robustdask.readers.layouts.columns import by_name
from robustdask.readers.limits import MAX_ATTRIBUTE_VALUES, MAX_ID_BYTES
from robustdask.readers.records.id_checks import as_ids
from robustdask.readers.records.numbering import Numbering
from robustdask.readers.tables.table import Table
from robustdask.store.attributes import attribute_name

_NONE = -1


class Latest:
    """For each account, the value that a column had on the latest day. An empty cell says nothing.

    Unless it ``follows_days``, the value is the first, and a change is only reported.
    """

    def __init__(self, *, follows_days: bool = False) -> None:
        self._follows_days = follows_days
        self.values, self._codes, self._days = Numbering(), np.empty(0, np.int32), np.empty(0, np.int32)

    def add(self, accounts: np.ndarray, days: np.ndarray, cells: pa.Array) -> tuple[int, str] | None:
        """Take in some rows. Returns one that differs from another of its account, and that other value."""
        filled = np.diff(strings.buffers(cells)[0]) > 0
        if not filled.all():
            rows = np.flatnonzero(filled)
            clash = self.add(accounts[rows], days[rows], cells.take(rows)) if len(rows) else None
            return clash and (int(rows[clash[0]]), clash[1])
        if not len(cells):
            return None
        accounts = accounts.astype(np.intp)
        codes = (
            np.full(len(cells), self.values.codes(cells[:1])[0])
            if strings.is_constant(cells)
            else self.values.codes(cells)
        )
        self._reserve(int(accounts.max()) + 1)
        known = self._codes[accounts]
        if (new := np.flatnonzero(known == _NONE)[::-1]).size:
            self._codes[accounts[new]] = codes[new]
            known = self._codes[accounts]
        if self._follows_days:
            np.maximum.at(self._days, accounts, np.ascontiguousarray(days))
        if (known == codes).all():
            return None
        row, latest = int(np.argmax(known != codes)), days == self._days[accounts]
        self._codes[accounts[latest]] = codes[latest]
        return row, self.values.texts()[int(known[row])].as_py()

    def _reserve(self, count: int) -> None:
        if count > len(self._codes):
            self._codes = np.pad(self._codes, (0, count), constant_values=_NONE)
            self._days = np.pad(self._days, (0, count), constant_values=np.iinfo(np.int32).min)

    def texts(self, count: int) -> np.ndarray:
        """The value of each of ``count`` accounts, which is empty for those that have none."""
        self._reserve(count)
        return np.asarray(np.array([*self.values.texts().to_pylist(), ""], object)[self._codes[:count]])


class Attributes:
    """The columns that have so far been attributes, by header."""

    def __init__(self) -> None:
        self._columns: dict[str, Latest | None] = {}

    def add(self, accounts: np.ndarray, days: np.ndarray, columns: dict[str, pa.Array]) -> None:
        """Take in some rows. A column with no telling name is dropped once it changes or grows too large."""
        for header, cells in columns.items():
            if (
                column := self._columns.setdefault(header, Latest(follows_days=is_attribute_name(header)))
            ) is not None:
                changed = column.add(accounts, days, cells) is not None
                is_large = column.values.count > MAX_ATTRIBUTE_VALUES
                if _longest(cells) > MAX_ID_BYTES or (
                    (changed or is_large) and not is_attribute_name(header)
                ):
                    self._columns[header] = None

    @property
    def headers(self) -> list[str]:
        """The headers of the columns that were kept."""
        return [
            header for header, column in self._columns.items() if column is not None and column.values.count
        ]

    def texts(self, count: int) -> dict[str, np.ndarray]:
        """The attributes of ``count`` accounts, by name."""
        kept = [(header, self._columns[header]) for header in self.headers]
        return {attribute_name(header): column.texts(count) for header, column in reversed(kept) if column}


def _longest(cells: pa.Array) -> int:
    return int(np.diff(strings.buffers(cells)[0]).max(initial=0))


def from_tables(
    tables: Iterable[Table], ids: pd.Index, id_name: str | None, report: Report
) -> dict[str, np.ndarray]:
    """The attributes of ``ids`` in tables that have a row for each account. Every other column is one."""
    found: dict[str, Latest] = {}
    listed_accounts, strangers = np.zeros(len(ids), bool), 0
    for table in tables:
        account, others = _columns(table, id_name)
        for piece in table.batches([account, *others]):
            batch = piece()
            if batch.widths is not None and (rows := np.flatnonzero(batch.widths > table.width)).size:
                raise InputError(
                    f"{table.place(batch.lines[rows[0]])}: the row has more fields than the header."
                )
            given = as_ids(batch.columns[account], table, account)
            accounts = ids.get_indexer(pd.Index(given.to_pandas()))
            known = np.flatnonzero(accounts >= 0)
            listed_accounts[accounts[known]] = True
            strangers += int(np.count_nonzero(np.diff(strings.buffers(given)[0]))) - len(known)
            for column in others:
                cells = strings.trimmed(strings.as_text(batch.columns[column])).take(known)
                if _longest(cells) > MAX_ID_BYTES:
                    raise InputError(
                        f"{table.name}: a value in column {table.label(column)} is longer than the limit "
                        f"of {MAX_ID_BYTES} bytes."
                    )
                latest = found.setdefault(attribute_name(table.names[column]), Latest())
                if clash := latest.add(accounts[known], np.zeros(len(known), np.int32), cells):
                    row = known[clash[0]]
                    raise InputError(
                        f"{table.place(batch.lines[row])}: account {quoted(given[row])} has "
                        f"{quoted(cells[clash[0]])} in column {table.label(column)}, and "
                        f"{quoted(clash[1])} in another row. Keep one of them."
                    )
    if not listed_accounts.any():
        raise InputError(
            f"--attributes lists none of the accounts, which are {listed([*ids[:3]])} and so on."
        )
    if missing := int((~listed_accounts).sum()):
        report.warn(
            Concern.ATTRIBUTES, f"--attributes has no row for {missing:,} of {counted(len(ids), 'account')}."
        )
    report.skipped.add("with attributes of accounts that have no balance here", strangers)
    return {name: latest.texts(len(ids)) for name, latest in found.items()}


def _columns(table: Table, id_name: str | None) -> tuple[int, list[int]]:
    columns = range(len(table.names))
    account = table.names.index(id_name) if id_name in table.names else by_name(table, "id", columns)
    others = [column for column in columns if column != account and table.names[column]]
    if account is None or not others:
        raise InputError(
            f'{table.name}: attributes need a column "account" and at least one more. It has '
            f"{listed(table.names)}."
        )
    return account, others
