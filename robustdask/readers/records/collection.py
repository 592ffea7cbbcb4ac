"""Stream every table once: number its accounts and spill its records."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask import execution
from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.date_columns import FIRST_DAY, LAST_DAY
from robustdask.readers.ingest_report import Report
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.limits import MAX_TYPES
from robustdask.readers.parallel import in_order
from robustdask.readers.records import id_checks
from robustdask.readers.records.attributes import Attributes, Latest
from robustdask.readers.records.describe import describe
from robustdask.readers.records.details import DetailSpill
from robustdask.readers.records.numbering import Numbering
from robustdask.readers.records.reader import RecordReader, Records
from robustdask.readers.spill import ENTRY, ONE_DAY, Spill, line_of, table_of
from robustdask.readers.statements.statement import WITH_CURRENCY
from robustdask.readers.tables.table import Batch, Remarks, Table


class Collection:
    """All that was read: ``closes`` are final, and ``entries`` have yet to be reduced to closes."""

    def __init__(self, scratch: Path, report: Report) -> None:
        self.report = report
        self.tables: list[Table] = []
        self.accounts, self.kinds = Numbering(), Numbering()
        self.closes, self.entries = Spill(scratch / "closes"), Spill(scratch / "entries")
        self.details = DetailSpill(scratch / "details")
        self.attributes, self.currencies, self.remarks = Attributes(), Latest(), Remarks()
        # For each day that can be read, whether any account has a close on it.
        self.listed = np.zeros(LAST_DAY - FIRST_DAY + 1, bool)

    def read(self, readers: list[RecordReader]) -> None:
        """Read tables, with threads parsing ahead while this one files the results in order."""
        for reader in readers:
            self.tables.append(reader.table)
            self.report.skipped.add("above the header", len(reader.table.titles), reader.table.name)

        def jobs() -> Iterator[Callable[[], tuple[Table, Records]]]:
            for reader in readers:
                for piece in reader.table.batches(reader.wanted):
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
        for reader in readers:
            if reader.plan.margins.balances:
                self._add(reader.stated())

    def _add(self, found: Records) -> None:
        self.report.rows_used += found.rows_used
        self.report.skipped.merge(found.skipped)
        if found.remarks is not None:
            self._note(found.remarks)
        if not len(found.array):
            return
        codes = self.accounts.codes(found.ids)
        found.array["account"] = codes if found.which is None else codes[found.which]
        if found.kinds is not None:
            self._number_kinds(found.array, found.kinds)
        if found.currencies is not None:
            self._check_currencies(found.array, found.currencies)
        self.attributes.add(found.array["account"], found.array["day"], found.attributes)
        if found.details:
            self.details.append(found.array, found.details)
        if found.encoding_warning:
            self.report.warn_once(found.encoding_warning)
        if found.array.dtype == ENTRY:
            self.entries.append(found.array)
        else:
            self.add_closes(found.array, found.offsets)

    def _note(self, remarks: Remarks) -> None:
        self.report.skipped.merge(remarks.skipped)
        for caution in remarks.cautions:
            self.report.warn_once(caution)
        self.remarks.statements += remarks.statements
        self.remarks.reconciled += remarks.reconciled
        self.remarks.redated += remarks.redated

    def first_day(self) -> int:
        """The day of the earliest entry."""
        return min(int(entries["day"].min()) for entries, _ in self.entries.read(range(self.accounts.count)))

    def ids(self) -> pd.Index:
        """The accounts, in order of first appearance."""
        return pd.Index(self.accounts.texts().to_pandas())

    def attribute_texts(self) -> dict[str, np.ndarray]:
        """Each account's attributes, by name."""
        found = self.attributes.texts(self.accounts.count)
        return found | (
            {"currency": self.currencies.texts(self.accounts.count)} if self.currencies.values.count else {}
        )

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
        """Refuse to mix one account's figures in several currencies."""
        if clash := self.currencies.add(found["account"], found["day"], currencies):
            row, other = clash
            origin = found["origin"][row]
            advice = (
                "If the figures are all in the account's own currency, confirm the account with --id or "
                "--no-id"
            )
            if WITH_CURRENCY in self.table(origin).names:
                advice = f"To have an account for each currency, give --id {WITH_CURRENCY}"
            raise InputError(
                f"{self.place(origin)}: account {self.account(found['account'][row])} has rows in "
                f"{quoted(other)} and in {quoted(currencies[row])}. {advice}."
            )

    def table(self, origin: int) -> Table:
        """The table that a record came from."""
        return self.tables[int(table_of(np.asarray(origin)))]

    def place(self, origin: int) -> str:
        """Where a record came from, for a message."""
        return self.table(origin).place(line_of(int(origin)))

    def account(self, code: int) -> str:
        """An account, for a message."""
        return quoted(self.accounts.texts()[int(code)])


def collect(plans: list[Plan], scratch: Path, report: Report, *, keeps_details: bool) -> Collection:
    """Read every row of the tables into files in ``scratch``."""
    collection, layouts, options = (
        Collection(scratch, report),
        [plan.layout for plan in plans],
        plans[0].options,
    )
    collection.read(
        [RecordReader(plan, number, keeps_details=keeps_details) for number, plan in enumerate(plans)]
    )
    if not report.rows_used:
        reasons = ", ".join(f"{count:,} {reason}" for reason, (count, _) in report.skipped.items())
        raise InputError(f"{layouts[0].table.name} has no rows of data. Skipped: {reasons or 'none'}.")
    describe(plans, collection.remarks, collection.attributes.headers, report)
    if collection.accounts.count == report.rows_used:
        id_checks.check_not_row_numbers(layouts[0], options)
    id_checks.warn_of_twins(collection.accounts.texts(), report)
    return collection


def _read(reader: RecordReader, piece: Callable[[], Batch]) -> tuple[Table, Records]:
    return reader.table, reader.read(piece())
