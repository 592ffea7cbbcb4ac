"""Parse SWIFT MT940 and MT950 statements.

A statement is a run of tagged fields: :20: is its reference, :25: its account, :60: and :62: its opening and
closing balances, :61: an entry, and :86: the description of the entry before it.

The grammar of an entry is the mt-940 package's. Its parser is not used, because it holds a whole file in
memory, gives no line numbers, and reads an amount only up to the first character that it does not expect.
"""

import re
from collections.abc import Iterator
from functools import cache

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells.dates import full_year
from robustdask.readers.limits import MAX_LINE_BYTES, too_long_error
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import Balance, Entry, Statement, parse_day
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import ParserNotes

SIGNATURE = re.compile(
    r"(?:^|\{4:|@@|[\x01\x02]) *:20:.*?(?:^|@@) *:(?:25P?|6[01][FM]?):", re.DOTALL | re.MULTILINE
)

_TAG = re.compile(r"(?:.*\{4:)?[\x00-\x20\ufeff]*:(\d\d[A-Z]?|NS):")
_MESSAGE_END = re.compile(r"[\x00-\x20]*-(?:\}.*|XXX)?[\x00-\x20]*$")
# Some banks leave out the currency of a closing balance, and some write a point for the comma.
_BALANCE = re.compile(
    r"([CD]) ?([0-9]{6}) ?([A-Z]{3})? *([0-9]+(?:[,.][0-9]*)?)[\x00-\x20]*(?:-.*|\n.*)?",
    re.DOTALL | re.IGNORECASE,
)
_DECIMAL_POINT = re.compile(r"^([0-9 ]{6,10}R?[CD][A-Z]?[0-9]+)\.(?=[0-9]{0,2}[A-Z])")
_PARTY_NAME = re.compile(r"\?3[23]([^?]*)|/NAME/([^/]*)")
_SUBFIELD = re.compile(r"\?\d\d")
_LONGEST_TEXT = 2000
_TAGS_WITHOUT_FREE_TEXT = ("", "25", "28", "28C", "60", "60F", "60M", "61")


@cache
def _statement_line_pattern() -> re.Pattern[str]:
    from mt940.tags import StatementGLS  # This dialect allows references of any length.

    pattern: re.Pattern[str] = StatementGLS().re
    return pattern


def parse(file: File, options: ReadOptions, notes: ParserNotes) -> Iterator[Statement]:
    """The file's statements."""
    statement, previous_tag = None, ""
    for line, tag, value in _fields(file, options):
        # In a description, a wrapped time of day can look like the tag :20:. A later page may lack that tag.
        starts_statement = tag == "20" and (statement is None or statement.closing or previous_tag != "86")
        if statement is None or starts_statement or (statement.closing and tag[:2] in ("25", "60")):
            account = "" if statement is None or starts_statement else statement.account
            if statement is not None:
                yield _check_complete(statement)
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
            statement.add(_parse_entry(statement, line, value))
        elif tag == "86" and statement.entries and statement.closing is None:
            statement.entries[-1] = _with_description(statement.entries[-1], value)
        previous_tag = (
            tag if tag[:2] in ("25", "28", "60", "61", "62", "86") or starts_statement else previous_tag
        )
    if statement is None:
        raise InputError(f"{file.name} has no MT940 statement.")
    yield _check_complete(statement)


def _fields(file: File, options: ReadOptions) -> Iterator[tuple[int, str, str]]:
    """Each field's first line, its tag and its text, without the envelopes that banks put around them."""
    first_line, tag, parts, size = 0, "", list[str](), 0
    for line, line_text in decoding.numbered_lines(file, options.encoding):
        for text in line_text.split("@@"):  # German banks once ended lines in this way.
            match, is_in_text = _TAG.match(text), tag not in _TAGS_WITHOUT_FREE_TEXT
            # Wrapped text may look like a balance's tag, so in a description the content must fit too.
            if match and is_in_text and match[1] in ("60", "62"):
                match = match if _BALANCE.fullmatch(text[match.end() :]) else None
            if match or _MESSAGE_END.match(text):
                if tag:
                    yield first_line, tag, "\n".join(parts)
                first_line = line
                tag = match[1] if match else ""
                parts = []
                size = 0
                text = text[match.end() :] if match else ""
            if tag and text.strip():
                parts.append(text.rstrip())
                if (size := size + len(text)) > MAX_LINE_BYTES:
                    raise too_long_error(file.name, first_line, "the field")
    if tag:
        yield first_line, tag, "\n".join(parts)


