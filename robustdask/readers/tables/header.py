"""Find the header among a file's first rows, where titles and details of the export may stand above it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

from robustdask.errors import InputError
from robustdask.readers.cells import dates, numbers, vocabulary
from robustdask.readers.limits import MAX_TITLE_LINES
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import (
    COLUMNS_EXAMINED,
    SAMPLE_ROWS,
    BatchLoaders,
    Table,
    check_width,
    filled_length,
    usual_length,
)

# A row's line number and its trimmed cells.
Row = tuple[int, list[str]]

# How many rows below a possible header are searched for data. It is enough to look past units, section titles
# and a few pending rows.
_ROWS_BELOW_HEADER = 8
_SAMPLE_CELLS = 2**18
_ROLES = ("id", "date", "value", "amount", "debit", "credit")


class HeaderScore(NamedTuple):
    """How surely a row is the header. Scores compare field by field, and the highest wins.

    ``heads_table`` says that data stands below the row, ``columns`` is how many columns it names, and
    ``n_known`` is how many of those names are recognised.
    """

    heads_table: bool
    columns: int
    n_known: int


@dataclass(frozen=True)
class Header:
    """A table's header, with a sample of the rows below it and the ``titles`` above it. See ``Table``."""

    line: int
    names: list[str]
    sample: list[list[str]]
    score: HeaderScore
    is_sampled_whole: bool
    has_names: bool = True
    titles: list[list[str]] = field(default_factory=list)

    def table(
        self, file: File, format_name: str, loaders: Callable[[Sequence[int]], BatchLoaders], **details: Any
    ) -> Table:
        """The table below this header."""
        return Table(
            file.name,
            file.stem,
            format_name,
            self.names,
            self.sample,
            loaders,
            self.line,
            titles=self.titles,
            is_sampled_whole=self.is_sampled_whole,
            has_names=self.has_names,
            **details,
        )


def find_header(rows: list[Row], options: ReadOptions, name: str) -> Header | None:
    """The row that best names the columns below it, or None if no row could."""
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        return None
    widest = max(len(cells) for _, cells in rows)
    check_width(name, widest)
    if options.header_line == 0:
        return _numbered_header(rows, 0, widest, HeaderScore(True, widest, 0))
    scores: dict[int, HeaderScore] = {}
    for position, (line, cells) in enumerate(rows):
        if line > (options.header_line or MAX_TITLE_LINES + 1):
            break
        if options.header_line in (None, line):
            below = [cells for _, cells in rows[position + 1 : position + 1 + _ROWS_BELOW_HEADER]]
            score = scores[position] = _score_as_header(cells, below, options)
            if score.heads_table and score.n_known > 1 and score.columns >= widest - 1:
                break  # No row can do better.
    if not scores:
        return None
    # Of equal scores, the first wins.
    best = max(scores, key=scores.__getitem__)
    if not options.header_line and (first := _first_row_if_headerless(rows, best, scores[best])) is not None:
        width = usual_length([cells for _, cells in rows[first : first + SAMPLE_ROWS]])
        return _numbered_header(rows, first, width, HeaderScore(False, width, 0))
    if not (scores[best].heads_table or scores[best].n_known or options.header_line):
        return None
    for above, score in scores.items():
        if (
            above < best
            and score.heads_table
            and score.n_known > 1
            and _are_data_rows(rows[above + 1 : best])
        ):
            raise InputError(
                f"{name} has one table from line {rows[above][0]} and another from line {rows[best][0]}. "
                "Put each in its own file, or give --header-line to read the last."
            )
    return replace(
        _make_header(*rows[best], rows[best + 1 :], scores[best]), titles=[row for _, row in rows[:best]]
    )


def _first_row_if_headerless(rows: list[Row], best: int, score: HeaderScore) -> int | None:
    """The position of the first row of data if the file has no header, or None if row ``best`` is one."""
    for position, ((_, cells), (_, following)) in enumerate(pairwise(rows[: MAX_TITLE_LINES + 2])):
        if _are_both_data(cells, following):
            is_real_header = score.n_known > 1 or (
                score.heads_table and len(rows[best][1]) > filled_length(cells) // 2
            )
            return None if best < position and is_real_header else position
    return None


def _are_both_data(cells: list[str], following: list[str]) -> bool:
    """Whether two rows have a date in one column and a number in another, so that neither is a header."""
    pairs = list(zip(cells[:COLUMNS_EXAMINED], following, strict=False))
    are_dates = [
        all(dates.is_unmistakable(cell) or dates.is_compact(cell) for cell in pair) for pair in pairs
    ]
    if not any(are_dates):
        return False
    others = [pair for pair, is_date in zip(pairs, are_dates, strict=True) if not is_date]
    return all(any(map(numbers.looks_numeric, row)) for row in zip(*others, strict=True)) and bool(others)


