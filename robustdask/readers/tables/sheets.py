"""What workbooks of every format share: choosing the sheet, and its rows as batches."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.limits import MAX_TITLE_LINES
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.files import File
from robustdask.readers.tables.header import Row, find_header, no_header_error
from robustdask.readers.tables.table import (
    SAMPLE_ROWS,
    Batch,
    BatchLoaders,
    Table,
    batch_from_rows,
    filled_length,
)

# The days from 30 December 1899 to 1 January 1904, from which Excel for Mac once counted.
SHIFT_1904 = 1462
# This text stands in a cell whose formula was never calculated, so it is an error wherever a number is
# needed.
UNSAVED_FORMULA = "a formula with no saved value"
_BATCH_CELLS = 2**16

# Yields the rows of the sheet with a given title.
SheetRows = Callable[[str], Generator[Row, None, None]]


def sheet_table(
    file: File, options: ReadOptions, suffix: str, titles: list[str], rows_of: SheetRows, serial_shift: int
) -> Table:
    """The table in the one sheet that has one, or in the sheet that the options name."""
    if options.sheet is not None and options.sheet not in titles:
        raise InputError(f"{file.name} has no sheet {quoted(options.sheet)}. It has {listed(titles)}.")
    first_rows = {}
    for title in titles if options.sheet is None else [options.sheet]:
        with closing(rows_of(title)) as rows:
            first_rows[title] = list(islice(rows, MAX_TITLE_LINES + SAMPLE_ROWS))
    candidates = {title: find_header(rows, options, file.name) for title, rows in first_rows.items()}
    headers = {title: header for title, header in candidates.items() if header}
    if not headers:
        raise no_header_error(file.name, [row for rows in first_rows.values() for row in rows], options)
    titles_with_data = [title for title, header in headers.items() if header.score.heads_table] or [*headers]
    if len(titles_with_data) > 1:
        raise InputError(
            f"{file.name} has tables in the sheets {listed(titles_with_data)}. Choose one with --sheet."
        )
    title, header = titles_with_data[0], headers[titles_with_data[0]]
    loaders = partial(_batch_loaders, partial(rows_of, title), header.line, len(header.names), file.name)
    format_name = f"{suffix}, sheet {quoted(title)}"
    return header.table(file, format_name, loaders, line_word="row", serial_shift=serial_shift)


def _batch_loaders(
    rows_of: Callable[[], Generator[Row, None, None]],
    header_line: int,
    width: int,
    name: str,
    _: Sequence[int],
) -> BatchLoaders:
    with closing(rows_of()) as all_rows:
        body = (row for row in all_rows if row[0] > header_line)
        while rows := list(islice(body, max(_BATCH_CELLS // width, 1))):
            yield partial(_batch, rows, width, name)


def _batch(rows: list[Row], width: int, name: str) -> Batch:
    # A sheet's cells cannot slip sideways, so short rows and notes in the margin do no harm.
    cells = [row[: min(width, filled_length(row))] for _, row in rows]
    return replace(batch_from_rows(cells, [line for line, _ in rows], width, name), widths=None)
