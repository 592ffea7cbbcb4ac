"""Turn a batch of cells into records, and account for every row that does not become one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import date_columns, dates, numbers, strings
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.spelling import Spelling
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR
from robustdask.readers.options import ReadOptions
from robustdask.readers.records import ids, transactions
from robustdask.readers.records.triage import Parsed, Sieve, Triage
from robustdask.readers.report import Skipped
from robustdask.readers.spill import ENTRY, ONE_DAY, close_record, origins_of
from robustdask.readers.tables.table import Batch


@dataclass
class Records:
    """One batch's records, whose accounts are still text."""

    array: np.ndarray
    ids: pa.Array
    rows_used: int
    skipped: Skipped
    which: np.ndarray | None = None  # Each record's position in ``ids``, if that is not its own.
    offsets: np.ndarray = field(default_factory=lambda: ONE_DAY)
    kinds: pa.Array | None = None
    currencies: pa.Array | None = None
    encoding_warning: str | None = None
    still_pending: bool = False  # The batch ends under a heading "Pending".


class RecordReader:
    """Reads the batches of one table. ``number`` is the table's place among all that are read."""

    def __init__(self, layout: Layout, spelling: Spelling, options: ReadOptions, number: int) -> None:
        self.layout, self.spelling, self.options, self.number = layout, spelling, options, number
        self.table, self.roles = layout.table, layout.roles
        self.triage = Triage(layout, options, self._not_a_date, self._not_a_number)

    @cached_property
    def date_form(self) -> str:
        """The one form that the table's dates must have."""
        if self.options.date_format:
            return self.options.date_format
        sample = self.layout.first_dates
        form = date_columns.column_form(sample, self.spelling.order)
        if form == "excel" and all(dates.as_told(one, "ymd").days for one in sample):
            raise InputError(
                f"{self.table.name}: dates such as {quoted(sample[0])} could be Excel serial days, or YYMMDD "
                "without its leading zero. Give --date-format excel or --date-format ymd."
            )
        return form

    @cached_property
    def _header_days(self) -> np.ndarray:
        found = self._days(pa.array(self.layout.across.values(), pa.string())).day
        for (column, text), day in zip(self.layout.across.items(), found, strict=True):
            if day == date_columns.NO_DAY:
                raise InputError(
                    f"{self.table.place(self.table.header_line)}: the header {self.table.label(column)} of "
                    f"column {column + 1} {self._not_a_date(text)}."
                )
        return found

    def _days(self, cells: pa.Array) -> date_columns.Days:
        return date_columns.parse(cells, self.date_form, told=self.options.date_format is not None)

    def _not_a_date(self, text: str) -> str:
        form = dates.FORM_NAMES.get(self.date_form, self.date_form)
        if dates.is_date(text) and self.options.date_format is None:
            return f"is not spelled like the other dates, which are {form} (see --date-format)"
        return f"is not a date from {FIRST_YEAR} to {LAST_YEAR} (expected {form}; see --date-format)"

    def _not_a_number(self) -> str:
        mark = self.spelling.chosen["decimal"]
        return "is not a number" + (f' (the decimal mark is "{mark}"; see --decimal)' if mark else "")

    def read(self, batch: Batch) -> Records:
        """The records of one batch."""
        sieve = Sieve(self.table, batch)
        when = self._days(batch.columns[self.roles["date"]]) if "date" in self.roles else None
        dated = np.ones(len(batch.lines), bool) if when is None else when.day != date_columns.NO_DAY
        parsed = Parsed(batch, ids.ids_of(batch, self.layout, self.options), dated, *self._numbers(batch))
        still_pending = self.triage.sift(parsed, sieve)
        if self.layout.shape is Shape.LEDGER:
            array, kinds = transactions.entries(batch, self.layout, parsed.values, sieve)
        else:
            array, kinds = self._balances(parsed.values, when), None
        array["origin"] = origins_of(self.number, batch.lines)
        array["day"] = 0 if when is None else when.day
        if when is not None and when.second is not None:
            array["second"] = when.second

        keep = sieve.keep
        array = array if keep.all() else np.ascontiguousarray(array[..., keep])
        found = Records(array, sieve.kept(parsed.ids), int(np.count_nonzero(keep)), sieve.skipped)
        found.kinds, found.still_pending = None if kinds is None else sieve.kept(kinds), still_pending
        if "currency" in self.roles:
            found.currencies = sieve.kept(
                strings.trimmed(strings.as_text(batch.columns[self.roles["currency"]]))
            )
        if self.layout.shape is Shape.DAYS_ACROSS:
            found.offsets = self._header_days
        if self.layout.shape is Shape.ACCOUNTS_ACROSS:
            self._take_ids_from_header(found)
        elif "id" in self.roles and (assumed := batch.assumed_encoding):
            found.encoding_warning = ids.encoding_warning(found.ids, batch.lines[keep], self.table, assumed)
        return found

    def _numbers(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The columns of numbers as the rows of a matrix, and where their cells are not numbers."""
        arrays = [batch.columns[column] for column in self.layout.money]
        shape = (len(arrays), len(batch.lines))
        if self.layout.across and len({array.type for array in arrays}) == 1:
            arrays = [pa.concat_arrays(arrays)]
        parts = [numbers.parse(array, self.spelling.decimal) for array in arrays]
        values = (np.concatenate(parts) if len(parts) > 1 else parts[0]).reshape(shape)
        unreadable = np.isinf(values)
        return np.where(unreadable, np.nan, values) if unreadable.any() else values, unreadable

    def _balances(self, values: np.ndarray, when: date_columns.Days | None) -> np.ndarray:
        """Records of shape (rows,), or (accounts, rows) if each column is an account."""
        if when is None:
            found = np.empty(values.shape[1], close_record(len(values)))
            found["value"] = values.T
            return found
        values = values if self.layout.shape is Shape.ACCOUNTS_ACROSS else values[0]
        if when.second is None:
            found = np.empty(values.shape, close_record())
            found["value"][..., 0] = values
        else:
            found = np.zeros(values.shape, ENTRY)
            found["value"] = values
        return found

    def _take_ids_from_header(self, found: Records) -> None:
        found.ids = pa.array(self.layout.across.values(), pa.string())
        found.which, found.array = np.repeat(np.arange(len(found.ids)), found.rows_used), found.array.ravel()
        if assumed := self.table.assumed_encoding:
            lines = np.full(len(found.ids), self.table.header_line)
            found.encoding_warning = ids.encoding_warning(found.ids, lines, self.table, assumed)