def _check_complete(statement: Statement) -> Statement:
    if statement.opening is None or statement.closing is None:
        missing = "opening balance (:60F:)" if statement.opening is None else "closing balance (:62F:)"
        raise statement.error(statement.line, f"the statement has no {missing}, as when a file is cut short")
    return statement


def _add_balance(statement: Statement, line: int, tag: str, value: str) -> None:
    match = _BALANCE.fullmatch(value.strip())
    side = "opening" if tag[:2] == "60" else "closing"
    if not match:
        raise statement.error(line, f"{quoted(value)} is not a balance such as C240131EUR1234,56")
    if getattr(statement, side) is not None:
        raise statement.error(line, f"the statement has a second {side} balance")
    direction, date, currency, amount = match.groups("")
    if statement.currency and currency not in ("", statement.currency):
        raise statement.error(line, f"the balances are in the currencies {statement.currency} and {currency}")
    statement.currency = statement.currency or currency
    magnitude = statement.parse_money(amount, line)
    # A new account's first statement may date its opening balance as zeros.
    day = 0 if side == "opening" and not int(date) else _day(statement, line, full_year(date[:2]), date[2:])
    setattr(
        statement,
        side,
        Balance(line, day, -magnitude if direction.upper() == "D" else magnitude, not tag.endswith("M")),
    )


def _day(statement: Statement, line: int, year: int, month_day: str) -> int:
    """A date as days from 1970. Banks that count 30 days in each month write 30 February for its last day."""
    if month_day in ("0229", "0230"):
        return statement.day(f"{year}0301", line) - 1
    return statement.day(f"{year}{month_day}", line)


def _parse_entry(statement: Statement, line: int, value: str) -> Entry:
    text = "\n".join(value.strip().split("\n", 2)[:2])
    text = _DECIMAL_POINT.sub(r"\1,", text) if "." in text else text
    match = _statement_line_pattern().match(text) if text[:11].isascii() else None
    # The type of transaction must follow the amount, or else the amount may have been cut.
    if not match or not (match["id"] or not text[match.end("amount") :].partition("\n")[0]):
        raise statement.error(line, f"{quoted(value)} is not a statement line such as 2401310131D12,34NTRF")
    year = full_year(match["year"])
    magnitude = statement.parse_money(match["amount"], line)
    day = _day(statement, line, year, match["month"] + match["day"])
    booking_date = f"{match['entry_month'] or ''}{match['entry_day'] or ''}".strip(" ")
    has_booking = len(booking_date) == 4 and booking_date != "0000"
    if has_booking and booking_date != match["month"] + match["day"]:
        # The day of booking has no year. Around New Year it is not that of the value date.
        candidates = [
            candidate
            for shift in (0, -1, 1)
            if (candidate := parse_day(f"{year + shift}{booking_date}")) is not None
        ]
        day = (
            min(candidates, key=lambda candidate: abs(candidate - day))
            if candidates
            else _day(statement, line, year, booking_date)
        )
    reference = (match["customer_reference"] or "").strip().removeprefix("NONREF") or match["bank_reference"]
    amount = -magnitude if match["status"].upper() in ("D", "RC") else magnitude  # RC reverses a credit.
    return Entry(
        line, day, amount, match["extra_details"] or "", "", (reference or "").strip(), not has_booking
    )


def _with_description(entry: Entry, value: str) -> Entry:
    """An entry with the text of a :86: field added to its description, and any party that it names."""
    if len(entry.description) > _LONGEST_TEXT:
        return entry
    structured = value.replace("\n", "")
    party = "".join(map("".join, _PARTY_NAME.findall(structured))).strip()
    text = _SUBFIELD.sub(" ", structured) if party or _SUBFIELD.search(structured) else value
    return entry._replace(
        description=" ".join(f"{entry.description} {text}".split()), counterparty=entry.counterparty or party
    )
