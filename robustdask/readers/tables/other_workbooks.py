"""Workbooks in the formats xls, xlsb and ods as tables, through calamine, which holds them in memory."""

import datetime as dt
import io
import struct
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

from robustdask.errors import InputError
from robustdask.readers.cells.dates import EXCEL_EPOCH
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.limits import MAX_SHEET_CELLS
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.files import File
from robustdask.readers.tables.header import Row
from robustdask.readers.tables.sheets import SHIFT_1904, UNSAVED_FORMULA, sheet_table
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.xml_walker import XmlWalker

# From [MS-XLS]: the bytes that open a workbook, and the types of some records.
_WORKBOOK_START = b"\x09\x08\x10\x00\x00\x06\x05\x00"
_DATE_1904, _SHEET, _FORMULA, _END = 0x22, 0x85, 0x06, 0x0A
# From [MS-XLSB]: the record of a workbook's properties, whose first bit names the date system.
_PROPERTIES = 153
_XLSB_HEAD_BYTES = 2**16
# Each sheet is searched once, so a damaged list of them must not be long.
_MOST_SHEETS = 256


@dataclass
class _WorkbookFacts:
    """What calamine does not tell about a workbook: its date system, and the cells that hold no usable value.

    ``faults`` describes each such cell, by sheet, line and column. A sheet's key is its title or its
    position.
    """

    serial_shift: int = 0
    faults: dict[str | int, dict[int, dict[int, str]]] = field(default_factory=dict)


def open_other_workbook(file: File, options: ReadOptions, suffix: str) -> Table:
    """Find the sheet that holds the table, and its header."""
    facts = {"xls": _scan_xls, "xlsb": _scan_xlsb, "ods": _scan_ods}[suffix](file)
    with _open_calamine(file, suffix) as book:
        titles = list(book.sheet_names)
    return sheet_table(
        file, options, suffix, titles, partial(_sheet_rows, file, suffix, facts), facts.serial_shift
    )


@contextmanager
def _open_calamine(file: File, suffix: str) -> Iterator[Any]:
    import python_calamine

    try:
        with file.open() as stream, python_calamine.CalamineWorkbook.from_filelike(stream) as book:
            yield book
    except BaseException as error:
        # A panic in the library's Rust code is no Exception, and its class cannot be imported.
        if isinstance(error, python_calamine.CalamineError) or type(error).__name__ == "PanicException":
            raise InputError(
                f"{file.name} is not an {suffix} workbook, or is damaged or encrypted: {error}"
            ) from None
        raise


def _sheet_rows(file: File, suffix: str, facts: _WorkbookFacts, title: str) -> Generator[Row, None, None]:
    with _open_calamine(file, suffix) as book:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        faults = facts.faults.get(title) or facts.faults.get(book.sheet_names.index(title), {})
    for line, cells in enumerate(rows, 1):
        texts = [cell_text(cell).strip() for cell in cells]
        if suffix == "xls" and not any(texts):
            # In xls, a row of formulas that give the empty text looks as if no value were saved. Templates
            # have such rows, so they count as empty.
            continue
        for column, fault in faults.get(line, {}).items():
            texts += [""] * (column + 1 - len(texts))
            texts[column] = fault
        if any(texts):
            yield line, texts


