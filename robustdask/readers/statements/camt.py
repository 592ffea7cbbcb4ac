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
from robustdask.readers.tables import decoding, xml_walker
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import ParserNotes

SIGNATURE = re.compile(r"\A\s*<.*?(?:<(?:\w+:)?BkToCstmr(?:Stmt|AcctRpt)|camt\.05[23]\.)", re.DOTALL)

_STATEMENT = re.compile(r"/BkToCstmr(?:Stmt(?:V01)?/Stmt|AcctRpt(?:V01)?/Rpt)$")
_LONGEST_TEXT = 2000
# The paths, within a statement, of its two kinds of record: a balance and an entry.
_RECORD_PATHS = ("/Bal", "/Ntry")
_DETAILS = "/Ntry/NtryDtls/TxDtls"
# The field that each path within a statement gives. Versions of the standard differ in their paths.
_FIELD_NAMES = {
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
_UNBOOKED_STATUSES = ("PDNG", "INFO", "FUTR")


def parse(file: File, options: ReadOptions, notes: ParserNotes) -> Iterator[Statement]:
    """The file's statements."""
    builder = _StatementBuilder(file.name, options, notes)
    with decoding.open_as_text(file, options.encoding or xml_walker.declared_encoding(file.start())) as text:
        for _ in builder.walker.read(text):
            yield from builder.finished
            builder.finished.clear()
    if not builder.root:
        raise InputError(f"{file.name} has no statement (Stmt) and no account report (Rpt).")


class _StatementBuilder:
    """Gathers statements into ``finished`` as the walker reports elements.

    ``root`` is the path of the statement that is being read. ``fields`` and ``line`` belong to its current
    balance or entry, and ``balances`` has its booked balances by their type's code.
    """

    def __init__(self, name: str, options: ReadOptions, notes: ParserNotes) -> None:
        self.name, self.parser_notes = name, notes
        self.zone = ZoneInfo(options.timezone) if options.timezone else None
        self.walker = xml_walker.XmlWalker(name, self._start, self._end)
        self.finished: list[Statement] = []
        self.root, self.is_inside, self.line = "", False, 0
        self.statement = Statement(name, 0)
        self.fields: dict[str, str] = {}
        self.balances: dict[str, list[Balance]] = {}

    def _start(self, path: str, attributes: dict[str, str]) -> None:
        if not self.is_inside:
            if _STATEMENT.search(path):
                self.root, self.is_inside, self.balances = path, True, {}
                self.statement = Statement(
                    self.name, self.walker.line, lists_all_entries=path.endswith("Stmt")
                )
            return
        inner = path[len(self.root) :]
        if inner in _RECORD_PATHS:
            self.fields, self.line = {}, self.walker.line
        elif attributes and _FIELD_NAMES.get(inner) == "amount":
            self.fields["currency"] = attributes.get("Ccy", "")

    def _end(self, path: str, text: str) -> None:
        if not self.is_inside:
            return
        inner = path[len(self.root) :]
        if name := _FIELD_NAMES.get(inner):
            if inner.startswith("/Acct"):
                setattr(self.statement, name, getattr(self.statement, name) or text)
            elif text and name not in self.fields:
                self.fields[name] = text
            elif name == "description" and len(self.fields.get(name, "")) < _LONGEST_TEXT and text:
                self.fields[name] += f" {text}"
        elif inner == "/Ntry":
            self._end_entry()
        elif inner == "/Bal":
            self._end_balance()
        elif not inner:
            self.is_inside = False
            self.finished += self._finish_statements()

    def _signed_amount(self) -> int:
        """The current record's amount.

        Its indicator gives the way that the money moved, even in a reversal.
        """
        statement, fields = self.statement, self.fields
        magnitude = abs(statement.parse_money(fields.get("amount", ""), self.line))
        if magnitude and fields.get("direction") not in _SIGNS:
            direction = quoted(fields.get("direction", ""))
            raise statement.error(self.line, f"CdtDbtInd must be CRDT or DBIT, and is {direction}")
        statement.currency = statement.currency or fields.get("currency", "")
        return magnitude and magnitude * _SIGNS[fields["direction"]]

    def _day(self, text: str) -> int:
        day = self.statement.day(text[:10], self.line)
        if self.zone is None or "T" not in text:
            return day
        try:
            moment = dt.datetime.fromisoformat(text)
        except ValueError:
            raise self.statement.error(self.line, f"{quoted(text)} is not a date and time") from None
        # In this standard, a time without a zone is local.
        return day_in_zone(moment, self.zone) if moment.tzinfo else day

    def _end_balance(self) -> None:
        kind = self.fields.get("type", "")
        # These are the opening, previous closing, closing and interim booked balances. The other types are
        # available or expected balances.
        if kind in ("OPBD", "PRCD", "CLBD", "ITBD"):
            amount, is_final = self._signed_amount(), self.fields.get("subtype") != "INTM"
            if self.fields.get("currency", "") not in ("", self.statement.currency):
                self.statement.currency = self._accept_other_currency("a balance", bool(self.balances))
            same_kind = self.balances.setdefault(kind, [])
            if len(same_kind) >= MAX_STATEMENT_ENTRIES:
                raise self.statement.error(self.line, f"there are over {MAX_STATEMENT_ENTRIES:,} balances")
            same_kind.append(Balance(self.line, self._day(self.fields.get("date", "")), amount, is_final))

    def _accept_other_currency(self, what: str, is_error: bool) -> str:
        """The current record's currency, which differs from the account's.

        If that ``is_error``, refuse it.
        """
        currency = self.fields["currency"]
        account_currency = self.statement.currency
        if is_error:
            raise self.statement.error(
                self.line,
                f"{what} is in the currency {quoted(currency)}, and the account is in "
                f"{quoted(account_currency)}. Nothing is converted",
            )
        return currency

    def _end_entry(self) -> None:
        fields, statement = self.fields, self.statement
        status = fields.get("status", "BOOK").upper()
        if status in _UNBOOKED_STATUSES:
            self.parser_notes.skipped.add(NOT_BOOKED, 1, f"{self.name}, line {self.line}")
            return
        if status != "BOOK":
            raise statement.error(self.line, f"the status {quoted(status)} is not BOOK, PDNG, INFO or FUTR")
        amount = self._signed_amount()
        date_text = fields.get("date") or fields.get("value date")
        if fields.get("currency", "") not in ("", statement.currency):
            # With two balances, reconciling will show whether the amount is foreign or only labelled so.
            self._accept_other_currency("an entry", sum(map(len, self.balances.values())) < 2)
        closings = self.balances.get("CLBD") or self.balances.get("ITBD")
        day = closings[-1].day if closings and not date_text else self._day(date_text or "")
        party = fields.get("creditor" if amount < 0 else "debtor", "")
        description = fields.get("description", "")
        statement.add(
            Entry(
                self.line, day, amount, description, party, fields.get("reference", ""), "date" not in fields
            )
        )

    def _finish_statements(self) -> list[Statement]:
        """The finished statement. One with several closing balances and no entries becomes one for each."""
        statement = self.statement
        by_kind = {
            kind: sorted(balances, key=lambda balance: balance.day)
            for kind, balances in self.balances.items()
        }
        openings = by_kind.get("OPBD") or by_kind.get("PRCD")
        interim = by_kind.get("ITBD", [])
        closings = by_kind.get("CLBD", [])
        # Where a statement has several pages, an interim balance ends one and starts the next.
        if not openings and len(interim) + bool(closings) > 1:
            openings, interim = interim[:1], interim[1:]
        if not closings and interim:
            closings = [
                interim[-1]._replace(is_final=interim[-1].is_final and not statement.lists_all_entries)
            ]
        statement.opening = openings[0] if openings else None
        statement.closing = closings[-1] if closings else None
        if statement.entries or len(closings) < 2:
            return [statement]
        return [
            Statement(self.name, balance.line, statement.account, statement.currency, closing=balance)
            for balance in closings
        ]
