"""Recognise wide tables: a column for each day, or a column for each account."""

import re
from collections import Counter

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import dates, numbers, vocabulary
from robustdask.readers.layouts.columns import (
    best_by_name,
    column_from_option,
    holds_numbers,
    most_cells_pass,
    only_candidate,
)
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.limits import MAX_ID_BYTES
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import COLUMNS_EXAMINED, Table


def days_across_layout(table: Table, options: ReadOptions) -> Layout | None:
    """The layout if the headers hold the dates; else None."""
    dated_headers = _dated_headers(table, options)
    if not dated_headers or not _dates_are_across(table, dated_headers):
        return None
    account = column_from_option(table, options, "id")
    dated_headers.pop(-1 if account is None else account, None)
    days = _balance_dates(table, dated_headers, options)
    if not days:
        return None
    others = [column for column in range(len(table.names)) if column not in dated_headers]
    for column in others:
        is_among_dates = min(days) - 1 <= column <= max(days) + 1 and column not in (0, account)
        if is_among_dates and len(re.findall(r"\d", table.names[column])) > 4:
            raise InputError(
                f"{table.place(table.header_line)}: the header {quoted(table.names[column])} of column "
                f"{column + 1} stands among dates and is not a date."
            )
    if account is None and options.id is not False:
        account = _account_column(table, others)
    return Layout.of(table, Shape.DAYS_ACROSS, {} if account is None else {"id": account}, days)


def _dated_headers(table: Table, options: ReadOptions) -> dict[int, tuple[str, str]]:
    """For each header with a date in it, the date and the words around it."""
    pattern = options.date_format if "%" in (options.date_format or "") else None
    headers = {}
    for column, name in enumerate(table.names[: table.width]):
        if (
            day := (name, "")
            if pattern and dates.interpret_as(name, pattern).days
            else dates.find_inside(name)
        ):
            headers[column] = (day[0], "".join(vocabulary.words(day[1])))
    return headers


def _dates_are_across(table: Table, dated_headers: dict[int, tuple[str, str]]) -> bool:
    """Tell dates in headers from account numbers that look like dates, and from "Balance at 31/12/2023"."""

    def holds_dates(column: int) -> bool:
        is_named_date = vocabulary.name_rank(table.names[column], "date") == 0
        return most_cells_pass(table, column, dates.is_date if is_named_date else dates.is_unmistakable)

    others = [column for column in range(len(table.names)) if column not in dated_headers][:COLUMNS_EXAMINED]
    if len(dated_headers) > 1 and any(dates.is_unmistakable(day) for day, _ in dated_headers.values()):
        others = [column for column in others if column == 0]  # Later ones may say when accounts opened.
    return not any(map(holds_dates, others))


def _balance_dates(
    table: Table, dated_headers: dict[int, tuple[str, str]], options: ReadOptions
) -> dict[int, str]:
    """The date of each column of balances. Other quantities, with other words, may have dated columns too."""
    kinds = Counter(kind for _, kind in dated_headers.values())
    chosen = [*kinds]
    if options.value is not None:
        wanted = "".join(vocabulary.words(str(options.value)))
        chosen = [wanted] if wanted in kinds else [kind for kind in kinds if wanted in kind]
    if len(chosen) > 1:
        examples = {
            kind: table.names[column] for column, (_, kind) in dated_headers.items() if kind in chosen
        }
        raise InputError(
            f"{table.place(table.header_line)}: the dated columns are of several kinds, such as "
            f"{listed([*examples.values()])}. Give the words that mark the balances with --value."
        )
    return {column: day for column, (day, kind) in dated_headers.items() if kind in chosen}


def _account_column(table: Table, others: list[int]) -> int | None:
    account = best_by_name(table, "id", others, lambda column: bool(table.filled_cells(column)))
    if account is None:
        filled = [column for column in others if table.filled_cells(column)]
        account = only_candidate(
            table,
            [
                column
                for column in filled
                if column < table.width and not vocabulary.is_total(table.names[column])
            ],
            "id",
        )
    if account is None and len(table.sample) > 1:
        raise InputError(
            f"{table.name} has several rows of balances and no column that names their accounts."
        )
    return account


def accounts_across_layout(table: Table, date: int) -> Layout:
    """The layout of a table in which each column of numbers is an account."""
    accounts = {}
    for column, name in enumerate(table.names[: table.width]):
        if column == date or not may_be_account(table, column):
            continue
        if len(name.encode()) > MAX_ID_BYTES:
            raise InputError(
                f"{table.place(table.header_line)}: the account {quoted(name)} in the header of column "
                f"{column + 1} is longer than the limit of {MAX_ID_BYTES} bytes."
            )
        if name:
            accounts[column] = name
        elif table.filled_cells(column) and column:
            # Only the first column may lack a name, because pandas writes its row numbers there.
            raise InputError(
                f"{table.place(table.header_line)}: column {column + 1} has numbers and no name."
            )
    if not accounts:
        raise InputError(f"{table.name}: none of the columns {listed(table.names)} holds balances.")
    return Layout.of(table, Shape.ACCOUNTS_ACROSS, {"date": date}, accounts)


def may_be_account(table: Table, column: int) -> bool:
    """Whether a column holds numbers, or nothing yet, and is no total."""
    balances = holds_numbers(table, column) or all(map(numbers.is_missing, table.filled_cells(column)))
    return balances and not vocabulary.is_total(table.names[column])
