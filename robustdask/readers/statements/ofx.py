"""OFX bank and credit-card statements: version 1, whose values have no end tags, and version 2, in XML.

Banks mix the two, so both are read as a flat run of tags. No entity is defined or fetched.
"""

import datetime as dt
import html
import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import labels
from robustdask.readers.cells.dates import iso_text
from robustdask.readers.ingest_report import Concern
from robustdask.readers.limits import MAX_LINE_BYTES, too_long_error
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import (
    DAYS_TO_DOWNLOAD,
    MILLIONTHS,
    NOT_BOOKED,
    Balance,
    Entry,
    Statement,
    day_in_zone,
    parse_day,
    warn_once,
)
from robustdask.readers.tables import decoding, xml_walker
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import ParserNotes

SIGNATURE = re.compile(
    r"\A\s*(?:OFXHEADER|(?:<[?!][^>]*>\s*)*<\??OFX[\s>])|^<OFX>", re.IGNORECASE | re.MULTILINE
)

_CHUNK_CHARACTERS = 2**20
_TOKEN = re.compile(
    r"<!--.*?(?:-->|\Z)|<(/?[\w.:]+)[^<>]*+>((?:[^<]++|<!\[CDATA\[.*?(?:\]\]>|\Z))*+)", re.DOTALL
)
_ENTITY = re.compile(r"&#?\w{1,8};")
_STATEMENT_TAGS = ("STMTRS", "CCSTMTRS")
_RECORD_TAGS = ("STMTTRN", "STMTTRNP", "LEDGERBAL", "BANKACCTFROM", "CCACCTFROM")
_RECORD_BOUNDARIES = frozenset(
    (*_RECORD_TAGS, "AVAILBAL", "/BANKTRANLIST", *(f"/{tag}" for tag in (*_RECORD_TAGS, *_STATEMENT_TAGS)))
)
_FIELD_TAGS = frozenset(
    ("ACCTID", "ACCTTYPE", "BANKID", "BALAMT", "DTASOF", "TRNTYPE", "DTPOSTED", "TRNAMT", "FITID", "NAME")
) | {"MEMO", "CURRENCY", "CURRATE", "CURSYM", "CORRECTFITID", "CORRECTACTION"}
_DEBIT_TYPES = (
    "DEBIT",
    "FEE",
    "SRVCHG",
    "CHECK",
    "PAYMENT",
    "DIRECTDEBIT",
    "REPEATPMT",
    "CASH",
    "POS",
    "ATM",
)
_TIMESTAMP = re.compile(r"([0-9]{14})[.:0-9]*\s*(?:\[([-+]?[0-9]{1,2}(?:\.[0-9]+)?)[^\]]*\])?")


def parse(file: File, options: ReadOptions, notes: ParserNotes) -> Iterator[Statement]:
    """The file's statements."""
    builder: _StatementBuilder | None = None
    # The type and the bank of the first account that had each number.
    owners: dict[str, tuple[str, str]] = {}
    count, message = 0, "It has no bank or credit-card statement"
    for line, tag, text in _tags(file, options):
        if builder is not None and tag not in _STATEMENT_TAGS:
            builder.add_tag(line, tag, text)
            if tag[1:] in _STATEMENT_TAGS:
                yield builder.finish(owners)
                builder, count = None, count + 1
        elif builder is not None:
            break
        elif tag in _STATEMENT_TAGS:
            builder = _StatementBuilder(Statement(file.name, line, lists_all_entries=False), options, notes)
        elif tag == "INVSTMTRS":
            message = "It is of an investment account, whose value is not a booked balance"
            warn_once(
                notes, Concern.PASSED_OVER, f"{file.name}, line {line}: an investment account was left out."
            )
    if builder is not None:
        raise builder.statement.error(
            builder.statement.line, "the statement does not end, so the file is cut short"
        )
    if not count:
        raise InputError(f"{file.name} is an OFX file that cannot be used. {message}.")


