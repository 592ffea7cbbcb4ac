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
from robustdask.readers.cells.dates import EPOCH_ORDINAL, day_number
from robustdask.readers.ingest_report import Concern, ReadWarning
from robustdask.readers.kernels.ledger import BOOKED, CLOSING, OPENING, REPORTED, TRANSACTION
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR, MAX_STATEMENT_ENTRIES
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Batch, BatchLoaders, ParserNotes, Table

# Money is counted in millionths, so that sums are exact. ISO 20022 allows five decimals.
MILLIONTHS = 10**6
NOT_BOOKED = "pending or not booked"  # The report's reason for skipping such a row.
# A statement is usually downloaded within this many days of its last booking. If its balance is dated any
# later, bookings that it does not list may lie in between.
DAYS_TO_DOWNLOAD = 4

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
ACCOUNT_CURRENCY_COLUMN = "account_currency"
_ROWS_AT_ONCE = 2**14
_NUMBER = re.compile(r"([-+]?)0*([0-9]{0,18})(?:[.,]([0-9]{0,18}))?")


class Entry(NamedTuple):
    """A booked movement of money, in millionths.

    ``is_value_date`` says that the day of booking is not given.
    """

    line: int
    day: int
    amount: int
    description: str = ""
    counterparty: str = ""
    reference: str = ""
    is_value_date: bool = False


class Balance(NamedTuple):
    """A booked balance, in millionths.

    One that is not ``is_final`` only ends a page, and its day means little.
    """

    line: int
    day: int
    amount: int
    is_final: bool = True


@dataclass
class Statement:
    """One account's entries between two balances, in the file ``name`` from ``line`` on.

    ``lists_all_entries`` says that the standard promises every entry between the two balances.
    """

    name: str
    line: int
    account: str = ""
    currency: str = ""
    opening: Balance | None = None
    closing: Balance | None = None
    entries: list[Entry] = field(default_factory=list)
    lists_all_entries: bool = True

    def add(self, entry: Entry) -> None:
        """Add an entry, unless the statement would grow beyond the limit."""
        if len(self.entries) >= MAX_STATEMENT_ENTRIES:
            raise self.error(
                entry.line, f"one statement has more entries than the limit of {MAX_STATEMENT_ENTRIES:,}"
            )
        self.entries.append(entry)

    def error(self, line: int, problem: str) -> InputError:
        """The error for something in this statement."""
        return InputError(f"{self.name}, line {line}: {problem}.")

    def parse_money(self, text: str, line: int) -> int:
        """Parse an amount into millionths. It may have either decimal mark, and no thousands mark."""
        match = _NUMBER.fullmatch(text)
        if not match or not text.strip("-+.,"):
            raise self.error(line, f"{quoted(text)} is not an amount")
        sign, whole, fraction = match.groups("")
        magnitude = (int(whole + fraction[:7].ljust(7, "0")) + 5) // 10
        return -magnitude if sign == "-" else magnitude

    def day(self, digits: str, line: int) -> int:
        """A date written as YYYYMMDD, or with dashes, as days from 1970."""
        if (day := parse_day(digits.replace("-", ""))) is None:
            raise self.error(line, f"{quoted(digits)} is not a date from {FIRST_YEAR} to {LAST_YEAR}")
        return day


@lru_cache(maxsize=2**14)
def parse_day(digits: str) -> int | None:
    """The date YYYYMMDD as days from 1970, or None if it is not one."""
    try:
        date = dt.date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    except (ValueError, OverflowError):
        return None
    return day_number(date) if len(digits) == 8 else None


def day_in_zone(moment: dt.datetime, zone: dt.tzinfo) -> int:
    """The day on which an instant falls in a zone, as days from 1970."""
    return moment.astimezone(zone).date().toordinal() - EPOCH_ORDINAL


def warn_once(notes: ParserNotes, concern: Concern, text: str) -> None:
    """Note a warning, unless there is already one with the same concern."""
    if all(warning.concern is not concern for warning in notes.warnings):
        notes.warnings.append(ReadWarning.of(concern, text))


Parser = Callable[[ParserNotes], Iterator[Statement]]
# A row's line, followed by its cells in the order of ``_COLUMNS``.
_Row = tuple[int, str, int, float | None, float | None, int, str, str, str, str]


def statement_table(file: File, format_name: str, parse: Parser) -> Table:
    """A file of statements as a ledger. It is parsed only when its rows are asked for."""
    loaders = partial(_batch_loaders, parse)
    return Table(
        file.name, file.stem, format_name, [*_COLUMNS, ACCOUNT_CURRENCY_COLUMN], [], loaders, roles=_ROLES
    )


def _batch_loaders(parse: Parser, columns: Sequence[int]) -> BatchLoaders:
    notes, rows = ParserNotes(), list[_Row]()
    last_closing_days: dict[str, int] = {}  # The day of each account's last final balance.
    fingerprints: set[int] = set()
    for statement in parse(notes):
        if not statement.account:
            raise statement.error(statement.line, "the statement names no account")
        if _is_copy(statement, fingerprints):
            notes.skipped.add(
                "in a copy of a statement", len(statement.entries), f"{statement.name}, line {statement.line}"
            )
            continue
        notes.statements += 1
        for row in _ledger_rows(statement, last_closing_days.get(statement.account), notes):
            rows.append(row)
            if len(rows) >= _ROWS_AT_ONCE:
                yield partial(_batch, rows, columns, None)
                rows = []
        if statement.closing and statement.closing.is_final:
            last_closing_days[statement.account] = statement.closing.day
    yield partial(_batch, rows, columns, notes)


