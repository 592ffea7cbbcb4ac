"""Parse BAI2 balance reports.

Each record starts with a code: 01 opens the file, 02 a group of accounts and 03 an account, while 99, 98 and
49 close them. 16 is a transaction, and 88 continues the record before it.

The bai2 package parses the transactions and knows the type codes. The records are split here, because the
package holds a whole file in memory, and refuses the type codes that the standard leaves to each bank.
"""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.dates import full_year
from robustdask.readers.ingest_report import Concern
from robustdask.readers.limits import MAX_LINE_BYTES, too_long_error
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import MILLIONTHS, Balance, Entry, Statement, warn_once
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import ParserNotes

SIGNATURE = re.compile(r"\A\s*01,[^,\n]*,[^,\n]*,[0-9]{6},.*?(?:\n|/) *(?:02|99),", re.DOTALL)

# The currencies that do not have two decimals in ISO 4217. BAI2 writes amounts without a decimal mark.
_DECIMALS = dict.fromkeys(("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF").split(), 0)  # noqa: SIM905
_DECIMALS |= dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3)
# Type codes, which say what a balance or a transaction is.
_OPENING_LEDGER = "010"
_CLOSING_LEDGER = "015"
_CURRENT_LEDGER = "030"
_NOT_MONEY = "890"
_CREDITS = (range(100, 400), range(920, 960))
_DEBITS = (range(400, 700), range(960, 1000))
_SKIPPED_GROUP_STATUSES = {"2": "in a group that deletes an earlier one", "4": "in a group of test data"}
_NEXT_RECORD = re.compile(r"(?<=/) *(?=(?:0[123]|16|49|88|9[89]),)")
_RECORD = re.compile(r"(0[123]|16|49|88|9[89]),")


@cache
def _transaction_parser() -> Any:
    """The package's parser of transactions, changed to accept any type code."""
    from bai2.constants import FundsType
    from bai2.parsers import TransactionDetailParser

    class Parser(TransactionDetailParser):
        head_fields_config = (("type_code", str), ("amount", int), ("funds_type", FundsType))

    return Parser


class _OneRecord:
    """A single record, posing as the iterator of records that the package's parsers read from."""

    def __init__(self, code: Any, fields: list[str]) -> None:
        self.current_record = self
        self.code = code
        self.fields = fields
        self.rows = ()

    def advance(self) -> None:
        raise StopIteration


def _parse_transaction(text: str, statement: Statement, line: int) -> Any:
    """A transaction as the package's model. Banks leave out the empty fields at its end."""
    parser, fields = _transaction_parser(), [field.strip() for field in text.split(",")]
    try:
        return parser(_OneRecord(parser.model.code, fields + [""] * 6)).parse()
    except (ValueError, IndexError):
        raise statement.error(line, f"{quoted(f'16,{text}')} is not a valid transaction") from None


def _account_summaries(fields: list[str], statement: Statement) -> Iterator[tuple[str, int]]:
    """Yield each type code of an account record, with its amount.

    A code is followed by an amount, a count, and a type of funds with that type's own fields. Where a line
    ends, banks write one empty field too many or too few, which the package's parser cannot handle.
    """
    position, fields = 0, [*fields, "", "", "", ""]
    while position < len(fields) - 4:
        code, amount, _, funds, count = fields[position : position + 5]
        if not code:
            position += 1
            continue
        if not re.fullmatch("[0-9]{3},(?:[-+]?[0-9]{1,18})?", f"{code},{amount}"):
            raise statement.error(
                statement.line, f"{quoted(f'{code},{amount}')} is not a type code and an amount"
            )
        if amount:
            yield code, int(amount)
        n_distribution_fields = (
            1 + 2 * int(count) if funds == "D" and re.fullmatch("[0-9]{1,4}", count) else 0
        )
        position += 3 if len(funds) > 1 else 4 + {"S": 3, "V": 2}.get(funds, n_distribution_fields)


def _records(file: File, options: ReadOptions) -> Iterator[tuple[int, str, str]]:
    """Each record's first line, its code and its fields, joined with its continuations."""
    first_line, code, text = 0, "", ""
    for line, line_text in decoding.numbered_lines(file, options.encoding):
        line_text = line_text.strip(" \t\0\x1a")
        for part in _NEXT_RECORD.split(line_text) if "/" in line_text[:-1] else [line_text]:
            match = _RECORD.match(part)
            if match and match[1] != "88":
                if code:
                    yield first_line, code, text.removesuffix("/")
                first_line, code, text = line, match[1], part[3:]
            elif match or (part and code == "16" and not re.match(r"\d\d,", part)):  # A text may run on.
                is_text = code == "16" and not text.endswith("/")
                # A line that ends in a comma has closed its last field already.
                previous = text.removesuffix("/")
                joiner = " " if is_text else "" if text.endswith(",") else ","
                text = previous + joiner + (part[3:] if match else part)
                if len(text) > MAX_LINE_BYTES:
                    raise too_long_error(file.name, first_line, "the record")
            elif part:
                raise InputError(f"{file.name}, line {line}: {quoted(part)} is not a BAI2 record.")
    if code:
        yield first_line, code, text.removesuffix("/")


