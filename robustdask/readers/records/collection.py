"""Stream every table once: number its accounts and spill its records."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from robustdask import execution
from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.date_columns import FIRST_DAY, LAST_DAY
from robustdask.readers.cells.strings import buffers
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.layouts.spelling import spellings
from robustdask.readers.limits import MAX_TYPES
from robustdask.readers.options import ReadOptions
from robustdask.readers.parallel import in_order
from robustdask.readers.records import ids
from robustdask.readers.records.describe import describe
from robustdask.readers.records.numbering import Numbering
from robustdask.readers.records.reader import RecordReader, Records
from robustdask.readers.report import Report
from robustdask.readers.spill import ENTRY, ONE_DAY, Spill, line_of, table_of
from robustdask.readers.tables.table import Batch, Table


class Collection:
    """All that was read: ``closes`` are final, and ``entries`` have yet to be reduced to closes."""

    def __init__(self, scratch: Path, report: Report) -> None:
        self.report = report
        self.tables: list[Table] = []
        self.accounts, self.kinds = Numbering(), Numbering()
        self.closes, self.entries = Spill(scratch / "closes"), Spill(scratch / "entries")
        # For each day that can be read, whether any account has a close on it.
        self.listed = np.zeros(LAST_DAY - FIRST_DAY + 1, bool)
        self._currencies, self._currency = Numbering(), np.empty(0, np.int32)
        self._encoding_noted = False

    def read(self, readers: list[RecordReader]) -> None:
        """Read tables, with threads parsing ahead while this one files the results in order."""
        for reader in readers:
            self.tables.append(reader.table)
            self.report.skipped.add("above the header", reader.table.titles, reader.table.name)

        def jobs() -> Iterator[Callable[[], tuple[Table, Records]]]:
            for reader in readers:
                for piece in reader.table.batches(reader.layout.wanted):
                    yield partial(_read, reader, piece)

        with execution.progress_bar("Reading", None, "row") as bar, closing(in_order(jobs())) as results:
            bar.unit_scale = True
            pending_in = None
            for table, found in results:
                if pending_in is table:
                    raise InputError(
                        f'{table.name}: the rows under the heading "Pending" go on too far to be pending. '
                        "Remove the heading, or the rows."
                    )
                pending_in = table if found.still_pending else None
                self._add(found)
                bar.update(found.rows_used)

    def _add(self, found: Records) -> None:
        self.report.rows_used += found.rows_used
        self.report.skipped.merge(found.skipped)
        if not found.rows_used:
            return
        codes = self.accounts.codes(found.ids)
        found.array["account"] = codes if found.which is None else codes[found.which]
        if found.kinds is not None:
            self._number_kinds(found.array, found.kinds)
        if found.currencies is not None:
            self._check_currencies(found.array, found.currencies)
        if found.encoding_warning and not self._encoding_noted:
            self._encoding_noted = True
            self.report.warnings.append(found.encoding_warning)
        if found.array.dtype == ENTRY:
            self.entries.append(found.array)
        else:
            self.add_closes(found.array, found.offsets)

    def add_closes(self, found: np.ndarray, offsets: np.ndarray = ONE_DAY) -> None:
        """File closing balances, whose days lie at ``offsets`` from each record's own."""
        days = found["day"] + offsets[0] if len(offsets) == 1 else offsets
        self.listed[days - FIRST_DAY] = True
        self.closes.append(found, offsets)

    def _number_kinds(self, found: np.ndarray, kinds: pa.DictionaryArray) -> None:
        which = kinds.indices.to_numpy()
        used = np.bincount(which) > 0  # A type that only skipped rows have is no type.
        codes = np.zeros(len(used), np.int32)
        codes[used] = self.kinds.codes(kinds.dictionary.take(np.flatnonzero(used)))
        found["kind"] = codes[which]
        if self.kinds.count > MAX_TYPES:
            raise InputError(
                f"{self.place(found['origin'][0])}: the type column has over {MAX_TYPES:,} values. Name the "
                "column that tells debits from credits with --type."
            )

    def _check_currencies(self, found: np.ndarray, currencies: pa.Array) -> None:
        """Refuse to add up one account's amounts in several currencies."""
        codes = self._currencies.codes(currencies)
        given = np.flatnonzero(np.diff(buffers(currencies)[0]))
        accounts, codes = found["account"][given], codes[given]
        self._currency = np.pad(
            self._currency, (0, self.accounts.count - len(self._currency)), constant_values=-1
        )
        new = self._currency[accounts] < 0
        self._currency[accounts[new][::-1]] = codes[new][::-1]
        for row in np.flatnonzero(self._currency[accounts] != codes)[:1]:
            one, other = self._currencies.texts().take([self._currency[accounts[row]], codes[row]])
            raise InputError(
                f"{self.place(found['origin'][given[row]])}: account {self.account(accounts[row])} has rows "
                f"in {quoted(one)} and in {quoted(other)}. If the amounts are all in the account's own "
                "currency, confirm the account with --id or --no-id."
            )

    def table(self, origin: int) -> Table:
        """The table that a record came from."""
        return self.tables[int(table_of(np.asarray(origin)))]

    def place(self, origin: int) -> str:
        """Where a record came from, for a message."""
        return self.table(origin).place(line_of(origin))

    def account(self, code: int) -> str:
        """An account, for a message."""
        return quoted(self.accounts.texts()[int(code)])


def collect(layouts: list[Layout], options: ReadOptions, scratch: Path, report: Report) -> Collection:
    """Read every row of the tables into files in ``scratch``."""
    readers = [
        RecordReader(layout, spelling, options, number)
        for number, (layout, spelling) in enumerate(zip(layouts, spellings(layouts, options), strict=True))
    ]
    collection = Collection(scratch, report)
    collection.read(readers)
    if not report.rows_used:
        reasons = ", ".join(f"{count:,} {reason}" for reason, (count, _) in report.skipped.items())
        raise InputError(f"{layouts[0].table.name} has no rows of data. Skipped: {reasons}.")
    describe(readers, report)
    if collection.accounts.count == report.rows_used:
        ids.check_not_row_numbers(layouts[0], options)
    ids.warn_of_twins(collection.accounts.texts(), report)
    return collection


def _read(reader: RecordReader, piece: Callable[[], Batch]) -> tuple[Table, Records]:
    return reader.table, reader.read(piece())
