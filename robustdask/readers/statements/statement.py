"""One account's statement, whatever its standard, and the rows of a ledger that it becomes."""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.ingest_report import Caution, Concern
from robustdask.readers.kernels.ledger import BOOKED, CLOSING, OPENING, REPORTED, TRANSACTION
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR, MAX_STATEMENT_ENTRIES
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Batch, Pieces, Remarks, Table

# Money is counted in millionths, so that sums are exact. ISO 20022 allows five decimals.
UNIT = 10**6
NOT_BOOKED = "pending or not booked"

_COLUMNS = {
    "account": pa.string(),
    "date": pa.date32(),
    "amount": pa.float64(),
    "balance": pa.float64(),
    "role": pa.int8(),
    "currency": pa.string(),
    "description": pa.string(),
    "counterparty": pa.string(),
    "reference": pa.string(),
}
_ROLES = {"id": 0, "date": 1, "amount": 2, "value": 3, "role": 4, "currency": 5}
# An extra column, for --id, where one account number has a balance in each of several currencies.
WITH_CURRENCY = "account_currency"
_ROWS_AT_ONCE = 2**14
_EPOCH = dt.date(1970, 1, 1).toordinal()
_NUMBER = re.compile(r"([-+]?)0*([0-9]{0,18})(?:[.,]([0-9]{0,18}))?")


class Entry(NamedTuple):
    """A booked movement of money. ``is_value_date`` says that the day of booking is not given."""

    line: int
    day: int
    amount: int
    description: str = ""
    counterparty: str = ""
    reference: str = ""
    is_value_date: bool = False


class Balance(NamedTuple):
    """A booked balance. One that is not ``final`` only ends a page, and its day means little."""

    line: int
    day: int
    amount: int
    final: bool = True


@dataclass
class Statement:
    """``lists_all`` says that the standard promises every entry between the two balances."""

    name: str
    line: int
    account: str = ""
    currency: str = ""
    opening: Balance | None = None
    closing: Balance | None = None
    entries: list[Entry] = field(default_factory=list)
    lists_all: bool = True

    def add(self, entry: Entry) -> None:
        """Add an entry."""
        if len(self.entries) >= MAX_STATEMENT_ENTRIES:
            raise self.error(
                entry.line, f"one statement has more entries than the limit of {MAX_STATEMENT_ENTRIES:,}"
            )
        self.entries.append(entry)

    def error(self, line: int, problem: str) -> InputError:
        """The error for something in this statement."""
        return InputError(f"{self.name}, line {line}: {problem}.")

    def money(self, text: str, line: int) -> int:
        """An amount with either decimal mark and no other, in millionths."""
        found = _NUMBER.fullmatch(text)
        if not found or not text.strip("-+.,"):
            raise self.error(line, f"{quoted(text)} is not an amount")
        sign, whole, fraction = found.groups("")
        size = (int(whole + fraction[:7].ljust(7, "0")) + 5) // 10
        return -size if sign == "-" else size

    def day(self, digits: str, line: int) -> int:
        """A date written as YYYYMMDD, or with dashes, as days from 1970."""
        if (day := day_of(digits.replace("-", ""))) is None:
            raise self.error(line, f"{quoted(digits)} is not a date from {FIRST_YEAR} to {LAST_YEAR}")
        return day


@lru_cache(maxsize=2**14)
def day_of(digits: str) -> int | None:
    """The date YYYYMMDD as days from 1970, or None if it is not one."""
    try:
        date = dt.date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() - _EPOCH if len(digits) == 8 and FIRST_YEAR <= date.year <= LAST_YEAR else None


def day_in_zone(moment: dt.datetime, zone: dt.tzinfo) -> int:
    """The day on which an instant falls in a zone, as days from 1970."""
    return moment.astimezone(zone).date().toordinal() - _EPOCH


def caution(remarks: Remarks, concern: Concern, text: str) -> None:
    """Note a warning, unless these rows have one of its type already."""
    if all(one.concern is not concern for one in remarks.cautions):
        remarks.cautions.append(Caution.of(concern, text))


Parser = Callable[[Remarks], Iterator[Statement]]
_Row = tuple[int, str, int, float | None, float | None, int, str, str, str, str]


def statement_table(file: File, described: str, parse: Parser) -> Table:
    """A file of statements as a ledger. It is parsed only when its rows are asked for."""
    pieces = partial(_pieces, parse)
    return Table(file.name, file.stem, described, [*_COLUMNS, WITH_CURRENCY], [], pieces, roles=_ROLES)


def _pieces(parse: Parser, columns: Sequence[int]) -> Pieces:
    remarks, rows = Remarks(), list[_Row]()
    closed: dict[str, int] = {}  # The day of each account's last final balance.
    seen: set[int] = set()
    for statement in parse(remarks):
        if not statement.account:
            raise statement.error(statement.line, "the statement names no account")
        if _is_copy(statement, seen):
            remarks.skipped.add(
                "in a copy of a statement", len(statement.entries), f"{statement.name}, line {statement.line}"
            )
            continue
        remarks.statements += 1
        for row in _rows(statement, closed.get(statement.account), remarks):
            rows.append(row)
            if len(rows) >= _ROWS_AT_ONCE:
                yield partial(_batch, rows, columns, None)
                rows = []
        if statement.closing and statement.closing.final:
            closed[statement.account] = statement.closing.day
    yield partial(_batch, rows, columns, remarks)