def _xls_records(data: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """The type and content of each record of the workbook's own part, or of a sheet's."""
    while 0 <= position <= len(data) - 4:
        record_type, size = struct.unpack_from("<HH", data, position)
        if record_type == _END:
            return
        yield record_type, data[position + 4 : position + 4 + size]
        position += 4 + size


def _scan_xls(file: File) -> _WorkbookFacts:
    with file.open() as stream:
        data = stream.read()
    start, facts = data.find(_WORKBOOK_START), _WorkbookFacts()
    records = [
        (record_type, content)
        for record_type, content in _xls_records(data, start)
        if record_type in (_DATE_1904, _SHEET)
    ]
    facts.serial_shift = SHIFT_1904 * ((_DATE_1904, b"\1\0") in records)
    offsets = [
        int.from_bytes(content[:4], "little") for record_type, content in records if record_type == _SHEET
    ]
    for offset in set(offsets[:_MOST_SHEETS]):
        formulas = [
            content for record_type, content in _xls_records(data, start + offset) if record_type == _FORMULA
        ]
        # A program that calculates nothing saves the empty text as the value of every formula.
        if all(formula[6:7] == b"\3" and formula[12:14] == b"\xff\xff" for formula in formulas):
            faults = facts.faults[offsets.index(offset)] = {}
            for row, column in (struct.unpack_from("<HH", formula) for formula in formulas):
                faults.setdefault(row + 1, {})[column] = UNSAVED_FORMULA
    return facts


def _scan_xlsb(file: File) -> _WorkbookFacts:
    with _open_member(file, "xl/workbook.bin") as content:
        records = io.BytesIO(content.read(_XLSB_HEAD_BYTES))
    while records.tell() < len(records.getbuffer()):
        record_type = _seven_bit_number(records)
        record = records.read(_seven_bit_number(records))
        if record_type == _PROPERTIES and record:
            return _WorkbookFacts(SHIFT_1904 * (record[0] & 1))
    return _WorkbookFacts()


def _seven_bit_number(stream: io.BytesIO) -> int:
    """A number of up to four bytes, in each of which the highest bit says that another follows."""
    number = 0
    for shift in range(0, 28, 7):
        byte = int.from_bytes(stream.read(1))
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number


class _OdsScanner:
    """Follows the rows and columns of an ods file, in which one element may stand for a million repeats.

    It refuses a workbook that has too many cells before calamine would load them all.
    """

    def __init__(self, name: str) -> None:
        self.name, self.facts = name, _WorkbookFacts()
        self.faults: dict[int, dict[int, str]] = {}
        self.line = self.next_line = self.column = self.width = self.earlier_cells = self.cells = 0

    def start(self, path: str, attributes: dict[str, str]) -> None:
        tag = path.rpartition("/")[2]
        if tag == "table":
            self.faults = self.facts.faults.setdefault(attributes.get("table:name", ""), {})
            self.next_line, self.width, self.earlier_cells = 1, 0, self.cells
        elif tag == "table-row":
            self.line, self.column = self.next_line, 0
            self.next_line += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table-cell", "covered-table-cell"):
            self._cell(attributes)
        elif tag == "null-date":
            epoch = dt.date.fromisoformat(attributes.get("table:date-value", str(EXCEL_EPOCH))[:10])
            self.facts.serial_shift = (epoch - EXCEL_EPOCH).days

    def _cell(self, attributes: dict[str, str]) -> None:
        column, has_value = self.column, "office:value-type" in attributes
        self.column += int(attributes.get("table:number-columns-repeated", 1))
        if not has_value and "table:formula" not in attributes:
            return
        self.width = max(self.width, self.column)
        self.cells = self.earlier_cells + self.width * (self.next_line - 1)
        if self.cells > MAX_SHEET_CELLS:
            raise InputError(
                f"{self.name} has more cells than the limit of {MAX_SHEET_CELLS:,}. Save it as CSV or xlsx."
            )
        if attributes.get("calcext:value-type") == "error":
            self.faults.setdefault(self.line, {})[column] = "a formula that failed"
        elif not has_value:
            self.faults.setdefault(self.line, {})[column] = UNSAVED_FORMULA

    def end(self, path: str, text: str) -> None:
        # A formula whose saved value is the empty text has a paragraph, and no type.
        if (
            path.endswith("/table-cell/p")
            and self.faults.get(self.line, {}).get(self.column - 1) == UNSAVED_FORMULA
        ):
            del self.faults[self.line][self.column - 1]


def _scan_ods(file: File) -> _WorkbookFacts:
    scanner = _OdsScanner(file.name)
    with _open_member(file, "content.xml") as content:
        for _ in XmlWalker(file.name, scanner.start, scanner.end).read(io.TextIOWrapper(content, "utf-8")):
            pass
    return scanner.facts


@contextmanager
def _open_member(file: File, name: str) -> Iterator[IO[bytes]]:
    """One of the files in a workbook that is a zip file."""
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive, archive.open(name) as content:
            yield content
    except InputError:
        raise
    except (KeyError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise file.damage_error(error) from None
