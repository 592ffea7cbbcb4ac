"""Turn a batch of cells into records, and account for every row that does not become one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import InputError
from robustdask.readers import dates, days, decoding, numbers, records, strings, transactions
from robustdask.readers.layout import Layout
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Skipped
from robustdask.readers.spelling import Spelling
from robustdask.readers.strings import quoted
from robustdask.readers.table import Batch, as_text
from robustdask.readers.triage import Parsed, Triage, empty_rows


@dataclass
class Rows:
    """Records whose accounts are still text. Record ``i`` is of ``ids[which[i]]``, or else of ``ids[i]``."""

    records: np.ndarray
    ids: pa.Array
    used: int
    skipped: Skipped
    which: np.ndarray | None = None
    offsets: np.ndarray = field(default_factory=lambda: records.ONE_DAY)
    kinds: pa.Array | None = None
    currencies: pa.Array | None = None
    guessed_id: str | None = None
    still_pending: bool = False


class RowReader:
    """Reads the batches of one table. ``number`` is the table's place among all that are read."""

    def __init__(self, layout: Layout, spelling: Spelling, options: ReadOptions, number: int) -> None:
        self.layout, self.spelling, self.options, self.number = layout, spelling, options, number
        self.table, self.roles = layout.table, layout.roles
        self.triage = Triage(layout, options, self._not_a_date, self._not_a_number)

    @cached_property
    def date_form(self) -> str:
        """The one form that the table's dates must have."""
        across = self.layout.shape == "rows"
        sample = [*self.layout.across.values()] if across else self.table.filled(self.roles["date"])
        form = self.options.date_format or days.column_form(sample, self.spelling.order)
        if (
            form == "excel"
            and not self.options.date_format
            and all(dates.as_told(one, "ymd").days for one in sample)
        ):
            raise InputError(
                f"{self.table.name}: dates such as {quoted(sample[0])} could be Excel serial days, or YYMMDD "
                "without its leading zero. Give --date-format excel or --date-format ymd."
            )
        return form

    @cached_property
    def _header_days(self) -> np.ndarray:
        found = self._days(pa.array(self.layout.across.values(), pa.string())).day
        for (column, text), day in zip(self.layout.across.items(), found, strict=True):
            if day == days.NO_DAY:
                raise InputError(
                    f"{self.table.place(self.table.header_line)}: the header {self.table.label(column)} of "
                    f"column {column + 1} {self._not_a_date(text)}."
                )
        return found

    def _days(self, cells: pa.Array) -> days.Days:
        return days.parse(cells, self.date_form, told=self.options.date_format is not None)

    def _not_a_date(self, text: str) -> str:
        form = dates.FORM_NAMES.get(self.date_form, self.date_form)
        if dates.is_date(text) and self.options.date_format is None:
            return f"is not spelled like the other dates, which are {form} (see --date-format)"
        return f"is not a date from {FIRST_YEAR} to {LAST_YEAR} (expected {form}; see --date-format)"

    def _not_a_number(self) -> str:
        mark = self.spelling.chosen["decimal"]
        return "is not a number" + (f' (the decimal mark is "{mark}"; see --decimal)' if mark else "")

    def read(self, batch: Batch) -> Rows:
        """The records of one batch."""
        keep, skipped = np.ones(len(batch.lines), bool), Skipped()

        def skip(reason: str, rows: np.ndarray) -> None:
            rows = rows[keep[rows]]
            if len(rows):
                skipped.add(reason, len(rows), self.table.place(batch.lines[rows[0]]))
                keep[rows] = False

        when = self._days(batch.columns[self.roles["date"]]) if "date" in self.roles else None
        dated = keep.copy() if when is None else when.day != days.NO_DAY
        parsed = Parsed(batch, self._ids(batch), dated, *self._numbers(batch))
        skip("empty", empty_rows(batch))
        skip("pending or not booked", transactions.not_booked(batch, self.layout))
        notes = []
        for row in np.flatnonzero(self.triage.suspects(parsed) & keep).tolist():
            if reason := self.triage.reason(parsed, row):
                skip(reason, np.array([row]))
                notes += [row] * (reason == "note")
        pending, still_pending = self.triage.sections(parsed, notes)
        skip("pending or not booked", pending)

        if self.layout.shape == "ledger":
            found, kinds = transactions.entries(batch, self.layout, parsed.values, skip)
        else:
            found, kinds = self._balances(parsed.values, when), None
        found["origin"] = records.origin(self.number, batch.lines)
        found["day"] = 0 if when is None else when.day
        if when is not None and when.second is not None:
            found["second"] = when.second
        rows = Rows(
            found, parsed.ids, int(np.count_nonzero(keep)), skipped, kinds=kinds, still_pending=still_pending
        )
        if "currency" in self.roles:
            rows.currencies = strings.trimmed(as_text(batch.columns[self.roles["currency"]]))
        return self._finished(rows, keep, batch)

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

    def _ids(self, batch: Batch) -> pa.Array:
        if "id" not in self.roles:
            return pa.repeat(self.options.single_account or self.table.stem, len(batch.lines))
        cells = batch.columns[self.roles["id"]]
        if pa.types.is_floating(cells.type):  # pandas turns whole numbers into floats at the first gap.
            try:  # The casts refuse a fraction, and a number too long for a float to hold exactly.
                cells = cells.cast(pa.int64()).cast(cells.type).cast(pa.int64())
            except pa.ArrowInvalid:
                raise InputError(
                    f"{self.table.name}: the account column {self.table.label(self.roles['id'])} holds "
                    "floating-point numbers, which may have lost digits. Store the ids as text."
                ) from None
        return strings.trimmed(as_text(cells))

    def _balances(self, values: np.ndarray, when: days.Days | None) -> np.ndarray:
        """Records of shape (rows,), or (accounts, rows) if each column is an account."""
        if when is None:
            found = np.empty(values.shape[1], records.closes(len(values)))
            found["value"] = values.T
            return found
        values = values if self.layout.shape == "columns" else values[0]
        if when.second is None:
            found = np.empty(values.shape, records.closes())
            found["value"][..., 0] = values
        else:
            found = np.zeros(values.shape, records.ENTRY)
            found["value"] = values
        return found

    def _finished(self, rows: Rows, keep: np.ndarray, batch: Batch) -> Rows:
        """Drop the skipped rows, and lay the records out in one dimension."""
        if not keep.all():
            rows.records, rows.ids = np.ascontiguousarray(rows.records[..., keep]), rows.ids.filter(keep)
            rows.kinds = None if rows.kinds is None else rows.kinds.filter(keep)
            rows.currencies = None if rows.currencies is None else rows.currencies.filter(keep)
        if self.layout.shape == "rows":
            rows.offsets = self._header_days
        if self.layout.shape == "columns":
            rows.ids = pa.array(self.layout.across.values(), pa.string())
            rows.which, rows.records = np.repeat(np.arange(len(rows.ids)), rows.used), rows.records.ravel()
            lines = np.full(len(rows.ids), self.table.header_line)
            rows.guessed_id = self._guessed_id(rows.ids, lines, self.table.assumed_encoding)
        elif "id" in self.roles and batch.assumed_encoding:
            rows.guessed_id = self._guessed_id(rows.ids, batch.lines[keep], batch.assumed_encoding)
        return rows

    def _guessed_id(self, ids: pa.Array, lines: np.ndarray, assumed: str | None) -> str | None:
        """An id that depends on an assumed encoding, for a warning. One that looks wrong is an error."""
        if assumed is None:
            return None
        foreign = ids.filter(pc.invert(pc.string_is_ascii(ids))).unique().to_pylist()
        for text in foreign:
            if doubt := decoding.doubt(text, assumed):
                place = self.table.place(lines[pc.index(ids, text).as_py()])
                raise InputError(f"{place}: the account {quoted(text)} {doubt}.")
        return f"{quoted(foreign[0])} was read as {assumed}" if foreign else None
