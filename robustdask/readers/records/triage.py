"""Rows that are not plain data: which may be skipped, and which are errors.

A row is skipped only if it plainly is not a balance or a transaction. One that might be, and cannot be
read, stops the reading.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import labels, strings, vocabulary
from robustdask.readers.ingest_report import Skipped
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.limits import MAX_ID_BYTES
from robustdask.readers.tables.sheets import UNSAVED
from robustdask.readers.tables.table import Batch, Table

# Why a row is skipped, in the report's words.
NOT_BOOKED, TOTAL, _NOTE = "pending or not booked", "total or summary", "note"

_SUMMARY = re.compile(rf"\W*(?:{vocabulary.TOTAL}|balance|saldo|solde|kontostand)\b", re.IGNORECASE)
_PENDING = re.compile(rf"\W*(?:{vocabulary.PENDING})\b", re.IGNORECASE)
_MEANT_AS_DATE = re.compile(r"\d+[-/.]\d|\d{5}")


@dataclass(frozen=True)
class Parsed:
    """A batch with its ids, whether each row has a date, and its numbers as (column, row)."""

    batch: Batch
    ids: pa.Array
    dated: np.ndarray
    values: np.ndarray
    unreadable: np.ndarray


class Sieve:
    """Which rows of a batch are kept, and why the others are not."""

    def __init__(self, table: Table, batch: Batch) -> None:
        self._table, self._lines = table, batch.lines
        self.keep, self.skipped = np.ones(len(batch.lines), bool), Skipped()

    def skip(self, reason: str, rows: np.ndarray) -> None:
        """Leave out rows. Each is counted for its first reason only."""
        rows = rows[self.keep[rows]]
        if len(rows):
            self.skipped.add(reason, len(rows), self._table.place(self._lines[rows[0]]))
            self.keep[rows] = False

    def kept(self, cells: pa.Array) -> pa.Array:
        """A column without the rows that were left out."""
        return cells if self.keep.all() else cells.filter(self.keep)


@dataclass(frozen=True)
class Triage:
    """Judges the rows of one table. The two functions say why a cell is not a date, or not a number."""

    plan: Plan
    not_a_date: Callable[[str], str]
    not_a_number: Callable[[], str]

    @property
    def layout(self) -> Layout:
        """The table's layout."""
        return self.plan.layout

    def sift(self, parsed: Parsed, sieve: Sieve) -> bool:
        """Skip the rows that are not data, and say whether the batch ends under a heading "Pending"."""
        sieve.skip("empty", np.flatnonzero(parsed.batch.empty_rows()))
        if read := self.plan.margins.lines:
            sieve.skip("heading or stated balance", np.flatnonzero(np.isin(parsed.batch.lines, read)))
        if "status" in self.layout.roles:
            _sift_statuses(parsed.batch, self.plan, sieve, parsed.dated)
        notes = []
        for row in np.flatnonzero(self._suspects(parsed) & sieve.keep).tolist():
            if reason := self._reason(parsed, row):
                sieve.skip(reason, np.array([row]))
            if reason == _NOTE:
                notes.append(row)
        pending, still_pending = self._sections(parsed, notes)
        sieve.skip(NOT_BOOKED, pending)
        return still_pending

    def _suspects(self, parsed: Parsed) -> np.ndarray:
        """Which rows need a closer look. In a clean file, none."""
        table, widths = self.layout.table, parsed.batch.widths
        offsets, data = strings.buffers(parsed.ids)
        lengths = np.diff(offsets)
        suspect = parsed.unreadable.any(axis=0) | ~parsed.dated | (lengths == 0) | (lengths > MAX_ID_BYTES)
        if widths is not None:
            suspect |= widths != table.width
        if self._one_row_each and "id" in self.layout.roles and len(data):
            suspect |= strings.mask(pc.equal(parsed.ids, table.names[self.layout.roles["id"]]))
            suspect |= np.isnan(parsed.values).all(axis=0)
            last = data[offsets[1:] - 1]
            words = np.flatnonzero((last < ord("0")) | (last > ord("9")))  # The pattern is slow.
            suspect[words] |= strings.matches(parsed.ids.take(words), vocabulary.TOTAL)
        return np.asarray(suspect)

    @property
    def _one_row_each(self) -> bool:
        """Whether rows lack a date of their own, which otherwise tells data from totals and notes."""
        return (
            self.layout.shape is Shape.DAYS_ACROSS or self.layout.roles["date"] in self.layout.table.constants
        )

    def _reason(self, parsed: Parsed, row: int) -> str | None:
        """Why a row is skipped, or None if it is data after all."""
        table, batch = self.layout.table, parsed.batch
        cells = {column: batch.cell(column, row).strip() for column in batch.columns if column < table.width}
        width = table.width if batch.widths is None else int(batch.widths[row])
        place = table.place(batch.lines[row])
        filled = [cell.lstrip("\ufeff") for cell in cells.values() if cell]
        if filled == [table.names[column] for column in cells if table.names[column]]:
            return "repeated header"
        if len(filled) > 1 and set(filled) <= set(table.names) and not parsed.dated[row]:
            raise InputError(f"{place}: a second header has other columns. Put each table in its own file.")
        if width <= table.width and not filled:
            return "empty"
        if reason := self._not_data(parsed, row, cells, width):
            return reason
        problem = self._problem(parsed, row, width)
        if problem is not None and not self.plan.options.skip_bad_rows:
            raise InputError(f"{place}: {problem}. To leave such rows out, give --skip-bad-rows.")
        return problem and "unreadable"

    def _sections(self, parsed: Parsed, notes: list[int]) -> tuple[np.ndarray, bool]:
        """Read the notes as headings: the rows under "Pending", and whether they reach the batch's end."""
        batch, table = parsed.batch, self.layout.table
        pending, is_pending = np.zeros(len(batch.lines), bool), False
        one_account = self.layout.shape in (Shape.LONG, Shape.LEDGER) and "id" not in self.layout.roles
        for row, end in pairwise([*notes, len(pending)]):
            text = " ".join(
                batch.cell(column, row) for column in batch.columns if column < table.width
            ).strip()
            is_pending = bool(re.fullmatch(rf"(?:{vocabulary.PENDING})\W*", text, re.IGNORECASE))
            pending[row:end] = is_pending
            label = re.match(r"([^\d:]+)(?::.*\w|\d)", text)
            names_account = label and vocabulary.rank(label.group(1), "id") in (0, 1)
            if names_account and one_account and self.plan.options.id is None and parsed.dated[row:].any():
                raise InputError(
                    f"{table.place(batch.lines[row])}: {quoted(text)} may start another account. Put each "
                    "account in its own file, or give --no-id if all the rows are of one."
                )
        return np.flatnonzero(pending), is_pending

    def _not_data(self, parsed: Parsed, row: int, cells: dict[int, str], width: int) -> str | None:
        account, money = parsed.ids[row].as_py(), self.layout.money
        figures = any(re.search(rf"\d|{UNSAVED}", cells.get(column, "")) for column in money)
        if self._one_row_each:
            if vocabulary.is_total(account):
                return TOTAL
            words = parsed.unreadable[:, row]
            units = (
                len(money) > 1
                and words.all()
                and parsed.batch.lines[row] == self.layout.table.header_line + 1
            )
            sentence = (width == 1 or " " in account) and not any(cells.get(column) for column in money)
            return _NOTE if not figures and (not account or units or sentence) else None
        if parsed.dated[row] or (_MEANT_AS_DATE.match(cells[self.layout.roles["date"]]) and figures):
            return None
        is_unbooked = labels.is_booked(cells[self.layout.roles["date"]]) is False
        if figures and (is_unbooked or any(map(_PENDING.match, cells.values()))):
            return NOT_BOOKED
        if any(_SUMMARY.match(cell) or labels.stated_balance(cell) for cell in cells.values()):
            return TOTAL
        return None if figures or re.match(r"\d+[-/.]\d", cells[self.layout.roles["date"]]) else _NOTE

    def _problem(self, parsed: Parsed, row: int, width: int) -> str | None:
        table, roles, money = self.layout.table, self.layout.roles, self.layout.money
        account = parsed.ids[row].as_py()

        def cell(column: int) -> str:
            return f"{quoted(parsed.batch.cell(column, row))} in column {table.label(column)}"

        needed = max(column for column in (*money, *roles.values()) if column < table.width)
        if width > table.width or width <= needed:
            cause = "a value holds an unquoted separator" if width > table.width else "a file is cut short"
            return f"the row has {width} fields and the header has {table.width}, as when {cause}"
        if not parsed.dated[row]:
            return f"{cell(roles['date'])} {self.not_a_date(parsed.batch.cell(roles['date'], row))}"
        if parsed.unreadable[:, row].any():
            column = money[parsed.unreadable[:, row].argmax()]
            if parsed.batch.cell(column, row) == UNSAVED:
                return f"column {table.label(column)} has {UNSAVED}. Open the workbook and save it again"
            return f"{cell(column)} {self.not_a_number()}"
        if not account:
            return (
                f"the account in column {table.label(roles['id'])} is empty. If that column does not name "
                "the account, give --id or --no-id"
            )
        if len(account.encode()) > MAX_ID_BYTES:
            return f"the account {quoted(account)} is longer than the limit of {MAX_ID_BYTES} bytes"
        return None


