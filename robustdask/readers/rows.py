"""Turn a batch of cells into records, and account for every row that does not become one."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import InputError
from robustdask.readers import dates, days, decoding, numbers, records, strings, transactions, vocabulary
from robustdask.readers.layout import Layout
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR, MAX_ID_BYTES
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Skipped
from robustdask.readers.spelling import Spelling
from robustdask.readers.strings import quoted
from robustdask.readers.table import Batch

_SUMMARY = re.compile(
    rf"\W*(?:{vocabulary.TOTAL}|{vocabulary.OPENING_ROW}|{vocabulary.CLOSING_ROW}|balance|saldo|solde|kontostand)\b",
    re.IGNORECASE,
)
_PENDING = re.compile(rf"\W*(?:{vocabulary.PENDING})\b", re.IGNORECASE)


@dataclass
class Rows:
    """Records whose accounts are still text. Record ``i`` is of ``ids[which[i]]``, or else of ``ids[i]``."""

    records: np.ndarray
    ids: pa.Array
    used: int
    skipped: Skipped
    which: np.ndarray | None = None
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int32))
    kinds: pa.Array | None = None
    currencies: pa.Array | None = None
    guessed_id: str | None = None


class RowReader:
    """Reads the batches of one table. ``number`` is the table's place among all that are read."""

    def __init__(self, layout: Layout, spelling: Spelling, options: ReadOptions, number: int) -> None:
        self.layout, self.spelling, self.options, self.number = layout, spelling, options, number
        self.table, self.roles = layout.table, layout.roles

    @cached_property
    def date_form(self) -> str:
        """The one form that the table's dates must have."""
        across = self.layout.shape == "rows"
        sample = [*self.layout.across.values()] if across else self.table.filled(self.roles["date"])
        return self.options.date_format or days.column_form(sample, self.spelling.order)

    @cached_property
    def header_days(self) -> np.ndarray:
        """The days of a wide table's columns."""
        found = self._days(pa.array(self.layout.across.values(), pa.string())).day
        for column, day in zip(self.layout.across, found, strict=True):
            if day == days.NO_DAY:
                raise InputError(
                    f"{self.table.place(self.table.header_line)}: the header {self.table.label(column)} of column "
                    f"{column + 1} {self._not_a_date(self.layout.across[column])}."
                )
        return found

    def _days(self, cells: pa.Array) -> days.Days:
        return days.parse(cells, self.date_form, told=self.options.date_format is not None)

    def _not_a_date(self, text: str) -> str:
        if dates.is_date(text) and self.options.date_format is None:
            return (
                f"is not spelled like the other dates ({dates.FORM_NAMES[self.date_form]}). If the "
                "spellings are mixed on purpose, give --date-format"
            )
        form = dates.FORM_NAMES.get(self.date_form, self.date_form)
        return f"is not a date from {FIRST_YEAR} to {LAST_YEAR} (expected {form}; see --date-format)"

    def read(self, batch: Batch) -> Rows:
        """The records of one batch."""
        count, money, skipped = len(batch.lines), self.layout.money, Skipped()
        when = self._days(batch.columns[self.roles["date"]]) if "date" in self.roles else None
        values, unreadable = self._numbers(batch, money)
        ids = self._ids(batch)
        keep = np.ones(count, bool)

        def skip(reason: str, rows: np.ndarray) -> None:
            rows = rows[keep[rows]]
            if len(rows):
                skipped.add(reason, len(rows), self.table.place(batch.lines[rows[0]]))
                keep[rows] = False

        if self.layout.shape == "ledger" or "status" in self.roles:
            skip("pending or not booked", np.flatnonzero(transactions.not_booked(batch, self.layout)))
        for row in np.flatnonzero(self._suspects(batch, when, ids, values, unreadable) & keep):
            dated = when is None or when.day[row] != days.NO_DAY
            bad = [money[position] for position in np.flatnonzero(unreadable[:, row])]
            if reason := self._judge(batch, row, dated, ids[row].as_py(), bad):
                skip(reason, np.array([row]))

        if self.layout.shape == "ledger":
            found, kinds = transactions.entries(batch, self.layout, values, keep, skip)
        else:
            found, kinds = self._balances(values, when), None
        found["origin"] = records.origin(self.number, batch.lines)
        found["day"] = 0 if when is None else when.day
        if found.dtype == records.ENTRY:
            found["second"] = 0 if when is None or when.second is None else when.second
        rows = Rows(found, ids, int(keep.sum()), skipped, kinds=kinds)
        if "currency" in self.roles:
            rows.currencies = strings.trimmed(transactions.as_text(batch.columns[self.roles["currency"]]))
        return self._finished(rows, keep, batch)

    def _numbers(self, batch: Batch, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Columns of numbers as the rows of a matrix, and where their cells are not numbers."""
        arrays = [batch.columns[column] for column in columns]
        if len(arrays) > 1 and len({array.type for array in arrays}) == 1:
            arrays = [pa.concat_arrays(arrays)]
        parsed = [numbers.parse(array, self.spelling.decimal) for array in arrays]
        values = np.concatenate([one for one, _ in parsed]) if len(parsed) > 1 else parsed[0][0]
        unreadable = np.zeros(len(values), bool)
        for position, (_, bad) in enumerate(parsed):
            unreadable[bad + position * len(batch.lines)] = True
        shape = (len(columns), len(batch.lines))
        return values.reshape(shape), unreadable.reshape(shape)

    def _ids(self, batch: Batch) -> pa.Array:
        if "id" not in self.roles:
            return pa.repeat(self.table.stem, len(batch.lines))
        cells = batch.columns[self.roles["id"]]
        if pa.types.is_floating(cells.type):  # pandas turns whole numbers into floats at the first gap.
            try:
                cells = cells.cast(pa.float64()).cast(pa.int64()).cast(pa.float64()).cast(pa.int64())
            except pa.ArrowInvalid:
                raise InputError(
                    f"{self.table.name}: the account column {self.table.label(self.roles['id'])} holds "
                    "floating-point numbers, which may have lost digits. Store the ids as text."
                ) from None
        return strings.trimmed(transactions.as_text(cells))

    def _suspects(
        self, batch: Batch, when: days.Days | None, ids: pa.Array, values: np.ndarray, unreadable: np.ndarray
    ) -> np.ndarray:
        """The few rows that need a closer look."""
        lengths = np.diff(strings.buffers(ids)[0])
        suspect = unreadable.any(axis=0) | (lengths == 0) | (lengths > MAX_ID_BYTES)
        if batch.widths is not None:
            suspect |= batch.widths != self.table.width
        if when is not None:
            return np.asarray(suspect | (when.day == days.NO_DAY))
        suspect |= strings.mask(pc.equal(ids, self.table.names[self.roles.get("id", 0)]))
        if (
            len(values) > 1
        ):  # With one day to a file, a pattern on every id would cost more than all the rest.
            suspect |= transactions.matches(ids, vocabulary.TOTAL)
        else:
            suspect[-2:] = True
        return np.asarray(suspect)

    def _judge(self, batch: Batch, row: int, dated: bool, account: str, bad: list[int]) -> str | None:
        """Why a row is skipped, or None if it is data after all. A row that is broken data is an error."""
        cells = {
            column: batch.cell(column, row).strip() for column in batch.columns if column < self.table.width
        }
        filled = [cell for cell in cells.values() if cell]
        width = self.table.width if batch.widths is None else int(batch.widths[row])
        wide = self.layout.shape == "rows"
        if not filled and width <= self.table.width:
            return "empty"
        if all(cell.lstrip("\ufeff") == self.table.names[column] for column, cell in cells.items()):
            return "repeated header"
        figures = any(re.search(r"\d", cells.get(column, "")) for column in self.layout.money)
        if wide and vocabulary.is_total(account):
            return "total or summary"
        if (
            wide
            and not figures
            and (not account or width == 1 or (bad and len(bad) == len(self.layout.money)))
        ):
            return "note"
        if not dated:
            if any(map(_PENDING.match, filled)) and figures:
                return "pending or not booked"
            written = cells.get(self.roles["date"], "")
            if any(map(_SUMMARY.match, filled)) and not re.match(r"\d+\W\d+\W\d", written):
                return "total or summary"
            if not figures and not re.match(r"\d+[-/.]\d", written):
                return "note"
        problem = self._problem(batch, row, dated, account, bad, width)
        if problem is None:
            return None
        if self.options.skip_bad_rows:
            return "unreadable"
        raise InputError(
            f"{self.table.place(batch.lines[row])}: {problem}. To leave such rows out, give --skip-bad-rows."
        )

    def _problem(
        self, batch: Batch, row: int, dated: bool, account: str, bad: list[int], width: int
    ) -> str | None:
        table = self.table

        def cell(column: int) -> str:
            return f"{quoted(batch.cell(column, row))} in column {table.label(column)}"

        needed = max(column for column in (*self.layout.money, *self.roles.values()) if column < table.width)
        if width > table.width or width <= needed:
            cause = "a value holds an unquoted separator" if width > table.width else "a file is cut short"
            return f"the row has {width} fields and the header has {table.width}, as when {cause}"
        if not dated:
            return f"{cell(self.roles['date'])} {self._not_a_date(batch.cell(self.roles['date'], row))}"
        if bad:
            mark = self.spelling.chosen["decimal"]
            return f"{cell(bad[0])} is not a number" + (f' (the decimal mark is "{mark}")' if mark else "")
        if not account:
            return (
                f"the account in column {table.label(self.roles['id'])} is empty. If that column does not name "
                "the account, give --id or --no-id"
            )
        if len(account.encode()) > MAX_ID_BYTES:
            return f"the account {quoted(account)} is longer than the limit of {MAX_ID_BYTES} bytes"
        return None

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
        assumed = batch.assumed_encoding
        if self.layout.shape == "rows":
            rows.offsets = self.header_days
        elif self.layout.shape == "columns":
            rows.ids = pa.array(self.layout.across.values(), pa.string())
            rows.which = np.repeat(np.arange(len(rows.ids)), rows.used)
            rows.records, assumed = rows.records.ravel(), self.table.assumed_encoding
        named = "id" in self.roles or self.layout.shape == "columns"
        if assumed and named and not strings.is_ascii(rows.ids):
            for text in rows.ids.filter(pc.invert(pc.string_is_ascii(rows.ids))).unique().to_pylist():
                if doubt := decoding.doubt(text, assumed):
                    first = pc.index(rows.ids, text).as_py()
                    line = batch.lines[keep][first] if rows.which is None else self.table.header_line
                    raise InputError(f"{self.table.place(line)}: the account {quoted(text)} {doubt}.")
                rows.guessed_id = f"{quoted(text)} was read as {assumed}"
        return rows
