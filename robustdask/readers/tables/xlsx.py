"""An xlsx sheet as a table, streamed row by row."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import islice, repeat
from typing import Any

from robustdask.errors import InputError
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.files import File
from robustdask.readers.tables.header import Row
from robustdask.readers.tables.sheets import SHIFT_1904, UNSAVED_FORMULA, sheet_table
from robustdask.readers.tables.table import Table

_EXCEL_ROWS = 2**20
_DAMAGE_ERRORS = (
    KeyError,
    ValueError,
    TypeError,
    IndexError,
    SyntaxError,
    OSError,
    zipfile.BadZipFile,
    zlib.error,
)
# The end of a formula, with no value after it.
_BARE_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])")
_CHUNK_BYTES = 2**22


def open_xlsx(file: File, options: ReadOptions) -> Table:
    """Find the sheet that holds the table, and its header."""
    with _open_openpyxl(file) as book:
        titles = [sheet.title for sheet in book.worksheets]
        shift = SHIFT_1904 * (book.epoch.year == 1904)
        rows = partial(_sheet_rows, file, _may_lack_values(file))
    return sheet_table(file, options, "xlsx", titles, rows, shift)


@contextmanager
def _open_openpyxl(file: File, *, values: bool = True) -> Iterator[Any]:
    import openpyxl

    with file.open() as stream:
        try:
            # The warnings are about styles, which do not matter here.
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
            with closing(book):
                yield book
        except InputError:
            raise
        except _DAMAGE_ERRORS as error:
            raise InputError(f"{file.name} is not an xlsx workbook, or is damaged: {error}") from None


def _may_lack_values(file: File) -> bool:
    """Whether a formula may lack a saved value. Only then are the sheets read twice, to see the formulas."""
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        for name in archive.namelist():
            if "sheet" in name and name.endswith(".xml"):
                with archive.open(name) as member:
                    tail = b""
                    while chunk := member.read(_CHUNK_BYTES):
                        if _BARE_FORMULA.search(tail + chunk):
                            return True
                        tail = chunk[-200:]
    return False


def _cell_rows(book: Any, title: str) -> Iterator[Any]:
    book[title].reset_dimensions()  # Some programs state a smaller range than they write.
    return islice(book[title].iter_rows(), _EXCEL_ROWS)


def _sheet_rows(file: File, may_lack_values: bool, title: str) -> Generator[Row, None, None]:
    with ExitStack() as stack:
        values = _cell_rows(stack.enter_context(_open_openpyxl(file)), title)
        formulas = (
            _cell_rows(stack.enter_context(_open_openpyxl(file, values=False)), title)
            if may_lack_values
            else repeat(())
        )
        for line, (cells, formula_cells) in enumerate(zip(values, formulas, strict=False), 1):
            texts = [_displayed_text(cell) for cell in cells]
            for column, cell in enumerate(formula_cells):
                # A formula whose saved value is the empty text has the type of text.
                if cell.data_type == "f" and cells[column].value is None and cells[column].data_type == "n":
                    texts[column] = UNSAVED_FORMULA
            if any(texts):
                yield line, texts


def _displayed_text(cell: Any) -> str:
    value = cell.value
    # A format of zeros shows 7 as 007, and that is the id that the user knows.
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return cell_text(value).strip()