def _is_copy(statement: Statement, seen: set[int]) -> bool:
    """Whether the file had this statement before. Its balances show that the entries are the same ones."""
    opening, closing = statement.opening, statement.closing
    if not statement.entries or closing is None or (opening and opening.amount == closing.amount):
        return False
    entries = tuple(entry[1:] for entry in statement.entries)
    mark, count = hash((statement.account, statement.currency, closing[1:], entries)), len(seen)
    seen.add(mark)
    return len(seen) == count


def _batch(rows: list[_Row], columns: Sequence[int], remarks: Remarks | None) -> Batch:
    lines, *cells = zip(*rows, strict=True) if rows else [()] * (len(_COLUMNS) + 1)
    kinds = [*_COLUMNS.values(), pa.string()]
    if len(_COLUMNS) in columns:
        cells.append(tuple(f"{row[1]} {row[6]}".strip() for row in rows))
    arrays = {column: pa.array(cells[column], kinds[column]) for column in columns}
    return Batch(arrays, np.array(lines, np.int64), remarks=remarks)


def _booked(statement: Statement, closed: int | None, remarks: Remarks) -> list[Entry]:
    """The entries in order of their days. A value date outside the statement is not the day of booking."""
    opening, closing, entries = statement.opening, statement.closing, statement.entries
    if opening and closing and any(entry.is_value_date for entry in entries):
        if closing.day < opening.day:
            raise statement.error(closing.line, "the closing balance is dated before the opening balance")
        after, first = min(opening.day + 1, closing.day), opening.day + (closed == opening.day)
        days = [
            min(entry.day if entry.day >= first else after, closing.day) if entry.is_value_date else entry.day
            for entry in entries
        ]
        remarks.redated += sum(day != entry.day for day, entry in zip(days, entries, strict=True))
        entries = [entry._replace(day=day) for day, entry in zip(days, entries, strict=True)]
    return sorted(entries, key=lambda entry: entry.day)


def _rows(statement: Statement, closed: int | None, remarks: Remarks) -> Iterator[_Row]:
    """Each entry with the balance after it, where the statement's own balances bear that out."""
    account, currency, opening, closing = (
        statement.account,
        statement.currency,
        statement.opening,
        statement.closing,
    )
    entries = _booked(statement, closed, remarks)

    def stated(balance: Balance, day: int, role: int) -> _Row:
        return balance.line, account, day, None, balance.amount / UNIT, role, currency, "", "", ""

    level = _start(statement, entries, remarks)
    if not entries:
        if closing is not None:
            if opening is not None and level is None:
                yield stated(opening, closing.day, OPENING)
            yield stated(closing, closing.day, CLOSING if opening and statement.lists_all else REPORTED)
        elif opening is not None:
            remarks.skipped.add("with only an opening balance", 1, f"{statement.name}, line {opening.line}")
        return
    if level is None and opening is not None:
        yield stated(opening, entries[0].day, OPENING)
    elif level is not None and not sum(entry.amount for entry in entries if entry.day == entries[0].day):
        # The day's balances go round in a ring, and so do not show where it ends.
        yield stated(Balance(entries[0].line, 0, level), entries[0].day, OPENING)
    role = BOOKED if level is None else TRANSACTION
    for line, day, amount, description, counterparty, reference, _ in entries:
        level = None if level is None else level + amount
        balance = None if level is None else level / UNIT
        yield line, account, day, amount / UNIT, balance, role, currency, description, counterparty, reference
    if closing is not None and (level is None or (closing.final and closing.day > entries[-1].day)):
        yield stated(closing, closing.day if closing.final else entries[-1].day, CLOSING)


def _start(statement: Statement, entries: list[Entry], remarks: Remarks) -> int | None:
    """The balance before the entries; None if none is stated, or if the stated ones contradict them."""
    opening, closing = statement.opening, statement.closing
    if closing is None:
        return None if opening is None else opening.amount
    until_closing = sum(entry.amount for entry in entries if entry.day <= closing.day)
    if opening is None:
        return closing.amount - until_closing
    total = sum(entry.amount for entry in entries)
    if closing.amount - opening.amount in (total, until_closing):
        remarks.reconciled += 1
        return opening.amount
    if entries or statement.lists_all:
        caution(
            remarks,
            Concern.UNRECONCILED,
            f"{statement.name}, line {closing.line}: the statement of account {quoted(statement.account)} "
            f"does not reconcile. Its entries lead to {(opening.amount + total) / UNIT:,.2f}, and it "
            f"closes at {closing.amount / UNIT:,.2f}. The closing balance was kept.",
        )
    return None
