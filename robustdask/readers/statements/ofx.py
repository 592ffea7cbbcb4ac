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
from robustdask.readers.cells.dates import iso
from robustdask.readers.ingest_report import Concern
from robustdask.readers.limits import MAX_LINE_BYTES
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import (
    NOT_BOOKED,
    UNIT,
    Balance,
    Entry,
    Statement,
    caution,
    day_in_zone,
    day_of,
)
from robustdask.readers.tables import decoding, markup
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Remarks

SIGNATURE = re.compile(
    r"\A\s*(?:OFXHEADER|(?:<[?!][^>]*>\s*)*<\??OFX[\s>])|^<OFX>", re.IGNORECASE | re.MULTILINE
)

_CHUNK = 2**20
_TOKEN = re.compile(
    r"<!--.*?(?:-->|\Z)|<(/?[\w.:]+)[^<>]*+>((?:[^<]++|<!\[CDATA\[.*?(?:\]\]>|\Z))*+)", re.DOTALL
)
_ENTITY = re.compile(r"&#?\w{1,8};")
_STATEMENTS = ("STMTRS", "CCSTMTRS")
_PARTS = ("STMTTRN", "STMTTRNP", "LEDGERBAL", "BANKACCTFROM", "CCACCTFROM")
_PART_ENDS = frozenset(
    (*_PARTS, "AVAILBAL", "/BANKTRANLIST", *(f"/{tag}" for tag in (*_PARTS, *_STATEMENTS)))
)
_FIELDS = frozenset(
    ("ACCTID", "ACCTTYPE", "BANKID", "BALAMT", "DTASOF", "TRNTYPE", "DTPOSTED", "TRNAMT", "FITID", "NAME")
) | {"MEMO", "CURRENCY", "CURRATE", "CURSYM", "CORRECTFITID", "CORRECTACTION"}
_DEBITS = ("DEBIT", "FEE", "SRVCHG", "CHECK", "PAYMENT", "DIRECTDEBIT", "REPEATPMT", "CASH", "POS", "ATM")
_MOMENT = re.compile(r"([0-9]{14})[.:0-9]*\s*(?:\[([-+]?[0-9]{1,2}(?:\.[0-9]+)?)[^\]]*\])?")
# A download is made some days after the last booking. Beyond that, its period was chosen to end earlier.
_DAYS_TO_DOWNLOAD = 4


def parse(file: File, options: ReadOptions, remarks: Remarks) -> Iterator[Statement]:
    """The file's statements."""
    reader: _Reader | None = None
    owners: dict[str, tuple[str, str]] = {}
    count, message = 0, "It has no bank or credit-card statement"
    for line, tag, text in _tags(file, options):
        if reader is not None and tag not in _STATEMENTS:
            reader.take(line, tag, text)
            if tag[1:] in _STATEMENTS:
                yield reader.finished(owners)
                reader, count = None, count + 1
        elif reader is not None:
            break
        elif tag in _STATEMENTS:
            reader = _Reader(Statement(file.name, line, lists_all=False), options, remarks)
        elif tag == "INVSTMTRS":
            message = "It is of an investment account, whose value is not a booked balance"
            caution(
                remarks, Concern.PASSED_OVER, f"{file.name}, line {line}: an investment account was left out."
            )
    if reader is not None:
        raise reader.statement.error(
            reader.statement.line, "the statement does not end, so the file is cut short"
        )
    if not count:
        raise InputError(f"{file.name} is an OFX file that cannot be used. {message}.")


def _tags(file: File, options: ReadOptions) -> Iterator[tuple[int, str, str]]:
    """Each tag's line, its name and the text after it."""
    start = file.start()
    page = re.search(rb"CHARSET:\s*(125[0-8])", start)
    stated = markup.declared_encoding(start) or (
        f"cp{page[1].decode()}" if page and page[1] != b"1252" else None
    )
    rest, line = "", 1
    with decoding.as_text(file, options.encoding or stated) as stream:
        while True:
            chunk = stream.read(_CHUNK)
            rest, done = rest + chunk, 0
            tokens = list(_TOKEN.finditer(rest))
            kept = (
                tokens.pop().start() if chunk and tokens else 0
            )  # The last one may go on in the next chunk.
            for token in tokens:
                line, done = line + rest.count("\n", done, token.start()), token.start()
                if token[1]:
                    yield line, token[1].upper(), token[2]
            if not chunk:
                return
            line, rest = line + rest.count("\n", done, kept), rest[kept:]
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(
                    f"{file.name}, line {line}: a tag or a text is longer than the limit of "
                    f"{MAX_LINE_BYTES >> 20} MiB."
                )


def _text(raw: str) -> str:
    if "<![CDATA[" in raw:
        return raw.replace("<![CDATA[", "").replace("]]>", "").strip()
    return (_ENTITY.sub(lambda one: html.unescape(one[0]), raw) if "&" in raw else raw).strip()


