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
from robustdask.readers.layouts.columns import best_by_name
from robustdask.readers.limits import MAX_ATTRIBUTE_VALUES, MAX_ID_BYTES
from robustdask.readers.records.id_checks import as_ids
from robustdask.readers.records.numbering import Numbering
from robustdask.readers.tables.table import Table
from robustdask.store.attributes import attribute_name

_NO_VALUE = -1


class AccountValues:
    """One column's value for each account. An empty cell leaves it as it is.

    With ``follows_days``, the value of the latest day is kept. Otherwise the first one is.
    """

    def __init__(self, *, follows_days: bool = False) -> None:
        self._follows_days = follows_days
        self.values = Numbering()
        self._codes = np.empty(0, np.int32)
        self._days = np.empty(0, np.int32)

    def add(self, accounts: np.ndarray, days: np.ndarray, cells: pa.Array) -> tuple[int, str] | None:
        """Take in some rows. If one differs from its account's value, return its position and that value."""
        is_filled = np.diff(strings.buffers(cells)[0]) > 0
        if not is_filled.all():
            rows = np.flatnonzero(is_filled)
            conflict = self.add(accounts[rows], days[rows], cells.take(rows)) if len(rows) else None
            return conflict and (int(rows[conflict[0]]), conflict[1])
        if not len(cells):
            return None
        accounts = accounts.astype(np.intp)
        codes = (
            np.full(len(cells), self.values.codes(cells[:1])[0])
            if strings.is_constant(cells)
            else self.values.codes(cells)
        )
        self._reserve(int(accounts.max()) + 1)
        current_codes = self._codes[accounts]
        # The rows are reversed, so that where an account has several, its first is assigned last and stays.
        if (first_rows := np.flatnonzero(current_codes == _NO_VALUE)[::-1]).size:
            self._codes[accounts[first_rows]] = codes[first_rows]
            current_codes = self._codes[accounts]
        if self._follows_days:
            np.maximum.at(self._days, accounts, np.ascontiguousarray(days))
        if (current_codes == codes).all():
            return None
        row = int(np.argmax(current_codes != codes))
        is_latest = days == self._days[accounts]
        self._codes[accounts[is_latest]] = codes[is_latest]
        return row, self.values.texts()[int(current_codes[row])].as_py()

    def _reserve(self, count: int) -> None:
        if count > len(self._codes):
            self._codes = np.pad(self._codes, (0, count), constant_values=_NO_VALUE)
            self._days = np.pad(self._days, (0, count), constant_values=np.iinfo(np.int32).min)

    def texts(self, count: int) -> np.ndarray:
        """The value of each of ``count`` accounts, which is empty for those that have none."""
        self._reserve(count)
        return np.asarray(np.array([*self.values.texts().to_pylist(), ""], object)[self._codes[:count]])


class AttributeColumns:
    """The columns that have behaved as attributes so far, by header. One that has not is None."""

    def __init__(self) -> None:
        self._columns: dict[str, AccountValues | None] = {}

    def add(self, accounts: np.ndarray, days: np.ndarray, columns: dict[str, pa.Array]) -> None:
        """Take in some rows.

        A column without a known name is dropped once it changes or has too many values.
        """
        for header, cells in columns.items():
            has_known_name = is_attribute_name(header)
            column = self._columns.setdefault(header, AccountValues(follows_days=has_known_name))
            if column is None:
                continue
            has_changed = column.add(accounts, days, cells) is not None
            is_large = column.values.count > MAX_ATTRIBUTE_VALUES
            if _longest_bytes(cells) > MAX_ID_BYTES or ((has_changed or is_large) and not has_known_name):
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


def _longest_bytes(cells: pa.Array) -> int:
    return int(np.diff(strings.buffers(cells)[0]).max(initial=0))


def read_attribute_tables(
    tables: Iterable[Table], ids: pd.Index, id_name: str | None, report: Report
) -> dict[str, np.ndarray]:
    """The attributes of ``ids`` in tables that have a row for each account. Every other column is one."""
    values_by_name: dict[str, AccountValues] = {}
    is_listed, n_unknown_accounts = np.zeros(len(ids), bool), 0
    for table in tables:
        account, others = _account_and_other_columns(table, id_name)
        for load_batch in table.batch_loaders([account, *others]):
            batch = load_batch()
            if batch.widths is not None and (rows := np.flatnonzero(batch.widths > table.width)).size:
                raise InputError(
                    f"{table.place(batch.lines[rows[0]])}: the row has more fields than the header."
                )
            row_ids = as_ids(batch.columns[account], table, account)
            accounts = ids.get_indexer(pd.Index(row_ids.to_pandas()))
            known_rows = np.flatnonzero(accounts >= 0)
            is_listed[accounts[known_rows]] = True
            n_unknown_accounts += int(np.count_nonzero(np.diff(strings.buffers(row_ids)[0]))) - len(
                known_rows
            )
            for column in others:
                cells = strings.trim(strings.as_text(batch.columns[column])).take(known_rows)
                if _longest_bytes(cells) > MAX_ID_BYTES:
                    raise InputError(
                        f"{table.name}: a value in column {table.label(column)} is longer than the limit "
                        f"of {MAX_ID_BYTES} bytes."
                    )
                values = values_by_name.setdefault(attribute_name(table.names[column]), AccountValues())
                if conflict := values.add(accounts[known_rows], np.zeros(len(known_rows), np.int32), cells):
                    row = known_rows[conflict[0]]
                    raise InputError(
                        f"{table.place(batch.lines[row])}: account {quoted(row_ids[row])} has "
                        f"{quoted(cells[conflict[0]])} in column {table.label(column)}, and "
                        f"{quoted(conflict[1])} in another row. Keep one of them."
                    )
    if not is_listed.any():
        raise InputError(
            f"--attributes lists none of the accounts, which are {listed([*ids[:3]])} and so on."
        )
    if n_missing := int((~is_listed).sum()):
        report.warn(
            Concern.ATTRIBUTES,
            f"--attributes has no row for {n_missing:,} of {counted(len(ids), 'account')}.",
        )
    report.skipped.add("with attributes of accounts that have no balance here", n_unknown_accounts)
    return {name: values.texts(len(ids)) for name, values in values_by_name.items()}


def _account_and_other_columns(table: Table, id_name: str | None) -> tuple[int, list[int]]:
    columns = range(len(table.names))
    account = table.names.index(id_name) if id_name in table.names else best_by_name(table, "id", columns)
    others = [column for column in columns if column != account and table.names[column]]
    if account is None or not others:
        raise InputError(
            f'{table.name}: attributes need a column "account" and at least one more. It has '
            f"{listed(table.names)}."
        )
    return account, others
