"""Find where a table's days come from: a column, a folder's name, the file's name or its title."""

import re
from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import dates, labels, strings, vocabulary
from robustdask.readers.layouts.columns import best_by_name, most_cells_pass, only_candidate
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import COLUMNS_EXAMINED, Table

_FILE_DATE = "date in the file's name"
_NO_YEAR = re.compile(r"(\d\d?)[./-](\d\d?)\.?|\d\d?[-. ]+[^\W\d_]{3,9}\.?|[^\W\d_]{3,9}[-. ]+\d\d?")
_DAYS_IN_YEAR = 365


def find_days(
    table: Table, given_roles: dict[str, int], options: ReadOptions
) -> tuple[Table, int, list[str]]:
    """The table with a column of complete dates, which may have been added, that column, and the evidence."""
    free = [column for column in range(len(table.names)) if column not in given_roles.values()]
    column = given_roles["date"] if "date" in given_roles else _find_date_column(table, free, options)
    if (
        column is not None
        and "%" not in (options.date_format or "")
        and most_cells_pass(table, column, _NO_YEAR.fullmatch)
    ):
        return _with_years(table, column, options)
    if column is not None and ("date" in given_roles or not _is_milestone(table, column, given_roles)):
        return table, column, []
    evidence = [] if column is None else [f"column {table.label(column)} has one date for each account"]
    for constant in table.constants:
        if constant in free and _is_whole_date(table.constants[constant]):
            return table, constant, evidence
    day = dates.find_inside(table.stem)
    if day and dates.is_date(day[0]):
        return table.with_constant(_FILE_DATE, day[0]), len(table.names), evidence
    if column is not None:
        raise InputError(
            f"{table.name}: column {table.label(column)} has one date for each account, such as the day "
            "that it was opened, and nothing gives the day of the balances. Put that day in the file's "
            "name. If the column does give it, name it with --date."
        )
    raise InputError(
        f"{table.name}: no dates were found in the headers, in a column or in the file's name. The "
        f"columns are {listed(table.names)}. Name the one with the dates with --date."
    )


def _is_whole_date(text: str) -> bool:
    return dates.is_unmistakable(text) or dates.is_compact(text)


def _find_date_column(table: Table, free: list[int], options: ReadOptions) -> int | None:
    """The column of dates, by its name or else by its content. One such as "Opened on" is the last resort."""
    date_format = options.date_format or ""
    file_columns = [column for column in free if column not in table.constants]

    def is_date(cell: str) -> bool:
        return dates.is_date(cell) or bool(date_format and dates.interpret_as(cell, date_format).days)

    def is_no_milestone(column: int) -> bool:
        return not labels.hints_at(table.names[column], "milestone")

    dated = [column for column in free if vocabulary.name_rank(table.names[column], "date") is not None]
    dated = [column for column in dated if any(map(is_date, table.filled_cells(column)))]
    # A folder named for a day may be that of loading, unless it is plainly called the date.
    dated = [
        column
        for column in dated
        if column in file_columns or vocabulary.name_rank(table.names[column], "date") == 0
    ]
    looks_like_date = (
        is_date if "%" in date_format else dates.is_unmistakable if table.has_names else _is_whole_date
    )
    for fits in (is_no_milestone, lambda _: True):
        named = [column for column in dated if fits(column)]
        if (date_column := best_by_name(table, "date", _without_copies(table, named))) is not None:
            return date_column
        if by_content := [
            column
            for column in file_columns[:COLUMNS_EXAMINED]
            if fits(column) and most_cells_pass(table, column, looks_like_date)
        ]:
            return only_candidate(table, _without_copies(table, by_content), "date")
    yearless = [column for column in file_columns if most_cells_pass(table, column, _NO_YEAR.fullmatch)]
    if (date_column := best_by_name(table, "date", yearless)) is not None:
        return date_column
    # A column that is plainly called the date is taken even without dates, so that the error names a cell.
    return best_by_name(
        table, "date", file_columns, lambda column: vocabulary.name_rank(table.names[column], "date") == 0
    )