def _is_copy(statement: Statement, fingerprints: set[int]) -> bool:
    """Whether the file had this statement before. A new statement is added to ``fingerprints``.

    Equal entries with an equal closing balance can only be a copy, unless they leave the balance unchanged.
    """
    opening, closing = statement.opening, statement.closing
    if not statement.entries or closing is None or (opening and opening.amount == closing.amount):
        return False
    entries = tuple(entry[1:] for entry in statement.entries)
    fingerprint = hash((statement.account, statement.currency, closing[1:], entries))
    count = len(fingerprints)
    fingerprints.add(fingerprint)
    return len(fingerprints) == count


def _batch(rows: list[_Row], columns: Sequence[int], notes: ParserNotes | None) -> Batch:
    lines, *cells = zip(*rows, strict=True) if rows else [()] * (len(_COLUMNS) + 1)
    types = [*_COLUMNS.values(), pa.string()]
    if len(_COLUMNS) in columns:
        cells.append(tuple(f"{row[1]} {row[6]}".strip() for row in rows))
    arrays = {column: pa.array(cells[column], types[column]) for column in columns}
    return Batch(arrays, np.array(lines, np.int64), parser_notes=notes)


def _entries_by_booking_day(
    statement: Statement, last_closing_day: int | None, notes: ParserNotes
) -> list[Entry]:
    """The entries in order of their days of booking.

    A value date outside the statement's period cannot be the day of booking, so it is moved into the period.
    """
    opening = statement.opening
    closing = statement.closing
    entries = statement.entries
    if opening and closing and any(entry.is_value_date for entry in entries):
        if closing.day < opening.day:
            raise statement.error(closing.line, "the closing balance is dated before the opening balance")
        day_after_opening = min(opening.day + 1, closing.day)
        first_day = opening.day + (last_closing_day == opening.day)
        days = [
            min(entry.day if entry.day >= first_day else day_after_opening, closing.day)
            if entry.is_value_date
            else entry.day
            for entry in entries
        ]
        notes.redated += sum(day != entry.day for day, entry in zip(days, entries, strict=True))
        entries = [entry._replace(day=day) for day, entry in zip(days, entries, strict=True)]
    return sorted(entries, key=lambda entry: entry.day)


def _ledger_rows(statement: Statement, last_closing_day: int | None, notes: ParserNotes) -> Iterator[_Row]:
    """Yield a statement as a ledger's rows.

    If the statement reconciles, each entry gets the running balance after it. Otherwise the entries get none,
    and the stated balances become rows of their own.
    """
    account = statement.account
    currency = statement.currency
    opening = statement.opening
    closing = statement.closing
    entries = _entries_by_booking_day(statement, last_closing_day, notes)

    def balance_row(balance: Balance, day: int, role: int) -> _Row:
        return balance.line, account, day, None, balance.amount / MILLIONTHS, role, currency, "", "", ""

    level = _starting_balance(statement, entries, notes)
    if not entries:
        if closing is not None:
            if opening is not None and level is None:
                yield balance_row(opening, closing.day, OPENING)
            yield balance_row(
                closing, closing.day, CLOSING if opening and statement.lists_all_entries else REPORTED
            )
        elif opening is not None:
            notes.skipped.add("with only an opening balance", 1, f"{statement.name}, line {opening.line}")
        return
    if level is None and opening is not None:
        yield balance_row(opening, entries[0].day, OPENING)
    elif level is not None and not sum(entry.amount for entry in entries if entry.day == entries[0].day):
        # The first day's amounts add up to zero, so its running balances do not show which one closes it.
        yield balance_row(Balance(entries[0].line, 0, level), entries[0].day, OPENING)
    role = BOOKED if level is None else TRANSACTION
    for line, day, amount, description, counterparty, reference, _ in entries:
        level = None if level is None else level + amount
        balance = None if level is None else level / MILLIONTHS
        yield (
            line,
            account,
            day,
            amount / MILLIONTHS,
            balance,
            role,
            currency,
            description,
            counterparty,
            reference,
        )
    if closing is not None and (level is None or (closing.is_final and closing.day > entries[-1].day)):
        yield balance_row(closing, closing.day if closing.is_final else entries[-1].day, CLOSING)


def _starting_balance(statement: Statement, entries: list[Entry], notes: ParserNotes) -> int | None:
    """The balance before the entries; None if none is stated, or if the stated ones contradict them."""
    opening, closing = statement.opening, statement.closing
    if closing is None:
        return None if opening is None else opening.amount
    until_closing = sum(entry.amount for entry in entries if entry.day <= closing.day)
    if opening is None:
        return closing.amount - until_closing
    total = sum(entry.amount for entry in entries)
    if closing.amount - opening.amount in (total, until_closing):
        notes.reconciled += 1
        return opening.amount
    if entries or statement.lists_all_entries:
        warn_once(
            notes,
            Concern.UNRECONCILED,
            f"{statement.name}, line {closing.line}: the statement of account {quoted(statement.account)} "
            f"does not reconcile. Its entries lead to {(opening.amount + total) / MILLIONTHS:,.2f}, and it "
            f"closes at {closing.amount / MILLIONTHS:,.2f}. The closing balance was kept.",
        )
    return None
