"""ISO 20022 statements (camt.053) and account reports (camt.052), of any version."""

import datetime as dt
import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.limits import MAX_STATEMENT_ENTRIES
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import NOT_BOOKED, Balance, Entry, Statement, day_in_zone
from robustdask.readers.tables import decoding, markup
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Remarks

SIGNATURE = re.compile(r"\A\s*<.*?(?:<(?:\w+:)?BkToCstmr(?:Stmt|AcctRpt)|camt\.05[23]\.)", re.DOTALL)

_STATEMENT = re.compile(r"/BkToCstmr(?:Stmt(?:V01)?/Stmt|AcctRpt(?:V01)?/Rpt)$")
_LONGEST_TEXT = 2000
# For the paths inside a statement: the part that each belongs to, and what it gives.
_PARTS = ("/Bal", "/Ntry")
_DETAILS = "/Ntry/NtryDtls/TxDtls"
_FIELDS = {
    **dict.fromkeys(
        ("/Acct/Id/IBAN", "/Acct/Id/Othr/Id", "/Acct/Id/BBAN", "/Acct/Id/PrtryAcct/Id", "/Acct/Prxy/Id"),
        "account",
    ),
    "/Acct/Ccy": "currency",
    **dict.fromkeys(("/Bal/Tp/CdOrPrtry/Cd", "/Bal/Tp/CdOrPrtry/Prtry", "/Bal/Tp/Cd"), "type"),
    "/Bal/Tp/SubTp/Cd": "subtype",
    **dict.fromkeys(("/Bal/Amt", "/Ntry/Amt"), "amount"),
    **dict.fromkeys(("/Bal/CdtDbtInd", "/Ntry/CdtDbtInd"), "direction"),
    **dict.fromkeys(("/Bal/Dt/Dt", "/Bal/Dt/DtTm", "/Ntry/BookgDt/Dt", "/Ntry/BookgDt/DtTm"), "date"),
    **dict.fromkeys(("/Ntry/ValDt/Dt", "/Ntry/ValDt/DtTm"), "value date"),
    **dict.fromkeys(("/Ntry/Sts", "/Ntry/Sts/Cd", "/Ntry/Sts/Prtry"), "status"),
    **dict.fromkeys(("/Ntry/AcctSvcrRef", "/Ntry/NtryRef", f"{_DETAILS}/Refs/EndToEndId"), "reference"),
    **dict.fromkeys(
        ("/Ntry/AddtlNtryInf", f"{_DETAILS}/RmtInf/Ustrd", f"{_DETAILS}/AddtlTxInf"), "description"
    ),
    **dict.fromkeys((f"{_DETAILS}/RltdPties/Cdtr/Nm", f"{_DETAILS}/RltdPties/Cdtr/Pty/Nm"), "creditor"),
    **dict.fromkeys((f"{_DETAILS}/RltdPties/Dbtr/Nm", f"{_DETAILS}/RltdPties/Dbtr/Pty/Nm"), "debtor"),
}
_SIGNS = {"CRDT": 1, "DBIT": -1}
_UNBOOKED = ("PDNG", "INFO", "FUTR")


def parse(file: File, options: ReadOptions, remarks: Remarks) -> Iterator[Statement]:
    """The file's statements."""
    reader = _Reader(file.name, options, remarks)
    with decoding.as_text(file, options.encoding or markup.declared_encoding(file.start())) as text:
        for _ in reader.walk.over(text):
            yield from reader.finished
            reader.finished.clear()
    if not reader.root:
        raise InputError(f"{file.name} has no statement (Stmt) and no account report (Rpt).")


