"""Where a table's days come from: a column, a folder, the file's name or its title."""

import re
from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import dates, labels, strings, vocabulary
from robustdask.readers.layouts.columns import by_name, mostly, one_of
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import COLUMNS_SEEN, Table

_FILE_DATE = "date in the file's name"
_NO_YEAR = re.compile(r"(\d\d?)[./-](\d\d?)\.?|\d\d?[-. ]+[^\W\d_]{3,9}\.?|[^\W\d_]{3,9}[-. ]+\d\d?")
_YEAR = 365


def find_days(table: Table, given: dict[str, int], options: ReadOptions) -> tuple[Table, int, list[str]]:
    """The table with a column of whole dates, that column, and the evidence for it."""
    free = [column for column in range(len(table.names)) if column not in given.values()]
    column = given["date"] if "date" in given else _column(table, free, options)
    if (
        column is not None
        and "%" not in (options.date_format or "")
        and mostly(table, column, _NO_YEAR.fullmatch)
    ):
        return _with_years(table, column, options)
    if column is not None and ("date" in given or not _is_milestone(table, column, given)):
        return table, column, []
    proofs = [] if column is None else [f"column {table.label(column)} has one date for each account"]
    for constant in table.constants:
        if constant in free and _is_whole_date(table.constants[constant]):
            return table, constant, proofs
    day = dates.inside(table.stem)
    if day and dates.is_date(day[0]):
        return table.with_constant(_FILE_DATE, day[0]), len(table.names), proofs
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
    return dates.is_evident(text) or dates.is_compact(text)


def _column(table: Table, free: list[int], options: ReadOptions) -> int | None:
    date_format = options.date_format or ""
    own = [column for column in free if column not in table.constants]

    def is_date(cell: str) -> bool:
        return dates.is_date(cell) or bool(date_format and dates.as_told(cell, date_format).days)

    def is_plain(column: int) -> bool:
        return not labels.hints(table.names[column], "milestone")

    dated = [one for one in free if vocabulary.rank(table.names[one], "date") is not None]
    dated = [column for column in dated if any(map(is_date, table.filled(column)))]
    # A folder named for a day may be that of loading, unless it is plainly called the date.
    dated = [one for one in dated if one in own or vocabulary.rank(table.names[one], "date") == 0]
    evident = is_date if "%" in date_format else dates.is_evident if table.has_names else _is_whole_date
    for fits in (is_plain, lambda _: True):
        named = [column for column in dated if fits(column)]
        if (found := by_name(table, "date", _without_copies(table, named))) is not None:
            return found
        if found_by_content := [
            one for one in own[:COLUMNS_SEEN] if fits(one) and mostly(table, one, evident)
        ]:
            return one_of(table, _without_copies(table, found_by_content), "date")
    if (found := by_name(table, "date", own, lambda one: mostly(table, one, _NO_YEAR.fullmatch))) is not None:
        return found
    # The cells of a column that is plainly called the date then get the error.
    return by_name(table, "date", own, lambda column: vocabulary.rank(table.names[column], "date") == 0)


def _without_copies(table: Table, columns: Sequence[int]) -> list[int]:
    """Of columns that agree in every row, or where one holds only times of day, one will do."""
    own = [column for column in columns if column not in table.constants]
    ranks = {vocabulary.rank(table.names[column], "date") for column in own}
    kept = [one for one in columns if one in own or vocabulary.rank(table.names[one], "date") not in ranks]
    if not table.is_sampled_whole:
        return kept
    kept = sorted(kept, key=lambda column: vocabulary.rank(table.names[column], "date") or 0)
    return list({tuple(row[column] for row in table.sample): column for column in reversed(kept)}.values())[
        ::-1
    ]


def _is_milestone(table: Table, column: int, given: dict[str, int]) -> bool:
    """Whether a column's dates are facts about the accounts, and not the days of their balances."""
    names = table.names
    if not labels.hints(names[column], "milestone") or {"amount", "debit"} & given.keys():
        return False
    if any(vocabulary.rank(name, role) == 0 for name in names for role in ("amount", "debit")):
        return False
    accounts = [one for one in range(table.width) if vocabulary.rank(names[one], "id") is not None]
    accounts = accounts or [one for one in range(table.width) if labels.hints(names[one], "account")]
    if (account := given.get("id", next(iter(accounts), None))) is None:
        return False
    pairs = {(row[account], row[column]) for row in table.sample}
    owners, days = map(set, zip(*pairs, strict=True))
    # One date for all the accounts is that of the extract, and a lone account's may be.
    is_shared = len(days) == 1 and (len(owners) > 1 or not re.search("open", names[column], re.IGNORECASE))
    return len(pairs) == len(owners) and not is_shared


def _with_years(table: Table, column: int, options: ReadOptions) -> tuple[Table, int, list[str]]:
    """Give each day and month the year that puts it in the period that the title states."""
    texts = [text for row in table.titles for cell in row for text in dates.all_inside(cell)]
    cells, found = [cell for cell in table.filled(column) if _NO_YEAR.fullmatch(cell)], {}
    is_dotted = all(re.match(r"\d+\.\d", cell) for cell in cells)
    for order in [options.date_format] if options.date_format else ["dmy"] if is_dotted else ["dmy", "mdy"]:
        days = [dates.as_told(text, order).days.get(order) for text in texts]
        period = [day for day in days if day is not None]
        if len(period) == len(days) > 1 and 0 < max(period) - min(period) <= _YEAR:
            complete = partial(_completed, order=order, first=min(period), last=max(period))
            if all(complete(cell) != cell for cell in cells):
                found[tuple(map(complete, cells))] = complete
    if len(found) != 1:
        advice = (
            "Give --date-format dmy or mdy" if found else "Add the year to them, or a title with the period"
        )
        raise InputError(
            f"{table.name}: dates such as {quoted(cells[0])} in column {table.label(column)} have no year, "
            f"and no period above the header settles it. {advice}."
        )
    (complete,) = found.values()
    table = table.with_column(
        column, lambda cells: pa.array(map(complete, strings.as_text(cells).to_pylist()), pa.string())
    )
    return table, column, ["the dates have no year, and all fall in the period that the title gives"]


def _completed(text: str, order: str, first: int, last: int) -> str:
    """A day and month as a whole date in a period. Any other text stays as it is."""
    if not _NO_YEAR.fullmatch(text.strip()):
        return text
    years = {dates.iso(day)[:4] for day in (first, last)}
    days = [dates.as_told(f"{text.strip().rstrip('.')} {year}", order).days.get(order) for year in years]
    inside = [day for day in days if day is not None and first <= day <= last]
    return dates.iso(inside[0]) if len(inside) == 1 else text
