"""SWIFT MT940 and MT950 statements.

The grammar of a statement line is the mt-940 package's. Its parser is not used, because it holds a whole
file, gives no line numbers, and reads an amount only up to the first character that it does not expect.
"""

import re
from collections.abc import Iterator
from functools import cache

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.dates import full_year
from robustdask.readers.limits import MAX_LINE_BYTES
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import Balance, Entry, Statement, day_of
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Remarks

SIGNATURE = re.compile(
    r"(?:^|\{4:|@@|[\x01\x02]) *:20:.*?(?:^|@@) *:(?:25P?|6[01][FM]?):", re.DOTALL | re.MULTILINE
)

_TAG = re.compile(r"(?:.*\{4:)?[\x00-\x20\ufeff]*:(\d\d[A-Z]?|NS):")
_END = re.compile(r"[\x00-\x20]*-(?:\}.*|XXX)?[\x00-\x20]*$")
# Some banks leave out the currency of a closing balance, and some write a point for the comma.
_BALANCE = re.compile(
    r"([CD]) ?([0-9]{6}) ?([A-Z]{3})? *([0-9]+(?:[,.][0-9]*)?)[\x00-\x20]*(?:-.*|\n.*)?",
    re.DOTALL | re.IGNORECASE,
)
_POINT = re.compile(r"^([0-9 ]{6,10}R?[CD][A-Z]?[0-9]+)\.(?=[0-9]{0,2}[A-Z])")
_NAME = re.compile(r"\?3[23]([^?]*)|/NAME/([^/]*)")
_SUBFIELD = re.compile(r"\?\d\d")
_LONGEST_TEXT = 2000
_NOT_TEXT = ("", "25", "28", "28C", "60", "60F", "60M", "61")


@cache
def _statement_line() -> re.Pattern[str]:
    from mt940.tags import StatementGLS  # This dialect allows references of any length.

    pattern: re.Pattern[str] = StatementGLS().re
    return pattern


def parse(file: File, options: ReadOptions, remarks: Remarks) -> Iterator[Statement]:
    """The file's statements."""
    statement, previous = None, ""
    for line, tag, value in _fields(file, options):
        # In a description, a wrapped time of day can look like a tag. A page may start with no reference.
        starts = tag == "20" and (statement is None or statement.closing or previous != "86")
        if statement is None or starts or (statement.closing and tag[:2] in ("25", "60")):
            account = "" if statement is None or starts else statement.account
            if statement is not None:
                yield _finished(statement)
            statement = Statement(file.name, line, account)
        if tag[:2] == "25" and statement.opening is None:
            statement.account = value.partition("\n")[0].strip()
        elif tag in ("34F", "90D", "90C") and statement.opening is None:
            raise statement.error(
                line, "this is an interim report (MT942), which states no balance. Give the MT940"
            )
        elif tag[:2] in ("60", "62"):
            _add_balance(statement, line, tag, value)
        elif tag == "61":
            if statement.closing is not None:
                raise statement.error(line, "an entry follows the closing balance")
            statement.add(_entry(statement, line, value))
        elif tag == "86" and statement.entries and statement.closing is None:
            statement.entries[-1] = _described(statement.entries[-1], value)
        previous = tag if tag[:2] in ("25", "28", "60", "61", "62", "86") or starts else previous
    if statement is None:
        raise InputError(f"{file.name} has no MT940 statement.")
    yield _finished(statement)


def _fields(file: File, options: ReadOptions) -> Iterator[tuple[int, str, str]]:
    """Each field's first line, its tag and its text, without the envelopes that banks put around them."""
    first, tag, parts, size = 0, "", list[str](), 0
    for line, whole in decoding.lines_of(file, options.encoding):
        for text in whole.split("@@"):  # German banks once ended lines in this way.
            found, is_in_text = _TAG.match(text), tag not in _NOT_TEXT
            # Wrapped text may look like a balance's tag, which a real one's content tells apart.
            if found and is_in_text and found[1] in ("60", "62"):
                found = found if _BALANCE.fullmatch(text[found.end() :]) else None
            if found or _END.match(text):
                if tag:
                    yield first, tag, "\n".join(parts)
                first, tag, parts, size = line, found[1] if found else "", [], 0
                text = text[found.end() :] if found else ""
            if tag and text.strip():
                parts.append(text.rstrip())
                if (size := size + len(text)) > MAX_LINE_BYTES:
                    raise InputError(
                        f"{file.name}, line {first}: the field is longer than the limit of "
                        f"{MAX_LINE_BYTES >> 20} MiB."
                    )
    if tag:
        yield first, tag, "\n".join(parts)