class _Reader:
    """Gathers one statement."""

    def __init__(self, statement: Statement, options: ReadOptions, remarks: Remarks) -> None:
        self.statement, self.remarks = statement, remarks
        self.zone = ZoneInfo(options.timezone) if options.timezone else None
        self.part, self.line, self.fields = "", 0, dict[str, str]()
        self.owner = ("", "")
        self.last_day: int | None = None
        self.types: list[str] = []
        self.corrected: dict[str, int] = {}

    def take(self, line: int, tag: str, text: str) -> None:
        if tag in _PART_ENDS:
            self._end_part()
            self.part, self.line, self.fields = tag, line, {}
        elif tag in _FIELDS:
            self.fields.setdefault(tag, _text(text))
        elif tag == "CURDEF":
            self.statement.currency = _text(text)
        elif tag == "DTEND":
            self.last_day = day_of(_text(text)[:8])

    def _end_part(self) -> None:
        statement, fields = self.statement, self.fields
        if self.part == "STMTTRN" and fields.get("TRNTYPE", "").upper() != "HOLD":
            self._transaction()
        elif self.part.startswith("STMTTRN"):
            self.remarks.skipped.add(NOT_BOOKED, 1, f"{statement.name}, line {self.line}")
        elif self.part == "LEDGERBAL" and fields.get("BALAMT"):
            written = fields.get("DTASOF", "")
            day = self._day(written) if written.strip("0") else None
            statement.closing = Balance(self.line, day or 0, self._money(fields["BALAMT"]), day is not None)
        elif self.part.endswith("ACCTFROM") and self.part[0] != "/" and not statement.account:
            statement.account = fields.get("ACCTID", "")
            self.owner = fields.get("ACCTTYPE", ""), fields.get("BANKID", "")
        elif "TRNAMT" in fields:
            raise statement.error(self.line, "an amount stands outside any transaction")

    def _money(self, text: str) -> int:
        # The standard has no thousands marks. Where a bank writes both marks, the last is the decimal one.
        if "," in text and re.fullmatch(r"[-+]?\d{1,3}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d*", text):
            text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
        return self.statement.money(text[:2].strip() + text[2:], self.line)

    def _day(self, text: str) -> int:
        day = self.statement.day(text[:10] if text[4:5] == "-" else text[:8], self.line)
        if self.zone is None or not (found := _MOMENT.match(text)):
            return day
        try:  # A time with no offset is in GMT.
            offset = dt.timezone(dt.timedelta(hours=float(found[2] or 0)))
            return day_in_zone(
                dt.datetime.strptime(found[1], "%Y%m%d%H%M%S").replace(tzinfo=offset), self.zone
            )
        except ValueError:
            raise self.statement.error(self.line, f"{quoted(text)} is not a date and time") from None

    def _transaction(self) -> None:
        statement, fields = self.statement, self.fields
        place, name, memo = (
            f"{statement.name}, line {self.line}",
            fields.get("NAME", ""),
            fields.get("MEMO", ""),
        )
        if target := fields.get("CORRECTFITID"):
            self.corrected[target] = len(statement.entries)
        is_balance = labels.stated_balance(name or memo) is not None  # Some banks list one among the entries.
        if is_balance or fields.get("CORRECTACTION", "").upper() == "DELETE":
            self.remarks.skipped.add("total or summary" if is_balance else "correction", 1, place)
            return
        amount = self._money(fields.get("TRNAMT", ""))
        if (
            "CURRENCY" in fields
            and statement.currency
            and fields.get("CURSYM", "") not in ("", statement.currency)
        ):
            amount = round(amount * self._money(fields.get("CURRATE", "")) // UNIT, -4)
            caution(
                self.remarks,
                Concern.SIGNS,
                f"{place}: a foreign amount was converted at the file's own rate.",
            )
        day = self._day(fields.get("DTPOSTED", ""))
        statement.add(Entry(self.line, day, amount, memo or name, name, fields.get("FITID", "")))
        self.types.append(fields.get("TRNTYPE", "").upper())

    def finished(self, owners: dict[str, tuple[str, str]]) -> Statement:
        statement = self.statement
        self._mend_signs()
        count = len(statement.entries)
        statement.entries = [
            entry
            for at, entry in enumerate(statement.entries)
            if at >= self.corrected.get(entry.reference, 0)
        ]
        self.remarks.skipped.add("corrected by a later entry", count - len(statement.entries), statement.name)
        self._date_balance()
        first = owners.setdefault(statement.account, self.owner)
        if differing := [mine for mine, theirs in zip(self.owner, first, strict=True) if mine != theirs]:
            statement.account = " ".join([statement.account, *differing]).strip()
            text = f"two accounts have one number, so the later one was named {quoted(statement.account)}"
            caution(self.remarks, Concern.IDS, f"{statement.name}, line {statement.line}: {text}.")
        return statement

    def _mend_signs(self) -> None:
        """The standard signs the amounts. Some banks write none, and some turn them all."""
        statement = self.statement
        pairs = [
            (kind, entry.amount)
            for kind, entry in zip(self.types, statement.entries, strict=True)
            if entry.amount
        ]
        debits = [amount for kind, amount in pairs if kind == "DEBIT"]
        if not debits or min(debits) < 0:
            return
        is_turned = any(amount < 0 for _, amount in pairs)
        if is_turned and any((amount > 0) != (kind in _DEBITS) for kind, amount in pairs):
            return
        statement.entries = [
            entry._replace(amount=-entry.amount) if is_turned or kind in _DEBITS else entry
            for kind, entry in zip(self.types, statement.entries, strict=True)
        ]
        text = "its debits are positive, against the standard, so the entries were signed by their types"
        caution(self.remarks, Concern.SIGNS, f"{statement.name}, line {statement.line}: {text}.")

    def _date_balance(self) -> None:
        statement, closing = self.statement, self.statement.closing
        if closing is None:
            return
        last = max([entry.day for entry in statement.entries], default=self.last_day)
        if not closing.final:
            if last is None:
                raise statement.error(closing.line, "the ledger balance has no date")
            statement.closing = closing._replace(day=last, final=True)
        elif (
            statement.entries
            and closing.day > max(self.last_day or closing.day, last or 0) + _DAYS_TO_DOWNLOAD
        ):
            caution(
                self.remarks,
                Concern.STATED_BALANCE,
                f"{statement.name}, line {closing.line}: the balance is of {iso(closing.day)}, and the "
                f"list of transactions ends on {iso(self.last_day or 0)}. The levels are right only if "
                "nothing was booked in between.",
            )
