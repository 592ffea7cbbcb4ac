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
from robustdask.readers.tables.header import Row, find_header, no_header
from robustdask.readers.tables.table import SAMPLE_ROWS, Batch, Pieces, Table, batch_of, extent

# The days from 30 December 1899 to 1 January 1904, from which Excel for Mac once counted.
SHIFT_1904 = 1462
# Stands in a cell whose formula was never calculated, so that it is an error wherever a number is needed.
UNSAVED = "a formula with no saved value"
_BATCH_CELLS = 2**16

SheetRows = Callable[[str], Generator[Row, None, None]]


def sheet_table(
    file: File, options: ReadOptions, kind: str, titles: list[str], rows_of: SheetRows, serial_shift: int
) -> Table:
    """The table in the one sheet that has one, or in the sheet that the options name."""
    if options.sheet is not None and options.sheet not in titles:
        raise InputError(f"{file.name} has no sheet {quoted(options.sheet)}. It has {listed(titles)}.")
    heads = {}
    for title in titles if options.sheet is None else [options.sheet]:
        with closing(rows_of(title)) as rows:
            heads[title] = list(islice(rows, MAX_TITLE_LINES + SAMPLE_ROWS))
    headers = {
        title: found for title, rows in heads.items() if (found := find_header(rows, options, file.name))
    }
    if not headers:
        raise no_header(file.name, [row for rows in heads.values() for row in rows], options)
    tables = [title for title, header in headers.items() if header.score.heads] or [*headers]
    if len(tables) > 1:
        raise InputError(f"{file.name} has tables in the sheets {listed(tables)}. Choose one with --sheet.")
    title, header = tables[0], headers[tables[0]]
    pieces = partial(_pieces, partial(rows_of, title), header.line, len(header.names), file.name)
    described = f"{kind}, sheet {quoted(title)}"
    return header.table(file, described, pieces, line_word="row", serial_shift=serial_shift)


def _pieces(
    rows_of: Callable[[], Generator[Row, None, None]],
    header_line: int,
    width: int,
    name: str,
    _: Sequence[int],
) -> Pieces:
    with closing(rows_of()) as every:
        body = (row for row in every if row[0] > header_line)
        while rows := list(islice(body, max(_BATCH_CELLS // width, 1))):
            yield partial(_batch, rows, width, name)


def _batch(rows: list[Row], width: int, name: str) -> Batch:
    # A sheet's cells cannot slip sideways, so short rows and notes in the margin do no harm.
    cells = [row[: min(width, extent(row))] for _, row in rows]
    return replace(batch_of(cells, [line for line, _ in rows], width, name), widths=None)