def _finished(statement: Statement) -> Statement:
    if statement.opening is None or statement.closing is None:
        missing = "opening balance (:60F:)" if statement.opening is None else "closing balance (:62F:)"
        raise statement.error(statement.line, f"the statement has no {missing}, as when a file is cut short")
    return statement


def _add_balance(statement: Statement, line: int, tag: str, value: str) -> None:
    found, side = _BALANCE.fullmatch(value.strip()), "opening" if tag[:2] == "60" else "closing"
    if not found:
        raise statement.error(line, f"{quoted(value)} is not a balance such as C240131EUR1234,56")
    if getattr(statement, side) is not None:
        raise statement.error(line, f"the statement has a second {side} balance")
    mark, date, currency, amount = found.groups("")
    if statement.currency and currency not in ("", statement.currency):
        raise statement.error(line, f"the balances are in the currencies {statement.currency} and {currency}")
    statement.currency = statement.currency or currency
    size = statement.money(amount, line)
    # A new account's first statement may date its opening balance as zeros.
    day = 0 if side == "opening" and not int(date) else _day(statement, line, full_year(date[:2]), date[2:])
    setattr(
        statement, side, Balance(line, day, -size if mark.upper() == "D" else size, not tag.endswith("M"))
    )


def _day(statement: Statement, line: int, year: int, month_day: str) -> int:
    """Interest is counted in months of 30 days, so 30 February is written for the month's last day."""
    if month_day in ("0229", "0230"):
        return statement.day(f"{year}0301", line) - 1
    return statement.day(f"{year}{month_day}", line)


def _entry(statement: Statement, line: int, value: str) -> Entry:
    text = "\n".join(value.strip().split("\n", 2)[:2])
    text = _POINT.sub(r"\1,", text) if "." in text else text
    found = _statement_line().match(text) if text[:11].isascii() else None
    # The type of transaction must follow the amount, or else the amount may have been cut.
    if not found or not (found["id"] or not text[found.end("amount") :].partition("\n")[0]):
        raise statement.error(line, f"{quoted(value)} is not a statement line such as 2401310131D12,34NTRF")
    year, size = full_year(found["year"]), statement.money(found["amount"], line)
    day = _day(statement, line, year, found["month"] + found["day"])
    booked = f"{found['entry_month'] or ''}{found['entry_day'] or ''}".strip(" ")
    has_booking = len(booked) == 4 and booked != "0000"
    if has_booking and booked != found["month"] + found["day"]:
        # The day of booking has no year. Around New Year it is not that of the value date.
        near = [one for shift in (0, -1, 1) if (one := day_of(f"{year + shift}{booked}")) is not None]
        day = min(near, key=lambda one: abs(one - day)) if near else _day(statement, line, year, booked)
    reference = (found["customer_reference"] or "").strip().removeprefix("NONREF") or found["bank_reference"]
    amount = -size if found["status"].upper() in ("D", "RC") else size  # RC reverses a credit.
    return Entry(
        line, day, amount, found["extra_details"] or "", "", (reference or "").strip(), not has_booking
    )


def _described(entry: Entry, value: str) -> Entry:
    if len(entry.description) > _LONGEST_TEXT:
        return entry
    structured = value.replace("\n", "")
    party = "".join(map("".join, _NAME.findall(structured))).strip()
    text = _SUBFIELD.sub(" ", structured) if party or _SUBFIELD.search(structured) else value
    return entry._replace(
        description=" ".join(f"{entry.description} {text}".split()), counterparty=entry.counterparty or party
    )
