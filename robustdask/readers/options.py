"""What a user can tell the reader. Every guess that the reader makes has an option here."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any
from zoneinfo import ZoneInfo

from robustdask.errors import InputError

# A column is given by its header, or by its number counted from 1.
Column = str | int

CHOICES = {
    "layout": ("long", "wide", "ledger"),
    "decimal": (".", ","),
    "carry": ("end", "last-row", "never"),
    "overlaps": ("drop", "keep"),
}
_DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "unix")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read. None leaves a choice to the reader; ``robustdask.ingest`` describes each field."""

    layout: str | None = None
    id: Column | bool | None = None
    single_account: str | None = None
    date: Column | None = None
    value: Column | None = None
    amount: Column | None = None
    debit: Column | None = None
    credit: Column | None = None
    fee: Column | None = None
    type: Column | None = None
    status: Column | None = None
    debit_types: Sequence[str] | None = None
    booked: Sequence[str] | None = None
    opening: Any = None
    attributes: Any = None
    overlaps: str | None = None
    allow_unreconciled: bool = False
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    table: str | None = None
    query: str | None = None
    header_line: int | None = None
    decimal: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    carry: str | None = None
    carry_blanks: bool = False
    zero_padding: bool | None = None
    max_gap: int | None = None
    skip_bad_rows: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ReadOptions":
        """Build the options from a function's or a command's arguments, ignoring the other arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    @property
    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        return [field.name for field in fields(self) if getattr(self, field.name) is not field.default]

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{flag(name)} must be one of {choices}, not {getattr(self, name)!r}.")
        for name, minimum in (("header_line", 0), ("max_gap", 1)):
            number = getattr(self, name)
            if number is not None and not (isinstance(number, Integral) and int(number) >= minimum):
                raise InputError(f"{flag(name)} must be a whole number from {minimum} up, not {number!r}.")
        for name in ("debit_types", "booked"):
            if (labels := getattr(self, name)) is not None:
                is_list = isinstance(labels, Iterable) and not isinstance(labels, str)
                object.__setattr__(self, name, tuple(map(str, labels if is_list else str(labels).split(","))))
        if self.table is not None and self.query is not None:
            raise InputError("Give --table or --query, not both.")
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        self._check_spellings()
        self._check_columns()

    def _check_spellings(self) -> None:
        separator = self.separator
        if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
            raise InputError(f'--separator must be one ASCII character or "tab", not {separator!r}.')
        if self.date_format not in (None, *_DATE_FORMATS) and "%" not in str(self.date_format):
            raise InputError(
                f"--date-format must be one of {', '.join(_DATE_FORMATS)} or a pattern such as %d/%m/%Y, "
                f"not {self.date_format!r}."
            )
        if self.encoding is not None:
            try:
                b" ".decode(codecs.lookup(self.encoding).name, "replace")
            except LookupError:
                raise InputError(f"--encoding {self.encoding!r} is not a known text encoding.") from None
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, TypeError, OSError):
                raise InputError(
                    f"--timezone {self.timezone!r} is not a known zone. Give one such as Europe/Rome or UTC."
                ) from None

    def _check_columns(self) -> None:
        if self.id is True:
            raise InputError("id must be a column's name, or False if no column names the account.")
        if self.single_account is not None:
            if self.id or not str(self.single_account).strip():
                raise InputError("--single-account needs a name, and does not go with --id.")
            object.__setattr__(self, "single_account", str(self.single_account))
            object.__setattr__(self, "id", False)
        if self.debit is None and self.credit is not None:
            raise InputError("Give --debit and --credit together.")
        if self.amount is not None and self.debit is not None:
            raise InputError("Give --amount, or --debit and --credit, not both.")
        for name in ("amount", "debit", "fee", "type", "debit_types", "opening"):
            layouts = ("wide",) if name in ("type", "debit_types") else ("long", "wide")
            if self.layout in layouts and getattr(self, name) is not None:
                raise InputError(f"{flag(name)} is for ledgers, and does not go with --layout {self.layout}.")


def casefolded(labels: Iterable[str]) -> set[str]:
    """The labels of an option such as ``debit_types``, in the form in which cells are compared with them."""
    return {label.strip().casefold() for label in labels}


def flag(name: str) -> str:
    """The command-line spelling of an option."""
    return "--" + name.replace("_", "-")
