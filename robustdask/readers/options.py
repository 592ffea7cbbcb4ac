"""What a user can tell the reader. Every guess that the reader makes has an option here."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from robustdask.errors import InputError

CHOICES = {
    "layout": ("long", "wide", "ledger"),
    "decimal": (".", ","),
    "carry": ("end", "last-row", "never"),
    "overlaps": ("drop", "keep"),
}
DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "unix")
# Longer than a used account stays silent, and shorter than the jump from a mistyped decade.
DEFAULT_MAX_GAP = 5 * 366


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read. None leaves a choice to the reader; ``robustdask.ingest`` describes each field."""

    layout: str | None = None
    id: str | bool | None = None
    account: str | None = None
    date: str | None = None
    value: str | None = None
    amount: str | None = None
    debit: str | None = None
    credit: str | None = None
    type: str | None = None
    status: str | None = None
    debit_types: Sequence[str] | None = None
    opening: Any = None
    overlaps: str | None = None
    allow_unreconciled: bool = False
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    decimal: str | None = None
    date_format: str | None = None
    carry: str | None = None
    carry_blanks: bool = False
    zero_padding: bool | None = None
    max_gap: int | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{flag(name)} must be one of {choices}, not {getattr(self, name)!r}.")
        if isinstance(self.debit_types, str):
            object.__setattr__(self, "debit_types", tuple(self.debit_types.split(",")))
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        self._check_spellings()
        self._check_columns()

    def _check_spellings(self) -> None:
        separator = self.separator
        if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
            raise InputError(f'--separator must be one ASCII character or "tab", not {separator!r}.')
        if self.date_format not in (None, *DATE_FORMATS) and "%" not in str(self.date_format):
            raise InputError(
                f"--date-format must be one of {', '.join(DATE_FORMATS)} or a pattern such as %d/%m/%Y, "
                f"not {self.date_format!r}."
            )
        if self.header_line is not None and self.header_line < 0:
            raise InputError("--header-line counts from 1, and 0 means that there is no header.")
        if self.encoding is not None:
            try:
                b" ".decode(codecs.lookup(self.encoding).name, "replace")
            except LookupError:
                raise InputError(f"--encoding {self.encoding!r} is not a known text encoding.") from None

    def _check_columns(self) -> None:
        if self.id is True:
            raise InputError("id must be a column's name, or False if no column names the account.")
        if self.account is not None and (self.id or not str(self.account).strip()):
            raise InputError("--account names the one account of a file without --id, and cannot be empty.")
        if self.account is not None:
            object.__setattr__(self, "account", str(self.account))
            object.__setattr__(self, "id", False)
        if (self.debit is None) != (self.credit is None):
            raise InputError("Give --debit and --credit together.")
        if self.amount is not None and self.debit is not None:
            raise InputError("Give --amount, or --debit and --credit, not both.")
        for name in ("amount", "debit", "type", "debit_types", "opening"):
            if self.layout in ("long", "wide") and getattr(self, name) is not None:
                raise InputError(f"{flag(name)} is for ledgers, and does not go with --layout {self.layout}.")


def flag(name: str) -> str:
    """The command-line spelling of an option."""
    return "--" + name.replace("_", "-")
