"""Stream every table once: number its accounts and spill its records."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from robustdask import execution
from robustdask.errors import InputError
from robustdask.readers import records
from robustdask.readers.days import FIRST_DAY, LAST_DAY
from robustdask.readers.limits import MAX_TYPES
from robustdask.readers.numbering import Numbering
from robustdask.readers.parallel import in_order
from robustdask.readers.report import Report
from robustdask.readers.rows import RowReader, Rows
from robustdask.readers.spill import Spill
from robustdask.readers.strings import buffers, quoted
from robustdask.readers.table import Batch, Table


class Collection:
    """All that was read: ``closes`` are final, and ``entries`` have yet to be reduced to closes."""

    def __init__(self, scratch: Path, report: Report) -> None:
        self.report = report
        self.tables: list[Table] = []
        self.accounts, self.kinds = Numbering(), Numbering()
        self.closes, self.entries = Spill(scratch / "closes"), Spill(scratch / "entries")
        self.listed = np.zeros(LAST_DAY - FIRST_DAY + 1, bool)
        self._currencies, self._currency = Numbering(), np.empty(0, np.int32)
        self._encoding_noted = False

    def read(self, readers: list[RowReader]) -> None:
        """Read tables, with threads parsing ahead while this one files the results in order."""
        for reader in readers:
            self.tables.append(reader.table)
            self.report.skipped.add("above the header", reader.table.titles, reader.table.name)

        def jobs() -> Iterator[Callable[[], tuple[Table, Rows]]]:
            for reader in readers:
                for piece in reader.table.batches(reader.layout.wanted):
                    yield partial(_read, reader, piece)

        with execution.progress_bar("Reading", None, "row") as bar, closing(in_order(jobs())) as results:
            bar.unit_scale = True
            pending_in = None
            for table, rows in results:
                if pending_in is table:
                    raise InputError(
                        f'{table.name}: the rows under the heading "Pending" go on too far to be pending. '
                        "Remove the heading, or the rows."
                    )
                pending_in = table if rows.still_pending else None
                self.add(rows)
                bar.update(rows.used)

    def add(self, rows: Rows) -> None:
        """File one batch."""
        self.report.rows_used += rows.used
        self.report.skipped.merge(rows.skipped)
        if not rows.used:
            return
        codes = self.accounts.codes(rows.ids)
        rows.records["account"] = codes if rows.which is None else codes[rows.which]
        if rows.kinds is not None:
            self._number_kinds(rows.records, rows.kinds)
        if rows.currencies is not None:
            self._check_currencies(rows.records, rows.currencies)
        if rows.guessed_id and not self._encoding_noted:
            self._encoding_noted = True
            self.report.warnings.append(f"The account {rows.guessed_id}. If that is wrong, give --encoding.")
        if rows.records.dtype == records.ENTRY:
            self.entries.append(rows.records)
        else:
            self.add_closes(rows.records, rows.offsets)

    def add_closes(self, found: np.ndarray, offsets: np.ndarray) -> None:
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

    def place(self, origin: int) -> str:
        """Where a record came from, for a message."""
        return self.tables[int(records.table_of(np.asarray(origin)))].place(records.line_of(origin))

    def account(self, code: int) -> str:
        """An account, for a message."""
        return quoted(self.accounts.texts()[int(code)])


def _read(reader: RowReader, piece: Callable[[], Batch]) -> tuple[Table, Rows]:
    return reader.table, reader.read(piece())