def _tags(file: File, options: ReadOptions) -> Iterator[tuple[int, str, str]]:
    """Each tag's line, its name and the text after it."""
    start = file.start()
    page = re.search(rb"CHARSET:\s*(125[0-8])", start)
    declared_encoding = xml_walker.declared_encoding(start) or (
        f"cp{page[1].decode()}" if page and page[1] != b"1252" else None
    )
    buffer, line = "", 1
    with decoding.open_as_text(file, options.encoding or declared_encoding) as stream:
        while True:
            chunk = stream.read(_CHUNK_CHARACTERS)
            buffer, counted_to = buffer + chunk, 0
            tokens = list(_TOKEN.finditer(buffer))
            # The last token may go on in the next chunk, so it is carried over.
            carry_from = tokens.pop().start() if chunk and tokens else 0
            for token in tokens:
                line = line + buffer.count("\n", counted_to, token.start())
                counted_to = token.start()
                if token[1]:
                    yield line, token[1].upper(), token[2]
            if not chunk:
                return
            line = line + buffer.count("\n", counted_to, carry_from)
            buffer = buffer[carry_from:]
            if len(buffer) > MAX_LINE_BYTES:
                raise too_long_error(file.name, line, "a tag or a text")


def _unescape(raw: str) -> str:
    if "<![CDATA[" in raw:
        return raw.replace("<![CDATA[", "").replace("]]>", "").strip()
    return (_ENTITY.sub(lambda entity: html.unescape(entity[0]), raw) if "&" in raw else raw).strip()