class _Reader:
    def __init__(self, name: str, options: ReadOptions, remarks: Remarks) -> None:
        self.name, self.remarks = name, remarks
        self.zone = ZoneInfo(options.timezone) if options.timezone else None
        self.walk = markup.Walk(name, self._start, self._end)
        self.finished: list[Statement] = []
        self.root, self.is_inside, self.line = "", False, 0
        self.statement = Statement(name, 0)
        self.fields: dict[str, str] = {}
        self.balances: dict[str, list[Balance]] = {}

    def _start(self, path: str, attributes: dict[str, str]) -> None:
        if not self.is_inside:
            if _STATEMENT.search(path):
                self.root, self.is_inside, self.balances = path, True, {}
                self.statement = Statement(self.name, self.walk.line, lists_all=path.endswith("Stmt"))
            return
        inner = path[len(self.root) :]
        if inner in _PARTS:
            self.fields, self.line = {}, self.walk.line
        elif attributes and _FIELDS.get(inner) == "amount":
            self.fields["currency"] = attributes.get("Ccy", "")

    def _end(self, path: str, text: str) -> None:
        if not self.is_inside:
            return
        inner = path[len(self.root) :]
        if name := _FIELDS.get(inner):
            if inner.startswith("/Acct"):
                setattr(self.statement, name, getattr(self.statement, name) or text)
            elif text and name not in self.fields:
                self.fields[name] = text
            elif name == "description" and len(self.fields.get(name, "")) < _LONGEST_TEXT and text:
                self.fields[name] += f" {text}"
        elif inner == "/Ntry":
            self._entry()
        elif inner == "/Bal":
            self._balance()
        elif not inner:
            self.is_inside = False
            self.finished += self._statements()

    def _amount(self) -> int:
        """The direction is the one in which the money moved, in a reversal too."""
        statement, fields = self.statement, self.fields
        size = abs(statement.money(fields.get("amount", ""), self.line))
        if size and fields.get("direction") not in _SIGNS:
            found = quoted(fields.get("direction", ""))
            raise statement.error(self.line, f"CdtDbtInd must be CRDT or DBIT, and is {found}")
        statement.currency = statement.currency or fields.get("currency", "")
        return size and size * _SIGNS[fields["direction"]]

    def _day(self, text: str) -> int:
        day = self.statement.day(text[:10], self.line)
        if self.zone is None or "T" not in text:
            return day
        try:
            moment = dt.datetime.fromisoformat(text)
        except ValueError:
            raise self.statement.error(self.line, f"{quoted(text)} is not a date and time") from None
        return (
            day_in_zone(moment, self.zone) if moment.tzinfo else day
        )  # The standard's bare times are local.

    def _balance(self) -> None:
        kind = self.fields.get("type", "")
        if kind in ("OPBD", "PRCD", "CLBD", "ITBD"):  # The others are available or expected balances.
            amount, final = self._amount(), self.fields.get("subtype") != "INTM"
            if self.fields.get("currency", "") not in ("", self.statement.currency):
                self.statement.currency = self._other_currency("a balance", bool(self.balances))
            found = self.balances.setdefault(kind, [])
            if len(found) >= MAX_STATEMENT_ENTRIES:
                raise self.statement.error(self.line, f"there are over {MAX_STATEMENT_ENTRIES:,} balances")
            found.append(Balance(self.line, self._day(self.fields.get("date", "")), amount, final))

    def _other_currency(self, what: str, contradicts: bool) -> str:
        found, own = self.fields["currency"], self.statement.currency
        if contradicts:
            problem = f"{what} is in the currency {quoted(found)}, and the account is in {quoted(own)}"
            raise self.statement.error(self.line, f"{problem}. Nothing is converted")
        return found

    def _entry(self) -> None:
        fields, statement = self.fields, self.statement
        status = fields.get("status", "BOOK").upper()
        if status in _UNBOOKED:
            self.remarks.skipped.add(NOT_BOOKED, 1, f"{self.name}, line {self.line}")
            return
        if status != "BOOK":
            raise statement.error(self.line, f"the status {quoted(status)} is not BOOK, PDNG, INFO or FUTR")
        amount, written = self._amount(), fields.get("date") or fields.get("value date")
        if fields.get("currency", "") not in ("", statement.currency):
            # Between two balances, the sum shows whether the label or the figure is foreign.
            self._other_currency("an entry", sum(map(len, self.balances.values())) < 2)
        closes = self.balances.get("CLBD") or self.balances.get("ITBD")
        day = closes[-1].day if closes and not written else self._day(written or "")
        party, texts = fields.get("creditor" if amount < 0 else "debtor", ""), fields.get("description", "")
        statement.add(
            Entry(self.line, day, amount, texts, party, fields.get("reference", ""), "date" not in fields)
        )

    def _statements(self) -> list[Statement]:
        statement = self.statement
        found = {kind: sorted(some, key=lambda one: one.day) for kind, some in self.balances.items()}
        openings, interim, closings = (
            found.get("OPBD") or found.get("PRCD"),
            found.get("ITBD", []),
            found.get("CLBD", []),
        )
        # Where a statement has several pages, an interim balance ends one and starts the next.
        if not openings and len(interim) + bool(closings) > 1:
            openings, interim = interim[:1], interim[1:]
        if not closings and interim:
            closings = [interim[-1]._replace(final=interim[-1].final and not statement.lists_all)]
        statement.opening, statement.closing = (
            openings[0] if openings else None,
            closings[-1] if closings else None,
        )
        if statement.entries or len(closings) < 2:
            return [statement]
        return [
            Statement(self.name, one.line, statement.account, statement.currency, closing=one)
            for one in closings
        ]
