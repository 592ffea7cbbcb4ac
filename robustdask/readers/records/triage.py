"""Judge the rows that are not plain data: which may be skipped, and which are errors.

A row is skipped only if it plainly is not a balance or a transaction. One that might be, and cannot be read,
stops the reading.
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
from robustdask.readers.ingest_report import SkippedRows
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.margins.sections import another_account_error
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.limits import MAX_ID_BYTES
from robustdask.readers.options import casefolded
from robustdask.readers.statements.statement import NOT_BOOKED
from robustdask.readers.tables.sheets import UNSAVED_FORMULA
from robustdask.readers.tables.table import Batch, Table

# Why a row is skipped, in the report's words.
TOTAL_ROW, _NOTE = "total or summary", "note"

_SUMMARY = re.compile(rf"\W*(?:{vocabulary.TOTAL}|balance|saldo|solde|kontostand)\b", re.IGNORECASE)
_PENDING = re.compile(rf"\W*(?:{vocabulary.PENDING})\b", re.IGNORECASE)
_MEANT_AS_DATE = re.compile(r"\d+[-/.]\d|\d{5}")


@dataclass(frozen=True)
class ParsedBatch:
    """A batch with its ids, whether each row has a date, and its numbers.

    ``values`` has the shape (money column, row). ``unreadable`` marks its cells that are not numbers.
    """

    batch: Batch
    ids: pa.Array
    has_date: np.ndarray
    values: np.ndarray
    unreadable: np.ndarray


class RowFilter:
    """Which rows of a batch are kept, and why the others are not."""

    def __init__(self, table: Table, batch: Batch) -> None:
        self._table, self._lines = table, batch.lines
        self.keep, self.skipped = np.ones(len(batch.lines), bool), SkippedRows()

    def skip(self, reason: str, rows: np.ndarray) -> None:
        """Leave out rows. Each is counted for its first reason only."""
        rows = rows[self.keep[rows]]
        if len(rows):
            self.skipped.add(reason, len(rows), self._table.place(self._lines[rows[0]]))
            self.keep[rows] = False

    def apply(self, cells: pa.Array) -> pa.Array:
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

    def skip_non_data(self, parsed: ParsedBatch, row_filter: RowFilter) -> bool:
        """Skip the rows that are not data, and say whether the batch ends under a heading "Pending"."""
        row_filter.skip("empty", np.flatnonzero(parsed.batch.empty_rows()))
        if margin_lines := self.plan.margins.lines:
            row_filter.skip(
                "heading or stated balance", np.flatnonzero(np.isin(parsed.batch.lines, margin_lines))
            )
        if "status" in self.layout.roles:
            _skip_unbooked(parsed.batch, self.plan, row_filter, parsed.has_date)
        notes = []
        for row in np.flatnonzero(self._suspect_rows(parsed) & row_filter.keep).tolist():
            if reason := self._skip_reason(parsed, row):
                row_filter.skip(reason, np.array([row]))
            if reason == _NOTE:
                notes.append(row)
        pending, ends_pending = self._pending_rows(parsed, notes)
        row_filter.skip(NOT_BOOKED, pending)
        return ends_pending

    def _suspect_rows(self, parsed: ParsedBatch) -> np.ndarray:
        """Which rows need a closer look. In a clean file, none."""
        table, widths = self.layout.table, parsed.batch.widths
        offsets, data = strings.buffers(parsed.ids)
        lengths = np.diff(offsets)
        suspect = parsed.unreadable.any(axis=0) | ~parsed.has_date | (lengths == 0) | (lengths > MAX_ID_BYTES)
        if widths is not None:
            suspect |= widths != table.width
        if self._lacks_date_column and "id" in self.layout.roles and len(data):
            suspect |= strings.to_mask(pc.equal(parsed.ids, table.names[self.layout.roles["id"]]))
            suspect |= np.isnan(parsed.values).all(axis=0)
            last_bytes = data[offsets[1:] - 1]
            # Matching the pattern is slow, so only the ids that do not end in a digit are tried.
            word_rows = np.flatnonzero((last_bytes < ord("0")) | (last_bytes > ord("9")))
            suspect[word_rows] |= strings.full_matches(parsed.ids.take(word_rows), vocabulary.TOTAL)
        return np.asarray(suspect)

    @property
    def _lacks_date_column(self) -> bool:
        """Whether rows lack a date of their own, which otherwise tells data from totals and notes."""
        return (
            self.layout.shape is Shape.DAYS_ACROSS or self.layout.roles["date"] in self.layout.table.constants
        )

    def _skip_reason(self, parsed: ParsedBatch, row: int) -> str | None:
        """Why a row is skipped, or None if it is data after all. A row that cannot be read is an error."""
        table, batch = self.layout.table, parsed.batch
        cells = {column: batch.cell(column, row).strip() for column in batch.columns if column < table.width}
        width = table.width if batch.widths is None else int(batch.widths[row])
        place = table.place(batch.lines[row])
        filled = [cell.lstrip("\ufeff") for cell in cells.values() if cell]
        if filled == [table.names[column] for column in cells if table.names[column]]:
            return "repeated header"
        if len(filled) > 1 and set(filled) <= set(table.names) and not parsed.has_date[row]:
            raise InputError(f"{place}: a second header has other columns. Put each table in its own file.")
        if width <= table.width and not filled:
            return "empty"
        if reason := self._non_data_reason(parsed, row, cells, width):
            return reason
        problem = self._problem(parsed, row, width)
        if problem is not None and not self.plan.options.skip_bad_rows:
            raise InputError(f"{place}: {problem}. To leave such rows out, give --skip-bad-rows.")
        return problem and "unreadable"

    def _pending_rows(self, parsed: ParsedBatch, notes: list[int]) -> tuple[np.ndarray, bool]:
        """The rows that stand under a note "Pending", and whether they reach the batch's end.

        A note that seems to start another account is an error.
        """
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
            names_account = label and vocabulary.name_rank(label.group(1), "id") in (0, 1)
            if names_account and one_account and self.plan.options.id is None and parsed.has_date[row:].any():
                raise another_account_error(self.plan, batch.lines[row], text)
        return np.flatnonzero(pending), is_pending

    def _non_data_reason(
        self, parsed: ParsedBatch, row: int, cells: dict[int, str], width: int
    ) -> str | None:
        """Why a row is plainly not data, or None if it may be."""
        account, money = parsed.ids[row].as_py(), self.layout.money_columns
        has_figures = any(re.search(rf"\d|{UNSAVED_FORMULA}", cells.get(column, "")) for column in money)
        if self._lacks_date_column:
            if vocabulary.is_total(account):
                return TOTAL_ROW
            unreadable = parsed.unreadable[:, row]
            is_row_of_units = (
                len(money) > 1
                and unreadable.all()
                and parsed.batch.lines[row] == self.layout.table.header_line + 1
            )
            is_sentence = (width == 1 or " " in account) and not any(cells.get(column) for column in money)
            return _NOTE if not has_figures and (not account or is_row_of_units or is_sentence) else None
        if parsed.has_date[row] or (_MEANT_AS_DATE.match(cells[self.layout.roles["date"]]) and has_figures):
            return None
        is_unbooked = labels.is_booked(cells[self.layout.roles["date"]]) is False
        if has_figures and (is_unbooked or any(map(_PENDING.match, cells.values()))):
            return NOT_BOOKED
        if any(_SUMMARY.match(cell) or labels.stated_balance(cell) for cell in cells.values()):
            return TOTAL_ROW
        return None if has_figures or re.match(r"\d+[-/.]\d", cells[self.layout.roles["date"]]) else _NOTE

    def _problem(self, parsed: ParsedBatch, row: int, width: int) -> str | None:
        """Why a row of data cannot be read, or None if it can."""
        table = self.layout.table
        roles = self.layout.roles
        money = self.layout.money_columns
        account = parsed.ids[row].as_py()

        def cell(column: int) -> str:
            return f"{quoted(parsed.batch.cell(column, row))} in column {table.label(column)}"

        last_needed_column = max(column for column in (*money, *roles.values()) if column < table.width)
        if width > table.width or width <= last_needed_column:
            cause = "a value holds an unquoted separator" if width > table.width else "a file is cut short"
            return f"the row has {width} fields and the header has {table.width}, as when {cause}"
        if not parsed.has_date[row]:
            return f"{cell(roles['date'])} {self.not_a_date(parsed.batch.cell(roles['date'], row))}"
        if parsed.unreadable[:, row].any():
            column = money[parsed.unreadable[:, row].argmax()]
            if parsed.batch.cell(column, row) == UNSAVED_FORMULA:
                return (
                    f"column {table.label(column)} has {UNSAVED_FORMULA}. Open the workbook and save it again"
                )
            return f"{cell(column)} {self.not_a_number()}"
        if not account:
            return (
                f"the account in column {table.label(roles['id'])} is empty. If that column does not name "
                "the account, give --id or --no-id"
            )
        if len(account.encode()) > MAX_ID_BYTES:
            return f"the account {quoted(account)} is longer than the limit of {MAX_ID_BYTES} bytes"
        return None


def _skip_unbooked(batch: Batch, plan: Plan, row_filter: RowFilter, has_date: np.ndarray) -> None:
    """Leave out the rows that the status column marks as not, or not yet, on the account."""
    layout, user_statuses = plan.layout, plan.options.booked
    table, column = layout.table, layout.roles["status"]
    is_flag = vocabulary.is_pending_flag(table.names[column])
    is_ledger, accepted = layout.shape is Shape.LEDGER, layout.booked_statuses

    def judge(status: str) -> int:
        """1 if the row counts, -1 if it does not, and 0 if that is not known."""
        if user_statuses is not None or (accepted is not None and not is_ledger):
            return 1 if status.casefold() in casefolded(user_statuses or accepted or ()) else -1
        is_booked = (
            False if is_flag and status.casefold() in ("true", "yes", "y", "1") else labels.is_booked(status)
        )
        if is_booked or status.casefold() in (accepted or ()):
            return 1
        return -1 if is_booked is False else int(accepted is None or "value" in layout.roles)

    judgements = strings.map_distinct(batch.columns[column], judge)
    reason = NOT_BOOKED if is_ledger else "of another kind of balance"
    row_filter.skip(
        reason, np.flatnonzero((judgements < 0) & (has_date | (user_statuses is None and is_ledger)))
    )
    unknown = np.flatnonzero((judgements == 0) & has_date)
    if len(unknown):
        statuses = strings.as_text(batch.columns[column]).filter(has_date).unique().to_pylist()
        raise InputError(
            f"{table.place(batch.lines[unknown[0]])}: the status {quoted(batch.cell(column, unknown[0]))} "
            f"does not say whether the row is booked. Column {table.label(column)} has {listed(statuses)}. "
            "List those that count with --booked A,B."
        )