class _StatementBuilder:
    """Gathers one statement from its tags.

    A record is a transaction, a balance or an account. ``fields`` holds the current one's values until the
    next record starts, since version 1 has no end tags to rely on.
    """

    def __init__(self, statement: Statement, options: ReadOptions, notes: ParserNotes) -> None:
        self.statement, self.parser_notes = statement, notes
        self.zone = ZoneInfo(options.timezone) if options.timezone else None
        self.record_tag, self.line, self.fields = "", 0, dict[str, str]()
        self.owner = ("", "")
        self.last_day: int | None = None
        self.types: list[str] = []
        # For each id of a corrected transaction, the position of the entry that corrects it.
        self.corrected: dict[str, int] = {}

    def add_tag(self, line: int, tag: str, text: str) -> None:
        if tag in _RECORD_BOUNDARIES:
            self._end_record()
            self.record_tag, self.line, self.fields = tag, line, {}
        elif tag in _FIELD_TAGS:
            self.fields.setdefault(tag, _unescape(text))
        elif tag == "CURDEF":
            self.statement.currency = _unescape(text)
        elif tag == "DTEND":
            self.last_day = parse_day(_unescape(text)[:8])

    def _end_record(self) -> None:
        statement, fields = self.statement, self.fields
        if self.record_tag == "STMTTRN" and fields.get("TRNTYPE", "").upper() != "HOLD":
            self._add_transaction()
        elif self.record_tag.startswith("STMTTRN"):
            self.parser_notes.skipped.add(NOT_BOOKED, 1, f"{statement.name}, line {self.line}")
        elif self.record_tag == "LEDGERBAL" and fields.get("BALAMT"):
            date_text = fields.get("DTASOF", "")
            day = self._day(date_text) if date_text.strip("0") else None
            statement.closing = Balance(self.line, day or 0, self._money(fields["BALAMT"]), day is not None)
        elif self.record_tag.endswith("ACCTFROM") and self.record_tag[0] != "/" and not statement.account:
            statement.account = fields.get("ACCTID", "")
            self.owner = fields.get("ACCTTYPE", ""), fields.get("BANKID", "")
        elif "TRNAMT" in fields:
            raise statement.error(self.line, "an amount stands outside any transaction")

    def _money(self, text: str) -> int:
        # The standard has no thousands marks. Where a bank writes both marks, the last is the decimal one.
        if "," in text and re.fullmatch(r"[-+]?\d{1,3}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d*", text):
            text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
        return self.statement.parse_money(text[:2].strip() + text[2:], self.line)

    def _day(self, text: str) -> int:
        day = self.statement.day(text[:10] if text[4:5] == "-" else text[:8], self.line)
        if self.zone is None or not (match := _TIMESTAMP.match(text)):
            return day
        try:  # A time with no offset is in GMT.
            offset = dt.timezone(dt.timedelta(hours=float(match[2] or 0)))
            return day_in_zone(
                dt.datetime.strptime(match[1], "%Y%m%d%H%M%S").replace(tzinfo=offset), self.zone
            )
        except ValueError:
            raise self.statement.error(self.line, f"{quoted(text)} is not a date and time") from None

    def _add_transaction(self) -> None:
        statement, fields = self.statement, self.fields
        place = f"{statement.name}, line {self.line}"
        name = fields.get("NAME", "")
        memo = fields.get("MEMO", "")
        if target := fields.get("CORRECTFITID"):
            self.corrected[target] = len(statement.entries)
        is_balance = labels.stated_balance(name or memo) is not None  # Some banks list one among the entries.
        if is_balance or fields.get("CORRECTACTION", "").upper() == "DELETE":
            self.parser_notes.skipped.add("total or summary" if is_balance else "correction", 1, place)
            return
        amount = self._money(fields.get("TRNAMT", ""))
        if (
            "CURRENCY" in fields
            and statement.currency
            and fields.get("CURSYM", "") not in ("", statement.currency)
        ):
            amount = round(amount * self._money(fields.get("CURRATE", "")) // MILLIONTHS, -4)
            warn_once(
                self.parser_notes,
                Concern.SIGNS,
                f"{place}: a foreign amount was converted at the file's own rate.",
            )
        day = self._day(fields.get("DTPOSTED", ""))
        statement.add(Entry(self.line, day, amount, memo or name, name, fields.get("FITID", "")))
        self.types.append(fields.get("TRNTYPE", "").upper())

    def finish(self, owners: dict[str, tuple[str, str]]) -> Statement:
        """The statement, without corrected entries, and renamed if another account has the same number."""
        statement = self.statement
        self._correct_signs()
        count = len(statement.entries)
        statement.entries = [
            entry
            for position, entry in enumerate(statement.entries)
            if position >= self.corrected.get(entry.reference, 0)
        ]
        self.parser_notes.skipped.add(
            "corrected by a later entry", count - len(statement.entries), statement.name
        )
        self._check_balance_date()
        first_owner = owners.setdefault(statement.account, self.owner)
        if differing := [
            detail
            for detail, first_detail in zip(self.owner, first_owner, strict=True)
            if detail != first_detail
        ]:
            statement.account = " ".join([statement.account, *differing]).strip()
            text = f"two accounts have one number, so the later one was named {quoted(statement.account)}"
            warn_once(self.parser_notes, Concern.IDS, f"{statement.name}, line {statement.line}: {text}.")
        return statement

    def _correct_signs(self) -> None:
        """The standard gives debits a minus.

        Correct a statement that has no signs, or has them all inverted.
        """
        statement = self.statement
        pairs = [
            (kind, entry.amount)
            for kind, entry in zip(self.types, statement.entries, strict=True)
            if entry.amount
        ]
        debits = [amount for kind, amount in pairs if kind == "DEBIT"]
        if not debits or min(debits) < 0:
            return
        is_inverted = any(amount < 0 for _, amount in pairs)
        if is_inverted and any((amount > 0) != (kind in _DEBIT_TYPES) for kind, amount in pairs):
            return
        statement.entries = [
            entry._replace(amount=-entry.amount) if is_inverted or kind in _DEBIT_TYPES else entry
            for kind, entry in zip(self.types, statement.entries, strict=True)
        ]
        text = "its debits are positive, against the standard, so the entries were signed by their types"
        warn_once(self.parser_notes, Concern.SIGNS, f"{statement.name}, line {statement.line}: {text}.")

    def _check_balance_date(self) -> None:
        """Date a closing balance that has no date, and warn of one dated long after the transactions."""
        statement, closing = self.statement, self.statement.closing
        if closing is None:
            return
        last_day = max([entry.day for entry in statement.entries], default=self.last_day)
        if not closing.is_final:
            if last_day is None:
                raise statement.error(closing.line, "the ledger balance has no date")
            statement.closing = closing._replace(day=last_day, is_final=True)
        elif (
            statement.entries
            and closing.day > max(self.last_day or closing.day, last_day or 0) + DAYS_TO_DOWNLOAD
        ):
            warn_once(
                self.parser_notes,
                Concern.STATED_BALANCE,
                f"{statement.name}, line {closing.line}: the balance is of {iso_text(closing.day)}, and the "
                f"list of transactions ends on {iso_text(self.last_day or 0)}. The levels are right only if "
                "nothing was booked in between.",
            )
