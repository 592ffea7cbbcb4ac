"""Turn a batch of cells into records, and account for every row that does not become one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import date_columns, dates, strings, vocabulary
from robustdask.readers.ingest_report import ReadWarning, SkippedRows
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR
from robustdask.readers.options import casefolded
from robustdask.readers.records import id_checks, row_kinds
from robustdask.readers.records.triage import ParsedBatch, RowFilter, Triage
from robustdask.readers.spill import ENTRY, ONE_DAY, close_dtype, encode_locations
from robustdask.readers.tables.table import Batch, ParserNotes


@dataclass
class Records:
    """One batch's records, whose accounts are still text."""

    array: np.ndarray
    ids: pa.Array
    rows_used: int
    skipped: SkippedRows
    # Each record's position in ``ids``. None if ``ids`` has one for each record.
    id_indices: np.ndarray | None = None
    offsets: np.ndarray = field(default_factory=lambda: ONE_DAY)  # As in ``Spill.append``.
    kinds: pa.Array | None = None  # The types of a ledger's rows, as a dictionary array.
    currencies: pa.Array | None = None
    attributes: dict[str, pa.Array] = field(default_factory=dict)
    details: dict[str, pa.Array] = field(default_factory=dict)  # A ledger's other columns, if they are kept.
    parser_notes: ParserNotes | None = None
    encoding_warning: ReadWarning | None = None
    ends_pending: bool = False  # The batch ends under a heading "Pending".


def _upper(cells: pa.Array) -> pa.Array:
    return pc.ascii_upper(cells) if strings.buffers(cells)[1].max(initial=0) > ord("Z") else cells