def _without_copies(table: Table, columns: Sequence[int]) -> list[int]:
    """Drop a folder's column if one in the file ranks as well, and all but one of any identical columns."""
    file_columns = [column for column in columns if column not in table.constants]
    ranks = {vocabulary.name_rank(table.names[column], "date") for column in file_columns}
    kept = [
        column
        for column in columns
        if column in file_columns or vocabulary.name_rank(table.names[column], "date") not in ranks
    ]
    if not table.is_sampled_whole:
        return kept
    kept = sorted(kept, key=lambda column: vocabulary.name_rank(table.names[column], "date") or 0)
    # Of identical columns, the best ranked is entered last, so it is the one that stays.
    by_content = {tuple(row[column] for row in table.sample): column for column in reversed(kept)}
    return list(reversed(by_content.values()))


def _is_milestone(table: Table, column: int, given_roles: dict[str, int]) -> bool:
    """Whether a column's dates are facts about the accounts, and not the days of their balances."""
    names = table.names
    if not labels.hints_at(names[column], "milestone") or {"amount", "debit"} & given_roles.keys():
        return False
    if any(vocabulary.name_rank(name, role) == 0 for name in names for role in ("amount", "debit")):
        return False
    account_columns = [
        other for other in range(table.width) if vocabulary.name_rank(names[other], "id") is not None
    ]
    account_columns = account_columns or [
        other for other in range(table.width) if labels.hints_at(names[other], "account")
    ]
    if (account := given_roles.get("id", next(iter(account_columns), None))) is None:
        return False
    pairs = {(row[account], row[column]) for row in table.sample}
    account_ids, days = map(set, zip(*pairs, strict=True))
    # One date for all the accounts is that of the extract. So is a lone account's, unless it says "open".
    is_shared = len(days) == 1 and (
        len(account_ids) > 1 or not re.search("open", names[column], re.IGNORECASE)
    )
    return len(pairs) == len(account_ids) and not is_shared


def _with_years(table: Table, column: int, options: ReadOptions) -> tuple[Table, int, list[str]]:
    """Give each date that lacks a year the one that puts it in the period that the title states."""
    texts = [text for row in table.titles for cell in row for text in dates.find_all_inside(cell)]
    cells = [cell for cell in table.filled_cells(column) if _NO_YEAR.fullmatch(cell)]
    completions = {}
    is_dotted = all(re.match(r"\d+\.\d", cell) for cell in cells)
    for order in [options.date_format] if options.date_format else ["dmy"] if is_dotted else ["dmy", "mdy"]:
        days = [dates.interpret_as(text, order).days.get(order) for text in texts]
        period = [day for day in days if day is not None]
        if len(period) == len(days) > 1 and 0 < max(period) - min(period) <= _DAYS_IN_YEAR:
            complete = partial(_complete_date, order=order, first=min(period), last=max(period))
            if all(complete(cell) != cell for cell in cells):
                completions[tuple(map(complete, cells))] = complete
    if len(completions) != 1:
        advice = (
            "Give --date-format dmy or mdy"
            if completions
            else "Add the year to them, or a title with the period"
        )
        raise InputError(
            f"{table.name}: dates such as {quoted(cells[0])} in column {table.label(column)} have no year, "
            f"and no period above the header settles it. {advice}."
        )
    (complete,) = completions.values()
    table = table.with_column(
        column, lambda cells: pa.array(map(complete, strings.as_text(cells).to_pylist()), pa.string())
    )
    return table, column, ["the dates have no year, and all fall in the period that the title gives"]


def _complete_date(text: str, order: str, first: int, last: int) -> str:
    """A day and month as a whole date in a period. Any other text stays as it is."""
    if not _NO_YEAR.fullmatch(text.strip()):
        return text
    years = {dates.iso_text(day)[:4] for day in (first, last)}
    days = [dates.interpret_as(f"{text.strip().rstrip('.')} {year}", order).days.get(order) for year in years]
    inside = [day for day in days if day is not None and first <= day <= last]
    return dates.iso_text(inside[0]) if len(inside) == 1 else text