def _numbered_header(rows: list[Row], first: int, width: int, score: HeaderScore) -> Header:
    """A header that names each column by its number, for rows that have none.

    They start at position ``first``.
    """
    names = [str(number + 1) for number in range(width)]
    line = rows[first - 1][0] if first else 0
    header = _make_header(line, names, rows[first:], score)
    return replace(header, has_names=False, titles=[cells for _, cells in rows[:first]])


def _are_data_rows(rows: list[Row]) -> bool:
    """Whether rows are data, and not the one line of details that a statement may start with."""
    first_rows = [cells[:COLUMNS_EXAMINED] for _, cells in rows[:2]]
    return len(first_rows) > 1 and all(
        any(map(dates.is_unmistakable, row)) and any(map(numbers.looks_numeric, row)) for row in first_rows
    )


def _make_header(line: int, names: list[str], body: list[Row], score: HeaderScore) -> Header:
    # Rows often end in a separator that the header lacks, or the other way round.
    usual_width = usual_length([cells for _, cells in body[:SAMPLE_ROWS]] or [names])
    width = max(filled_length(names), min(len(names), usual_width))
    n_sample_rows = min(SAMPLE_ROWS, max(_SAMPLE_CELLS // width, _ROWS_BELOW_HEADER))
    sample = [
        (cells + [""] * width)[:width]
        for _, cells in body[:n_sample_rows]
        if len(cells) - cells.count("") > 1
    ]
    return Header(line, names[:width], sample, score, len(body) < n_sample_rows)


def _score_as_header(cells: list[str], below: list[list[str]], options: ReadOptions) -> HeaderScore:
    """Score a row as the header of the rows ``below`` it."""
    if len(cells) < 2 or (below and _are_both_data(cells, below[0])):
        return HeaderScore(False, 0, 0)
    first_cells = cells[:COLUMNS_EXAMINED]
    user_names = {str(name).casefold() for role in _ROLES if (name := getattr(options, role))}
    names = [cell for cell in first_cells if re.search(r"[^\W\d]", cell)]
    n_known = sum(any(vocabulary.name_rank(cell, role) is not None for cell in names) for role in _ROLES)
    n_known += sum(cell.casefold() in user_names for cell in first_cells)
    date_columns = [column for column, cell in enumerate(first_cells) if dates.find_inside(cell)]

    width = max(
        (
            len(row)
            for row in below
            if _has_numbers_under_dates(date_columns, row) or _has_data_under_names(first_cells, row, n_known)
        ),
        default=0,
    )
    n_dated = sum(not first_cells[column].isdecimal() for column in date_columns)
    if not width:
        return HeaderScore(False, 0, n_known + (n_dated > 1))
    return HeaderScore(True, sum(map(bool, cells[1:width])), n_known + (n_dated > 0))


def _has_numbers_under_dates(date_columns: list[int], row: list[str]) -> bool:
    """Whether a row has numbers in the columns whose headers are dates, as in a wide table."""
    cells = [
        row[column] for column in date_columns if column < len(row) and not numbers.is_missing(row[column])
    ]
    # The account may have opened later than the days whose columns are examined.
    if not cells:
        return len(date_columns) > COLUMNS_EXAMINED // 2 and len(row) > COLUMNS_EXAMINED
    return 2 * sum(map(numbers.looks_numeric, cells[:4])) > len(cells[:4])


def _has_data_under_names(names: list[str], row: list[str], n_known: int) -> bool:
    """Whether a row has a date under a name, or a number under known names."""
    if sum(map(bool, row)) < 2 or any(map(dates.is_unmistakable, names)):
        return False
    pairs = [(name, cell) for name, cell in zip(names, row, strict=False) if not re.search(r"\d\d", name)]
    if any(dates.is_date(cell) for _, cell in pairs):
        return True
    return n_known > 1 and any(numbers.looks_numeric(cell) for _, cell in pairs)


def no_header_error(name: str, rows: list[Row], options: ReadOptions) -> InputError:
    """The error for a file in which no header was found."""
    if not any(any(cells) for _, cells in rows):
        return InputError(f"{name} is empty.")
    if options.header_line:
        return InputError(f"{name} has no header on line {options.header_line}, which --header-line gives.")
    return InputError(
        f"{name}: no header was found in the first {MAX_TITLE_LINES} lines, that is, no row of names above "
        "dates and numbers. Give --header-line and --separator. For a file without a header, give "
        "--header-line 0 and the columns by number, such as --id 1 --date 2 --value 3."
    )