class RecordReader:
    """Reads the batches of one table. ``number`` is the table's place among all that are read."""

    def __init__(self, plan: Plan, number: int, *, keeps_details: bool = False) -> None:
        self.plan, self.layout, self.number = plan, plan.layout, number
        self.table, self.roles = plan.layout.table, plan.layout.roles
        self.triage = Triage(plan, self._not_a_date, self._not_a_number)
        self.details = row_kinds.detail_columns(plan.layout) if keeps_details else {}
        self.columns_to_read = sorted({*plan.layout.columns_to_read, *self.details.values()})

    @cached_property
    def _header_days(self) -> np.ndarray:
        """The day of each column of a wide table."""
        days = self.plan.parse_days(pa.array(self.layout.wide_columns.values(), pa.string())).day
        for (column, text), day in zip(self.layout.wide_columns.items(), days, strict=True):
            if day == date_columns.NO_DAY:
                raise InputError(
                    f"{self.table.place(self.table.header_line)}: the header {self.table.label(column)} of "
                    f"column {column + 1} {self._not_a_date(text)}."
                )
        return days

    def _not_a_date(self, text: str) -> str:
        """The end of the message for a cell that should be a date."""
        form = dates.FORM_NAMES.get(self.plan.date_form, self.plan.date_form)
        if dates.is_date(text) and self.plan.options.date_format is None:
            return f"is not spelled like the other dates, which are {form} (see --date-format)"
        return f"is not a date from {FIRST_YEAR} to {LAST_YEAR} (expected {form}; see --date-format)"

    def _not_a_number(self) -> str:
        """The end of the message for a cell that should be a number."""
        mark = self.plan.spelling.chosen["decimal"]
        return "is not a number" + (f' (the decimal mark is "{mark}"; see --decimal)' if mark else "")

    def read(self, batch: Batch) -> Records:
        """The records of one batch."""
        if not len(batch.lines):
            return Records(
                np.zeros(0, ENTRY),
                pa.array([], pa.string()),
                0,
                SkippedRows(),
                parser_notes=batch.parser_notes,
            )
        row_filter = RowFilter(self.table, batch)
        days = self.plan.parse_days(batch.columns[self.roles["date"]]) if "date" in self.roles else None
        has_date = np.ones(len(batch.lines), bool) if days is None else days.day != date_columns.NO_DAY
        parsed = ParsedBatch(batch, id_checks.ids_of(batch, self.plan), has_date, *self._parse_money(batch))
        ends_pending = self.triage.skip_non_data(parsed, row_filter)
        values = self._with_signs(batch, parsed.values, row_filter) if "sign" in self.roles else parsed.values
        if self.layout.shape is Shape.LEDGER:
            array, kinds = row_kinds.ledger_entries(batch, self.plan, values, row_filter)
        else:
            array, kinds = self._balance_records(values, days), None
        array["location"] = encode_locations(self.number, batch.lines)
        array["day"] = 0 if days is None else days.day
        if days is not None and days.second is not None:
            array["second"] = days.second

        keep = row_filter.keep
        array = array if keep.all() else np.ascontiguousarray(array[..., keep])
        records = Records(
            array, row_filter.apply(parsed.ids), int(np.count_nonzero(keep)), row_filter.skipped
        )
        records.kinds = None if kinds is None else row_filter.apply(kinds)
        records.ends_pending = ends_pending
        records.parser_notes = batch.parser_notes

        def kept_text(column: int) -> pa.Array:
            return row_filter.apply(strings.trim(strings.as_text(batch.columns[column])))

        records.currencies = _upper(kept_text(self.roles["currency"])) if "currency" in self.roles else None
        records.attributes = {
            self.table.names[column]: kept_text(column) for column in self.layout.attributes
        }
        records.details = {name: kept_text(column) for name, column in self.details.items()}
        if self.layout.shape is Shape.DAYS_ACROSS:
            records.offsets = self._header_days
        if self.layout.shape is Shape.ACCOUNTS_ACROSS:
            self._take_ids_from_header(records)
        elif "id" in self.roles and (assumed := batch.assumed_encoding):
            records.encoding_warning = id_checks.encoding_warning(
                records.ids, batch.lines[keep], self.table, assumed
            )
        return records

    def stated_balances(self) -> Records:
        """The balances that the table's margins state, as entries."""
        balances = self.plan.margins.balances
        array = np.zeros(len(balances), ENTRY)
        for name in ("day", "value", "role"):
            array[name] = [getattr(balance, name) for balance in balances]
        array["location"] = encode_locations(
            self.number, np.array([balance.line for balance in balances], np.int64)
        )
        return Records(
            array, pa.array([balance.account for balance in balances], pa.string()), 0, SkippedRows()
        )

    def _with_signs(self, batch: Batch, values: np.ndarray, row_filter: RowFilter) -> np.ndarray:
        """The numbers, with a minus on each balance that its own column marks as a debit."""
        column, debit_marks = self.roles["sign"], self.plan.options.debit_types

        def direction(mark: str) -> int:
            if debit_marks is not None and self.layout.shape is Shape.LONG:
                return -1 if mark.casefold() in casefolded(debit_marks) - {""} else 1
            return vocabulary.type_direction(mark) if mark else 1

        signs = strings.map_distinct(batch.columns[column], direction)
        for row in np.flatnonzero((signs == 0) & row_filter.keep & (np.abs(values[0]) > 0))[:1]:
            raise InputError(
                f"{self.table.place(batch.lines[row])}: {quoted(batch.cell(column, row))} in column "
                f"{self.table.label(column)} says neither debit nor credit. List the marks of overdrawn "
                "balances with --debit-types."
            )
        return np.concatenate([np.where(signs < 0, -np.abs(values[:1]), values[:1]), values[1:]])

    def _parse_money(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The columns of numbers as the rows of a matrix, and where their cells are not numbers."""
        arrays = [batch.columns[column] for column in self.layout.money_columns]
        shape = (len(arrays), len(batch.lines))
        if self.layout.wide_columns and len({array.type for array in arrays}) == 1:
            arrays = [pa.concat_arrays(arrays)]
        parts = [self.plan.parse_numbers(array) for array in arrays]
        values = (np.concatenate(parts) if len(parts) > 1 else parts[0]).reshape(shape)
        unreadable = np.isinf(values)
        return np.where(unreadable, np.nan, values) if unreadable.any() else values, unreadable

    def _balance_records(self, values: np.ndarray, days: date_columns.Days | None) -> np.ndarray:
        """Records of shape (rows,), or (accounts, rows) if each column is an account."""
        if days is None:
            records = np.empty(values.shape[1], close_dtype(len(values)))
            records["value"] = values.T
            return records
        values = values if self.layout.shape is Shape.ACCOUNTS_ACROSS else values[0]
        if days.second is None:
            records = np.empty(values.shape, close_dtype())
            records["value"][..., 0] = values
        else:
            records = np.zeros(values.shape, ENTRY)
            records["value"] = values
        return records

    def _take_ids_from_header(self, records: Records) -> None:
        """Complete the records of a table in which each column is an account."""
        records.ids = pa.array(self.layout.wide_columns.values(), pa.string())
        records.id_indices = np.repeat(np.arange(len(records.ids)), records.rows_used)
        records.array = records.array.ravel()
        if assumed := self.table.assumed_encoding:
            lines = np.full(len(records.ids), self.table.header_line)
            records.encoding_warning = id_checks.encoding_warning(records.ids, lines, self.table, assumed)