def _sift_statuses(batch: Batch, plan: Plan, sieve: Sieve, dated: np.ndarray) -> None:
    """Leave out the rows that the status column marks as not, or not yet, on the account."""
    layout, told = plan.layout, plan.options.booked
    table, column = layout.table, layout.roles["status"]
    is_flag = vocabulary.key(table.names[column]) in ("pending", "ispending")
    is_ledger, accepted = layout.shape is Shape.LEDGER, layout.booked

    def verdict(status: str) -> int:
        """1 if the row counts, -1 if it does not, and 0 if that is not known."""
        if told is not None or (accepted is not None and not is_ledger):
            return (
                1 if status.casefold() in {one.strip().casefold() for one in told or accepted or ()} else -1
            )
        known = (
            False if is_flag and status.casefold() in ("true", "yes", "y", "1") else labels.is_booked(status)
        )
        if known or status.casefold() in (accepted or ()):
            return 1
        return -1 if known is False else int(accepted is None or "value" in layout.roles)

    verdicts = strings.mapped(batch.columns[column], verdict)
    reason = NOT_BOOKED if is_ledger else "of another kind of balance"
    sieve.skip(reason, np.flatnonzero((verdicts < 0) & (dated | (told is None and is_ledger))))
    unknown = np.flatnonzero((verdicts == 0) & dated)
    if len(unknown):
        found = strings.as_text(batch.columns[column]).filter(dated).unique().to_pylist()
        raise InputError(
            f"{table.place(batch.lines[unknown[0]])}: the status {quoted(batch.cell(column, unknown[0]))} "
            f"does not say whether the row is booked. Column {table.label(column)} has {listed(found)}. "
            "List those that count with --booked A,B."
        )
