"""Give a table's columns their roles: by the options, then by their names, then by their content."""

import re
from collections.abc import Callable, Iterable

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells import dates, numbers, vocabulary
from robustdask.readers.layouts import wide
from robustdask.readers.layouts.columns import by_name, holds_numbers, mostly, named, one_of
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Report
from robustdask.readers.tables.table import COLUMNS_SEEN, Table

_OPTION_ROLES = ("id", "date", "value", "amount", "debit", "credit", "type", "status")
_FILE_DATE = "date in the file's name"


def find_layouts(tables: Iterable[Table], options: ReadOptions, report: Report) -> list[Layout]:
    """The layout of each table that has rows. Either all are ledgers, or none is."""
    layouts, empty = [], []
    for table in tables:
        if table.sample:
            layouts.append(_find_layout(table, options))
        else:  # A day without transactions, or an empty part of a partitioned table.
            empty.append(table.name)
    if not layouts:
        raise InputError(f"{empty[0]} has a header and no rows of data." if empty else "No source was given.")
    if empty:
        report.warnings.append(
            f"{empty[0]} has no rows" + (f", nor have {len(empty) - 1:,} more." if empty[1:] else ".")
        )
    ledgers = {layout.shape is Shape.LEDGER: layout.table.name for layout in layouts}
    if len(ledgers) > 1:
        raise InputError(
            f"{ledgers[True]} is a ledger and {ledgers[False]} holds balances. Read one kind at a time, or "
            "give the balances with --opening."
        )
    return layouts


def _find_layout(table: Table, options: ReadOptions) -> Layout:
    by_rows = options.layout in ("long", "ledger") or options.amount or options.debit or options.date
    if not by_rows and (layout := wide.days_across(table, options)):
        return layout
    columns = _Columns(table, options)
    columns.find_date()
    if options.layout == "wide":
        return wide.accounts_across(columns.table, columns.roles["date"])
    if options.layout != "long":
        columns.find_amounts()
    columns.find_balance()
    if options.id is not False:
        columns.find_id()
    return columns.ledger() if columns.has_amounts else columns.balances()


