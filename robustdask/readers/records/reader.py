"""Turn a batch of cells into records, and account for every row that does not become one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import date_columns, dates, strings, vocabulary
from robustdask.readers.ingest_report import Caution, Skipped
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR
from robustdask.readers.records import id_checks, row_kinds
from robustdask.readers.records.triage import Parsed, Sieve, Triage
from robustdask.readers.spill import ENTRY, ONE_DAY, close_record, origins_of
from robustdask.readers.tables.table import Batch, Remarks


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
    attributes: dict[str, pa.Array] = field(default_factory=dict)
    details: dict[str, pa.Array] = field(default_factory=dict)  # A ledger's other columns, if they are kept.
    remarks: Remarks | None = None
    encoding_warning: Caution | None = None
    still_pending: bool = False  # The batch ends under a heading "Pending".


def _upper(cells: pa.Array) -> pa.Array:
    return pc.ascii_upper(cells) if strings.buffers(cells)[1].max(initial=0) > ord("Z") else cells


class RecordReader:
    """Reads the batches of one table. ``number`` is the table's place among all that are read."""

    def __init__(self, plan: Plan, number: int, *, keeps_details: bool = False) -> None:
        self.plan, self.layout, self.number = plan, plan.layout, number
        self.table, self.roles = plan.layout.table, plan.layout.roles
        self.triage = Triage(plan, self._not_a_date, self._not_a_number)
        self.details = row_kinds.detail_columns(plan.layout) if keeps_details else {}
        self.wanted = sorted({*plan.layout.wanted, *self.details.values()})

    @cached_property
    def _header_days(self) -> np.ndarray:
        found = self.plan.days(pa.array(self.layout.across.values(), pa.string())).day
        for (column, text), day in zip(self.layout.across.items(), found, strict=True):
            if day == date_columns.NO_DAY:
                raise InputError(
                    f"{self.table.place(self.table.header_line)}: the header {self.table.label(column)} of "
                    f"column {column + 1} {self._not_a_date(text)}."
                )
        return found

    def _not_a_date(self, text: str) -> str:
        form = dates.FORM_NAMES.get(self.plan.date_form, self.plan.date_form)
        if dates.is_date(text) and self.plan.options.date_format is None:
            return f"is not spelled like the other dates, which are {form} (see --date-format)"
        return f"is not a date from {FIRST_YEAR} to {LAST_YEAR} (expected {form}; see --date-format)"

    def _not_a_number(self) -> str:
        mark = self.plan.spelling.chosen["decimal"]
        return "is not a number" + (f' (the decimal mark is "{mark}"; see --decimal)' if mark else "")

    def read(self, batch: Batch) -> Records:
        """The records of one batch."""
        if not len(batch.lines):
            return Records(np.zeros(0, ENTRY), pa.array([], pa.string()), 0, Skipped(), remarks=batch.remarks)
        sieve = Sieve(self.table, batch)
        when = self.plan.days(batch.columns[self.roles["date"]]) if "date" in self.roles else None
        dated = np.ones(len(batch.lines), bool) if when is None else when.day != date_columns.NO_DAY
        parsed = Parsed(batch, id_checks.ids_of(batch, self.plan), dated, *self._numbers(batch))
        still_pending = self.triage.sift(parsed, sieve)
        values = self._with_signs(batch, parsed.values, sieve) if "sign" in self.roles else parsed.values
        if self.layout.shape is Shape.LEDGER:
            array, kinds = row_kinds.entries(batch, self.plan, values, sieve)
        else:
            array, kinds = self._balances(values, when), None
        array["origin"] = origins_of(self.number, batch.lines)
        array["day"] = 0 if when is None else when.day
        if when is not None and when.second is not None:
            array["second"] = when.second

        keep = sieve.keep
        array = array if keep.all() else np.ascontiguousarray(array[..., keep])
        found = Records(array, sieve.kept(parsed.ids), int(np.count_nonzero(keep)), sieve.skipped)
        found.kinds, found.still_pending = None if kinds is None else sieve.kept(kinds), still_pending
        found.remarks = batch.remarks

        def text(column: int) -> pa.Array:
            return sieve.kept(strings.trimmed(strings.as_text(batch.columns[column])))

        found.currencies = _upper(text(self.roles["currency"])) if "currency" in self.roles else None
        found.attributes = {self.table.names[column]: text(column) for column in self.layout.attributes}
        found.details = {name: text(column) for name, column in self.details.items()}
        if self.layout.shape is Shape.DAYS_ACROSS:
            found.offsets = self._header_days
        if self.layout.shape is Shape.ACCOUNTS_ACROSS:
            self._take_ids_from_header(found)
        elif "id" in self.roles and (assumed := batch.assumed_encoding):
            found.encoding_warning = id_checks.encoding_warning(
                found.ids, batch.lines[keep], self.table, assumed
            )
        return found

    def stated(self) -> Records:
        """The balances that the table's margins state."""
        balances = self.plan.margins.balances
        array = np.zeros(len(balances), ENTRY)
        for name in ("day", "value", "role"):
            array[name] = [getattr(balance, name) for balance in balances]
        array["origin"] = origins_of(self.number, np.array([balance.line for balance in balances], np.int64))
        return Records(array, pa.array([balance.account for balance in balances], pa.string()), 0, Skipped())

    def _with_signs(self, batch: Batch, values: np.ndarray, sieve: Sieve) -> np.ndarray:
        """The numbers, with a minus on each balance that its own column marks as a debit."""
        column, told = self.roles["sign"], self.plan.options.debit_types

        def direction(mark: str) -> int:
            if told is not None and self.layout.shape is Shape.LONG:
                return -1 if mark.casefold() in {one.strip().casefold() for one in told} - {""} else 1
            return vocabulary.direction(mark) if mark else 1

        signs = strings.mapped(batch.columns[column], direction)
        for row in np.flatnonzero((signs == 0) & sieve.keep & (np.abs(values[0]) > 0))[:1]:
            raise InputError(
                f"{self.table.place(batch.lines[row])}: {quoted(batch.cell(column, row))} in column "
                f"{self.table.label(column)} says neither debit nor credit. List the marks of overdrawn "
                "balances with --debit-types."
            )
        return np.concatenate([np.where(signs < 0, -np.abs(values[:1]), values[:1]), values[1:]])

    def _numbers(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The columns of numbers as the rows of a matrix, and where their cells are not numbers."""
        arrays = [batch.columns[column] for column in self.layout.money]
        shape = (len(arrays), len(batch.lines))
        if self.layout.across and len({array.type for array in arrays}) == 1:
            arrays = [pa.concat_arrays(arrays)]
        parts = [self.plan.numbers(array) for array in arrays]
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
            found.encoding_warning = id_checks.encoding_warning(found.ids, lines, self.table, assumed)
