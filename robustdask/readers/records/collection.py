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
from robustdask.readers.parallel import run_in_order
from robustdask.readers.records import id_checks
from robustdask.readers.records.attributes import AccountValues, AttributeColumns
from robustdask.readers.records.describe import describe_plans
from robustdask.readers.records.details import DetailSpill
from robustdask.readers.records.numbering import Numbering
from robustdask.readers.records.reader import RecordReader, Records
from robustdask.readers.spill import ENTRY, ONE_DAY, Spill, line_number_of, table_number_of
from robustdask.readers.statements.statement import ACCOUNT_CURRENCY_COLUMN
from robustdask.readers.tables.table import Batch, ParserNotes, Table


class Collection:
    """The records of all tables, and what is known about their accounts.

    Two spills hold the records: ``closes`` are final, and stage 4 has yet to reduce ``entries`` to closes.
    ``accounts`` numbers the ids, and ``kinds`` the texts of the transactions' types.
    """

    def __init__(self, scratch: Path, report: Report) -> None:
        self.report = report
        self.tables: list[Table] = []
        self.accounts, self.kinds = Numbering(), Numbering()
        self.closes = Spill(scratch / "closes")
        self.entries = Spill(scratch / "entries")
        self.details = DetailSpill(scratch / "details")
        self.attributes = AttributeColumns()
        self.currencies = AccountValues()
        self.parser_notes = ParserNotes()
        # For each day from FIRST_DAY to LAST_DAY, whether any account has a close on it.
        self.is_day_listed = np.zeros(LAST_DAY - FIRST_DAY + 1, bool)

    def read(self, readers: list[RecordReader]) -> None:
        """Read tables. Other threads parse batches ahead, while this one adds their records in order."""
        for reader in readers:
            self.tables.append(reader.table)
            self.report.skipped.add("above the header", len(reader.table.titles), reader.table.name)

        def jobs() -> Iterator[Callable[[], tuple[Table, Records]]]:
            for reader in readers:
                for load_batch in reader.table.batch_loaders(reader.columns_to_read):
                    yield partial(_read_batch, reader, load_batch)

        with execution.progress_bar("Reading", None, "row") as bar, closing(run_in_order(jobs())) as results:
            bar.unit_scale = True
            table_left_pending = None
            for table, records in results:
                if table_left_pending is table:
                    raise InputError(
                        f'{table.name}: the rows under the heading "Pending" go on too far to be pending. '
                        "Remove the heading, or the rows."
                    )
                table_left_pending = table if records.ends_pending else None
                self._add(records)
                bar.update(records.rows_used)
        for reader in readers:
            if reader.plan.margins.balances:
                self._add(reader.stated_balances())

    def _add(self, records: Records) -> None:
        """Number a batch's accounts, check it against the earlier ones, and spill it."""
        self.report.rows_used += records.rows_used
        self.report.skipped.merge(records.skipped)
        if records.parser_notes is not None:
            self._add_parser_notes(records.parser_notes)
        if not len(records.array):
            return
        codes = self.accounts.codes(records.ids)
        records.array["account"] = codes if records.id_indices is None else codes[records.id_indices]
        if records.kinds is not None:
            self._number_kinds(records.array, records.kinds)
        if records.currencies is not None:
            self._check_currencies(records.array, records.currencies)
        self.attributes.add(records.array["account"], records.array["day"], records.attributes)
        if records.details:
            self.details.append(records.array, records.details)
        if records.encoding_warning:
            self.report.warn_once(records.encoding_warning)
        if records.array.dtype == ENTRY:
            self.entries.append(records.array)
        else:
            self.add_closes(records.array, records.offsets)

    def _add_parser_notes(self, notes: ParserNotes) -> None:
        self.report.skipped.merge(notes.skipped)
        for warning in notes.warnings:
            self.report.warn_once(warning)
        self.parser_notes.statements += notes.statements
        self.parser_notes.reconciled += notes.reconciled
        self.parser_notes.redated += notes.redated

    def first_day(self) -> int:
        """The day of the earliest entry."""
        return min(int(entries["day"].min()) for entries, _ in self.entries.read(range(self.accounts.count)))

    def ids(self) -> pd.Index:
        """The accounts, in order of first appearance."""
        return pd.Index(self.accounts.texts().to_pandas())

    def attribute_texts(self) -> dict[str, np.ndarray]:
        """Each account's attributes, by name."""
        attributes = self.attributes.texts(self.accounts.count)
        return attributes | (
            {"currency": self.currencies.texts(self.accounts.count)} if self.currencies.values.count else {}
        )

    def add_closes(self, closes: np.ndarray, offsets: np.ndarray = ONE_DAY) -> None:
        """Spill closing balances, whose days lie at ``offsets`` from each record's own."""
        days = closes["day"] + offsets[0] if len(offsets) == 1 else offsets
        self.is_day_listed[days - FIRST_DAY] = True
        self.closes.append(closes, offsets)

    def _number_kinds(self, entries: np.ndarray, kinds: pa.DictionaryArray) -> None:
        indices = kinds.indices.to_numpy().astype(np.intp)
        is_used = np.bincount(indices) > 0  # A type that only skipped rows have is no type.
        codes = np.zeros(len(is_used), np.int32)
        codes[is_used] = self.kinds.codes(kinds.dictionary.take(np.flatnonzero(is_used)))
        entries["kind"] = codes.take(indices)
        if self.kinds.count > MAX_TYPES:
            raise InputError(
                f"{self.place(entries['location'][0])}: the type column has over {MAX_TYPES:,} values. "
                "Name the column that tells debits from credits with --type."
            )

    def _check_currencies(self, records: np.ndarray, currencies: pa.Array) -> None:
        """Refuse to mix one account's figures in several currencies."""
        if conflict := self.currencies.add(records["account"], records["day"], currencies):
            row, other_currency = conflict
            location = records["location"][row]
            advice = (
                "If the figures are all in the account's own currency, confirm the account with --id or "
                "--no-id"
            )
            if ACCOUNT_CURRENCY_COLUMN in self.table(location).names:
                advice = f"To have an account for each currency, give --id {ACCOUNT_CURRENCY_COLUMN}"
            raise InputError(
                f"{self.place(location)}: account {self.quoted_id(records['account'][row])} has rows in "
                f"{quoted(other_currency)} and in {quoted(currencies[row])}. {advice}."
            )

    def table(self, location: int) -> Table:
        """The table that a record came from."""
        return self.tables[int(table_number_of(np.asarray(location)))]

    def place(self, location: int) -> str:
        """Where a record came from, for a message."""
        return self.table(location).place(line_number_of(int(location)))

    def quoted_id(self, code: int) -> str:
        """An account, for a message."""
        return quoted(self.accounts.texts()[int(code)])


def collect(plans: list[Plan], scratch: Path, report: Report, *, keeps_details: bool) -> Collection:
    """Read every row of the tables into files in ``scratch``."""
    collection = Collection(scratch, report)
    layouts = [plan.layout for plan in plans]
    options = plans[0].options
    collection.read(
        [RecordReader(plan, number, keeps_details=keeps_details) for number, plan in enumerate(plans)]
    )
    if not report.rows_used:
        reasons = ", ".join(f"{count:,} {reason}" for reason, (count, _) in report.skipped.items())
        raise InputError(f"{layouts[0].table.name} has no rows of data. Skipped: {reasons or 'none'}.")
    describe_plans(
        plans, collection.parser_notes, collection.attributes.headers, report, keeps_details=keeps_details
    )
    if collection.accounts.count == report.rows_used:
        id_checks.check_not_row_numbers(layouts[0], options)
    id_checks.warn_of_lookalikes(collection.accounts.texts(), report)
    return collection


def _read_batch(reader: RecordReader, load_batch: Callable[[], Batch]) -> tuple[Table, Records]:
    return reader.table, reader.read(load_batch())
