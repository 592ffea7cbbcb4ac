"""QIF registers. The format fixes the fields, but not how dates and numbers are spelled."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.ingest_report import Concern
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements.statement import warn_once
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import (
    SAMPLE_ROWS,
    Batch,
    BatchLoaders,
    ParserNotes,
    Table,
    batch_from_rows,
)

SIGNATURE = re.compile(r"\A\s*!(?:Type *:|Account|Option *:|Clear *:)", re.IGNORECASE)

_COLUMN_NAMES = ["account", "date", "amount", "counterparty", "description", "reference", "category"]
_ROLES = {"id": 0, "date": 1, "amount": 2}
# The headings whose records are lists of categories, prices and the like, and not transactions.
_LIST_HEADINGS = ("cat", "class", "memorized", "security", "prices", "tag", "budget", "invitem", "template")
_INVESTMENT_HEADINGS = ("invst", "port", "401(k)/403(b)", "mutual")
_ROWS_AT_ONCE = 2**14
# Quicken pads with spaces, and puts an apostrophe before the years from 2000.
_APOSTROPHE = re.compile(r"' ?(\d{1,2})$")

_Rows = Iterator[tuple[int, list[str]]]


def open_qif(file: File, options: ReadOptions) -> Table:
    """Open the file's registers as one ledger. One that names no account is named after the file."""
    rows = partial(_rows, file, options)
    with closing(rows(ParserNotes())) as first_rows:  # type: ignore[type-var]
        sample = [cells for _, cells in islice(first_rows, SAMPLE_ROWS)]
    return Table(
        file.name,
        file.stem,
        "QIF",
        _COLUMN_NAMES,
        sample,
        partial(_batch_loaders, file, options),
        roles=_ROLES,
    )


def _batch_loaders(file: File, options: ReadOptions, columns: Sequence[int]) -> BatchLoaders:
    notes = ParserNotes()
    rows = _rows(file, options, notes)
    while part := list(islice(rows, _ROWS_AT_ONCE)):
        yield partial(_batch, part, file.name, None)
    yield partial(_batch, [], file.name, notes)


def _batch(rows: list[tuple[int, list[str]]], name: str, notes: ParserNotes | None) -> Batch:
    batch = batch_from_rows(
        [cells for _, cells in rows], [line for line, _ in rows], len(_COLUMN_NAMES), name
    )
    return replace(batch, parser_notes=notes)


def _records(file: File, options: ReadOptions) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Each record's first line, the heading that it is under, and its fields by their letters."""
    heading, first_line, fields = "", 0, dict[str, str]()
    for line, text in decoding.numbered_lines(file, options.encoding):
        letter, value = text.lstrip()[:1], text.strip(" \t\x1a")[1:].strip()
        if letter in ("^", "!"):
            if fields:
                yield first_line, heading, fields
            fields = {}
            if letter == "!" and not value.lower().startswith(("option", "clear")):
                heading = re.sub(r"^type *: *", "", value.lower())
        elif letter in fields and letter in ("D", "T") and heading not in (*_LIST_HEADINGS, "account"):
            raise InputError(
                f"{file.name}, line {line}: a second {letter} field follows with no ^ before it."
            )
        elif letter.isascii() and letter.isalpha():
            first_line = first_line if fields else line
            fields.setdefault(letter, value)
    if fields:
        if heading not in _LIST_HEADINGS:
            raise InputError(
                f"{file.name}, line {first_line}: the last record has no ^, so the file may be cut short."
            )
        yield first_line, heading, fields


def _rows(file: File, options: ReadOptions, notes: ParserNotes) -> _Rows:
    account = file.stem
    for line, heading, fields in _records(file, options):
        if heading == "account":
            account = fields.get("N") or account
        elif heading in _INVESTMENT_HEADINGS:
            notes.skipped.add("of an investment account", 1, f"{file.name}, line {line}")
            warn_once(
                notes,
                Concern.PASSED_OVER,
                f"{file.name}: the investments of {quoted(account)} were left out.",
            )
        elif heading not in _LIST_HEADINGS:
            date, amount = fields.get("D", ""), fields.get("T") or fields.get("U")
            if not date or not amount:
                missing = "amount (T)" if date else "date (D)"
                raise InputError(f"{file.name}, line {line}: the transaction has no {missing}.")
            texts = [fields.get("P", ""), fields.get("M", ""), fields.get("N", ""), fields.get("L", "")]
            yield line, [account, _normalize_date(date), amount, *texts]


@lru_cache(maxsize=2**12)
def _normalize_date(date: str) -> str:
    date = _APOSTROPHE.sub(lambda year: f"/{2000 + int(year[1])}", date).replace("'", "/")
    return re.sub(r"(?<=[-/.]) +", "", date)