def parse(file: File, options: ReadOptions, notes: ParserNotes) -> Iterator[Statement]:
    """A statement for each account in each group."""
    group: list[str] = []
    statement, code, line, day, control_total = None, "", 0, 0, 0
    for line, code, text in _records(file, options):
        if (code in ("16", "49")) != (statement is not None) or (code == "03" and not group):
            raise InputError(f"{file.name}, line {line}: a record of type {code} is out of place.")
        if code == "02":
            group = [field.strip() for field in text.split(",")] + [""] * 6
            date = group[3] if re.fullmatch("[0-9]{6}", group[3]) else ""
            day = Statement(file.name, line).day(
                f"{full_year(date[:2])}{date[2:]}" if date else group[3], line
            )
        elif code == "03":
            statement = Statement(file.name, line, lists_all_entries=False)
            control_total = _read_account_record(statement, text, group[5], day)
        elif statement is not None and code == "16":
            control_total += _add_transaction(statement, line, text, day, notes)
        elif statement is not None:
            _check_control_total(statement, line, text, control_total, notes)
            if reason := _SKIPPED_GROUP_STATUSES.get(group[2]):
                notes.skipped.add(reason, len(statement.entries) + 1, f"{file.name}, line {statement.line}")
                warn_once(notes, Concern.PASSED_OVER, f"{file.name}: the accounts {reason} were left out.")
            elif statement.entries or statement.closing:
                yield statement
            else:
                notes.skipped.add("without a ledger balance", 1, f"{file.name}, line {statement.line}")
                text = f"account {quoted(statement.account)} has no ledger balance and no entries"
                warn_once(notes, Concern.EMPTY, f"{file.name}, line {statement.line}: {text}.")
            statement = None
        else:
            group = []
    if code != "99":
        raise InputError(
            f"{file.name}, line {line}: the file ends without its trailer (99), so it is cut short."
        )


def _minor_unit(statement: Statement) -> int:
    """The currency's smallest unit, such as a cent, in millionths."""
    return int(MILLIONTHS // 10 ** _DECIMALS.get(statement.currency, 2))


def _read_account_record(statement: Statement, text: str, group_currency: str, day: int) -> int:
    """Fill in the account and its balances, and return their share of the control total."""
    account, account_currency, *fields = (field.strip() for field in f"{text},".split(","))
    statement.account = account
    statement.currency = account_currency or group_currency or "USD"
    summaries = list(_account_summaries(fields, statement))
    balances = {
        code: Balance(statement.line, day, amount * _minor_unit(statement)) for code, amount in summaries
    }
    statement.opening = balances.get(_OPENING_LEDGER)
    statement.closing = balances.get(_CLOSING_LEDGER) or balances.get(_CURRENT_LEDGER)
    return sum(amount for _, amount in summaries)


def _add_transaction(statement: Statement, line: int, text: str, day: int, notes: ParserNotes) -> int:
    """Add a transaction to the statement, and return its share of the control total."""
    record = _parse_transaction(text, statement, line)
    code, amount = record.type_code or "", record.amount or 0
    if abs(amount) >= 10**18:
        raise statement.error(line, f"{quoted(amount)} is not an amount")
    if code == _NOT_MONEY or not amount:
        notes.skipped.add("without an amount", 1, f"{statement.name}, line {line}")
        return amount
    description = (record.text or "").strip(",")
    reference = record.customer_reference or record.bank_reference
    if not (signed := amount * _sign(code) * _minor_unit(statement)):
        raise statement.error(line, f"the type code {quoted(code)} is neither a credit nor a debit")
    statement.add(Entry(line, day, signed, description, "", reference or ""))
    return amount


@lru_cache(maxsize=1000)
def _sign(code: str) -> int:
    """+1 for the type code of a credit, -1 for that of a debit, and 0 for any other."""
    from bai2.constants import TypeCodes

    for sign, ranges in ((1, _CREDITS), (-1, _DEBITS)):
        if re.fullmatch("[0-9]{3}", code) and any(int(code) in codes for codes in ranges):
            return sign
    side = getattr(getattr(TypeCodes.get(code), "transaction", None), "value", "")  # The codes of loans.
    return {"credit": 1, "debit": -1}.get(side, 0)


def _check_control_total(statement: Statement, line: int, text: str, total: int, notes: ParserNotes) -> None:
    stated = text.partition(",")[0].strip()
    if stated and not (re.fullmatch(r"[-+]?[0-9]{1,30}", stated) and int(stated) == total):
        warn_once(
            notes,
            Concern.UNRECONCILED,
            f"{statement.name}, line {line}: the control total of account {quoted(statement.account)} is "
            f"{quoted(stated)}, and its amounts add up to {total}. Records may be missing or changed.",
        )