class _Columns:
    """The roles given so far, in a table with a date in each row."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        given = {role: named(table, options, role) for role in _OPTION_ROLES}
        self.roles = {role: column for role, column in given.items() if column is not None}
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError(f"{table.name}: one column was given for two roles.")

    @property
    def free(self) -> list[int]:
        taken = set(self.roles.values())
        return [column for column in range(len(self.table.names)) if column not in taken]

    @property
    def has_amounts(self) -> bool:
        return "amount" in self.roles or "debit" in self.roles

    def rank(self, column: int, role: str) -> int | None:
        return vocabulary.rank(self.table.names[column], role)

    def called(self, role: str) -> list[int]:
        """The free columns with a name for a role, best first."""
        ranks = {column: self.rank(column, role) for column in self.free}
        return [column for _, column in sorted((r, c) for c, r in ranks.items() if r is not None)]

    def numeric(self, column: int) -> bool:
        cells = self.table.filled(column)
        return any(map(numbers.looks_numeric, cells)) or all(map(numbers.is_missing, cells))

    def assign(self, role: str, column: int | None) -> None:
        if column is not None:
            self.roles.setdefault(role, column)

    def guess(self, role: str, fits: Callable[[int], bool] = lambda _: True) -> None:
        if role not in self.roles:
            self.assign(role, by_name(self.table, role, self.free, fits))

    def find_date(self) -> None:
        table, date_format = self.table, self.options.date_format or ""

        def is_date(cell: str) -> bool:
            return dates.is_date(cell) or bool(date_format and dates.as_told(cell, date_format).days)

        self.guess("date", lambda column: any(map(is_date, table.filled(column))))
        if "date" not in self.roles:
            evident = is_date if "%" in date_format else dates.is_evident
            dated = [column for column in self.free[:COLUMNS_SEEN] if mostly(table, column, evident)]
            self.assign("date", one_of(table, dated, "date"))
        self.guess("date", lambda column: self.rank(column, "date") == 0)  # Its cells then get the error.
        if "date" in self.roles:
            return
        day = dates.inside(table.stem)
        if not day or not dates.is_date(day[0]):
            raise InputError(
                f"{table.name}: no dates were found in the headers, in a column or in the file's name. The "
                f"columns are {listed(table.names)}. Name the one with the dates with --date."
            )
        self.table, self.roles["date"] = table.with_constant(_FILE_DATE, day[0]), len(table.names)

    def find_amounts(self) -> None:
        if self.has_amounts:
            return
        if all(any(map(self.numeric, self.called(role))) for role in ("debit", "credit")):
            self.guess("debit", self.numeric)
            self.guess("credit", self.numeric)
            return
        self.guess("amount", self.numeric)
        # On a statement, "Value" or "Valor" beside the balance is the amount.
        balances = [column for column in self.called("value") if self.numeric(column)]
        if self.called("description") and [self.rank(column, "value") for column in balances] == [0, 1]:
            self.assign("amount", balances[1])

    def find_balance(self) -> None:
        self.guess(
            "value", lambda one: self.numeric(one) and not (self.has_amounts and self.rank(one, "value"))
        )

    def find_id(self) -> None:
        self.guess("id", lambda column: bool(self.table.filled(column)) or self.rank(column, "id") == 0)

    def ledger(self) -> Layout:
        if "amount" in self.roles:
            telling = [column for column in self.free if self._tells_direction(column)]
            self.assign("type", next(iter(telling or self.called("type")), None))
        if "value" not in self.roles:
            opening = [column for column in self.free if vocabulary.is_opening(self.table.names[column])]
            self.assign("opening", next(filter(self.numeric, opening), None))
        self.assign("status", next(iter(self.called("status")), None))
        if self.options.id is None:  # Otherwise the user has said what an account is.
            self.assign("currency", next(iter(self.called("currency")), None))
        return Layout.of(self.table, Shape.LEDGER, self.roles)

    def _tells_direction(self, column: int) -> bool:
        if not mostly(self.table, column, vocabulary.direction):
            return False
        directions = set(map(vocabulary.direction, self.table.filled(column)))
        return directions >= {-1, 1} or self.rank(column, "type") is not None

    def balances(self) -> Layout:
        """A long table, or a wide one with an account to a column."""
        table, options, roles = self.table, self.options, self.roles
        if (
            options.layout == "ledger"
            or "type" in roles
            or options.debit_types
            or options.opening is not None
        ):
            raise InputError(
                f"{table.name}: no column of amounts was found among {listed(table.names)}. "
                "Name it with --amount."
            )
        days = table.filled(roles["date"])
        accounts = [one for one in self.free if table.names[one] and wide.may_be_account(table, one)]
        numeric = [column for column in accounts if holds_numbers(table, column)]
        if options.value is None and options.layout is None:
            self._check_not_a_statement(numeric)
            if "id" not in roles and "value" in roles and self._vague(roles["value"]) and numeric:
                one_of(table, [roles["value"], *numeric], "value")
            if not {"id", "value"} & set(roles) and len(accounts) > 1 and 2 * len(set(days)) > len(days):
                return wide.accounts_across(table, roles["date"])
        if "value" not in roles:
            self.assign("value", one_of(table, numeric, "value"))
        self.guess("value")  # Its cells then get the error.
        if "value" not in roles:
            raise InputError(
                f"{table.name}: no column of balances or amounts was found among {listed(table.names)}. "
                "Name it with --value or --amount."
            )
        if "id" not in roles and options.id is None and len(set(days)) < len(days):
            rest = [column for column in self.free if self._may_name_accounts(column)]
            self.assign("id", rest[0] if len(rest) == 1 else None)
        return Layout.of(table, Shape.LONG, roles)

    def _vague(self, column: int) -> bool:
        return vocabulary.key(self.table.names[column]) not in vocabulary.NAMES["value"][0]

    def _check_not_a_statement(self, numeric: list[int]) -> None:
        """Rows with a description are transactions, whose amounts must not pass for balances."""
        described = self.called("description")
        candidates = [self.roles["value"]] if "value" in self.roles else numeric
        if described and candidates and self.rank(candidates[0], "value") != 0:
            raise InputError(
                f"{self.table.name}: column {self.table.label(described[0])} suggests transactions, and "
                f"{self.table.label(candidates[0])} could hold amounts or balances. Give --amount, or "
                "--debit and --credit, or --value."
            )

    def _may_name_accounts(self, column: int) -> bool:
        times = mostly(self.table, column, lambda cell: re.match(r"\d\d?:\d\d", cell))
        other = any(self.rank(column, role) is not None for role in ("description", "type", "status", "date"))
        return len(set(self.table.filled(column))) > 1 and not times and not other
