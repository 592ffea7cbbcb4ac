"""An xlsx sheet as a table, streamed row by row."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.limits import MAX_TITLE_LINES
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.files import File
from robustdask.readers.tables.header import Row, find_header, no_header
from robustdask.readers.tables.table import SAMPLE_ROWS, Batch, Pieces, Table, batch_of, extent

_BATCH_CELLS = 2**16
_EXCEL_ROWS = 2**20
_DAMAGE = (KeyError, ValueError, TypeError, IndexError, SyntaxError, OSError, zipfile.BadZipFile, zlib.error)


def open_workbook(file: File, options: ReadOptions) -> Table:
    """Find the sheet that holds the table, and its header."""
    with _workbook(file) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None and options.sheet not in sheets:
            raise InputError(f"{file.name} has no sheet {quoted(options.sheet)}. It has {listed([*sheets])}.")
        heads = {
            title: list(islice(_rows(sheet), MAX_TITLE_LINES + SAMPLE_ROWS))
            for title, sheet in sheets.items()
            if options.sheet in (None, title)
        }
    headers = {
        title: found for title, rows in heads.items() if (found := find_header(rows, options, file.name))
    }
    if not headers:
        raise no_header(file.name, [row for rows in heads.values() for row in rows], options)
    tables = [title for title, header in headers.items() if header.score.heads] or [*headers]
    if len(tables) > 1:
        raise InputError(f"{file.name} has tables in the sheets {listed(tables)}. Choose one with --sheet.")
    title, header = tables[0], headers[tables[0]]
    pieces = partial(_pieces, file, title, header.line, len(header.names))
    return header.table(file, f"xlsx, sheet {quoted(title)}", pieces, line_word="row")


@contextmanager
def _workbook(file: File) -> Iterator[Any]:
    import openpyxl

    with file.open() as stream:
        try:
            with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{file.name} is not an xlsx workbook, or is damaged: {error}") from None


def _rows(sheet: Any) -> Generator[Row, None, None]:
    sheet.reset_dimensions()  # Some programs state a smaller range than they write.
    for line, cells in enumerate(islice(sheet.iter_rows(), _EXCEL_ROWS), 1):
        texts = [_text(cell) for cell in cells]
        if any(texts):
            yield line, texts


def _text(cell: Any) -> str:
    value = cell.value
    # A format of zeros shows 7 as 007, and that is the id that the user knows.
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return cell_text(value).strip()


def _pieces(file: File, title: str, header_line: int, width: int, columns: Sequence[int]) -> Pieces:
    with _workbook(file) as book:
        body = (row for row in _rows(book[title]) if row[0] > header_line)
        while rows := list(islice(body, max(_BATCH_CELLS // width, 1))):
            yield partial(_batch, rows, width, file.name)


def _batch(rows: list[Row], width: int, name: str) -> Batch:
    # A sheet's cells cannot slip sideways, so short rows and notes in the margin do no harm.
    cells = [row[: min(width, extent(row))] for _, row in rows]
    return replace(batch_of(cells, [line for line, _ in rows], width, name), widths=None)
