"""Find the header among a file's first rows, below any titles and details of the export."""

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
    COLUMNS_SEEN,
    SAMPLE_ROWS,
    Pieces,
    Table,
    check_width,
    extent,
    usual_length,
)

# A row's line number and its trimmed cells.
Row = tuple[int, list[str]]

_ROWS_SEEN = 8  # Enough to look past units, section titles and a few pending rows.
_SAMPLE_CELLS = 2**18
_ROLES = ("id", "date", "value", "amount", "debit", "credit")


class Score(NamedTuple):
    """Whether a row heads a table, how many columns it names, and how many of the names are known."""

    heads: bool
    columns: int
    known: int


@dataclass(frozen=True)
class Header:
    """A header, with a score that is higher the more surely it is one."""

    line: int
    names: list[str]
    sample: list[list[str]]
    score: Score
    is_sampled_whole: bool
    has_names: bool = True
    titles: list[list[str]] = field(default_factory=list)

    def table(
        self, file: File, described: str, pieces: Callable[[Sequence[int]], Pieces], **details: Any
    ) -> Table:
        """The table below this header."""
        return Table(
            file.name,
            file.stem,
            described,
            self.names,
            self.sample,
            pieces,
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
        return _numbered(rows, 0, widest, Score(True, widest, 0))
    scores: dict[int, Score] = {}
    for position, (line, cells) in enumerate(rows):
        if line > (options.header_line or MAX_TITLE_LINES + 1):
            break
        if options.header_line in (None, line):
            below = [cells for _, cells in rows[position + 1 : position + 1 + _ROWS_SEEN]]
            score = scores[position] = _score(cells, below, options)
            if score.heads and score.known > 1 and score.columns >= widest - 1:
                break  # No row can do better.
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)  # The first, of equals.
    if not options.header_line and (first := _first_of_no_header(rows, best, scores[best])) is not None:
        width = usual_length([cells for _, cells in rows[first : first + SAMPLE_ROWS]])
        return _numbered(rows, first, width, Score(False, width, 0))
    if not (scores[best].heads or scores[best].known or options.header_line):
        return None
    for above, score in scores.items():
        if above < best and score.heads and score.known > 1 and _is_table(rows[above + 1 : best]):
            raise InputError(
                f"{name} has one table from line {rows[above][0]} and another from line {rows[best][0]}. "
                "Put each in its own file, or give --header-line to read the last."
            )
    return replace(
        _header(*rows[best], rows[best + 1 :], scores[best]), titles=[row for _, row in rows[:best]]
    )


def _first_of_no_header(rows: list[Row], best: int, score: Score) -> int | None:
    """Where the rows of data begin, if the best row for a header does not name them."""
    for position, ((_, cells), (_, following)) in enumerate(pairwise(rows[: MAX_TITLE_LINES + 2])):
        if _are_alike(cells, following):
            names_them = score.known > 1 or (score.heads and len(rows[best][1]) > extent(cells) // 2)
            return None if best < position and names_them else position
    return None


def _are_alike(cells: list[str], following: list[str]) -> bool:
    """Whether two rows have a date in one column and a number in another, so that neither is a header."""
    pairs = list(zip(cells[:COLUMNS_SEEN], following, strict=False))
    dated = [all(dates.is_evident(cell) or dates.is_compact(cell) for cell in pair) for pair in pairs]
    if not any(dated):
        return False
    others = [pair for pair, is_date in zip(pairs, dated, strict=True) if not is_date]
    return all(any(map(numbers.looks_numeric, row)) for row in zip(*others, strict=True)) and bool(others)


def _numbered(rows: list[Row], first: int, width: int, score: Score) -> Header:
    """The header of rows that have none."""
    names, line = [str(number + 1) for number in range(width)], rows[first - 1][0] if first else 0
    header = _header(line, names, rows[first:], score)
    return replace(header, has_names=False, titles=[cells for _, cells in rows[:first]])


def _is_table(rows: list[Row]) -> bool:
    """Whether rows are data, and not the one line of details that a statement may start with."""
    first = [cells[:COLUMNS_SEEN] for _, cells in rows[:2]]
    return len(first) > 1 and all(
        any(map(dates.is_evident, one)) and any(map(numbers.looks_numeric, one)) for one in first
    )


def _header(line: int, names: list[str], body: list[Row], score: Score) -> Header:
    # Rows often end in a separator that the header lacks, or the other way round.
    usual = usual_length([cells for _, cells in body[:SAMPLE_ROWS]] or [names])
    width = max(extent(names), min(len(names), usual))
    size = min(SAMPLE_ROWS, max(_SAMPLE_CELLS // width, _ROWS_SEEN))
    sample = [(cells + [""] * width)[:width] for _, cells in body[:size] if len(cells) - cells.count("") > 1]
    return Header(line, names[:width], sample, score, len(body) < size)


def _score(cells: list[str], below: list[list[str]], options: ReadOptions) -> Score:
    if len(cells) < 2 or (below and _are_alike(cells, below[0])):
        return Score(False, 0, 0)
    seen = cells[:COLUMNS_SEEN]
    given = {str(name).casefold() for role in _ROLES if (name := getattr(options, role))}
    labels = [cell for cell in seen if re.search(r"[^\W\d]", cell)]
    known = sum(any(vocabulary.rank(cell, role) is not None for cell in labels) for role in _ROLES)
    known += sum(cell.casefold() in given for cell in seen)
    days = [column for column, cell in enumerate(seen) if dates.inside(cell)]

    width = max(
        (len(row) for row in below if _heads_days(days, row) or _heads_rows(seen, row, known)), default=0
    )
    dated = sum(not seen[column].isdecimal() for column in days)
    if not width:
        return Score(False, 0, known + (dated > 1))
    return Score(True, sum(map(bool, cells[1:width])), known + (dated > 0))


def _heads_days(days: list[int], row: list[str]) -> bool:
    """Whether the dates of a header have numbers under them."""
    under = [row[column] for column in days if column < len(row) and not numbers.is_missing(row[column])]
    if not under:  # The account may open after the columns that are looked at.
        return len(days) > COLUMNS_SEEN // 2 and len(row) > COLUMNS_SEEN
    return 2 * sum(map(numbers.looks_numeric, under[:4])) > len(under[:4])


def _heads_rows(names: list[str], row: list[str], known: int) -> bool:
    """Whether a row has a date under a name, or a number under known names."""
    if sum(map(bool, row)) < 2 or any(map(dates.is_evident, names)):
        return False
    pairs = [(name, cell) for name, cell in zip(names, row, strict=False) if not re.search(r"\d\d", name)]
    if any(dates.is_date(cell) for _, cell in pairs):
        return True
    return known > 1 and any(numbers.looks_numeric(cell) for _, cell in pairs)


def no_header(name: str, rows: list[Row], options: ReadOptions) -> InputError:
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
