"""Delimited text as a table: cut into blocks of whole rows, which Arrow parses side by side."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from robustdask.errors import InputError
from robustdask.readers.limits import MAX_LINE_BYTES, MAX_TITLE_LINES
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.header import Header, Row, find_header, no_header
from robustdask.readers.tables.table import SAMPLE_ROWS, Batch, Pieces, Table, batch_of, usual_length

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# The first block is small because spellings are learned from it. The rest suit the processor's cache.
FIRST_BLOCK_BYTES, BLOCK_BYTES = 2**16, 2**22
_CACHE_BYTES = 2**18
_HEAD_BYTES, _HEAD_LINES = 2**17, 12
_LONE_RETURN = re.compile(rb"\r(?!\n|\Z)")


@dataclass(frozen=True)
class _Dialect:
    encoding: str | None  # None is UTF-8, or ``code_page`` for blocks that are not.
    code_page: str
    old_mac: bool  # Lines end in a lone carriage return.
    separator: str = ","
    spaced: bool = False  # A space stands between separator and quote, which Arrow cannot parse.
    header_line: int = 0
    fields: int = 0  # In most rows. Those beyond the header's ``width`` must be empty.
    width: int = 0


def open_text(file: File, options: ReadOptions) -> Table:
    """Find a text file's encoding, separator and header."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    head, dialect, whole = _head(file, options)
    data, assumed = decoding.repaired(head, dialect.code_page)
    text = data.decode()
    header, separator, rows = _separator(text, options, file.name)
    dialect = replace(
        dialect,
        separator=separator,
        spaced=f'{separator} "' in text,
        header_line=header.line,
        fields=max(len(header.names), usual_length([cells for line, cells in rows if line > header.line])),
        width=len(header.names),
    )
    encoding = dialect.encoding or (f"{assumed} (assumed)" if assumed else "utf-8")
    described = f"text in {encoding}, separated by {_SEPARATORS.get(separator, repr(separator))}"
    pieces = partial(_pieces, file, dialect)
    header = replace(header, is_sampled_whole=header.is_sampled_whole and whole)
    return header.table(file, described, pieces, separator=separator, assumed_encoding=assumed)


def _separator(text: str, options: ReadOptions, name: str) -> tuple[Header, str, list[Row]]:
    """The separator under which the first lines best make a table, with that table's header and rows."""
    declared = re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE)
    given = options.separator or (declared and declared.group(1))
    present = sorted((one for one in _SEPARATORS if one in text), key=text.count, reverse=True)
    found = []
    for separator in [given] if given else present or [","]:
        rows = _first_rows(text, separator)
        if header := find_header(rows, options, name):
            found.append((header, separator, rows))
            if header.score.heads and header.score.known > 1:
                break
    if not found:
        raise no_header(name, rows, options)
    return max(found, key=lambda one: one[0].score)


def _head(file: File, options: ReadOptions) -> tuple[bytes, _Dialect, bool]:
    """A file's first lines, in UTF-8 if its encoding is known, and whether they are all of it."""
    with file.unpacked() as stream:
        start = stream.read(1024)
    encoding = options.encoding or decoding.marked(start)
    if encoding is None and len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > len(start) // 10:
        raise InputError(f"{file.name} is not text, and is in none of the binary formats that can be read.")
    with file.unpacked() as raw:
        stream = decoding.as_utf8(raw, encoding, file.name)
        head = more = stream.read(_HEAD_BYTES)
        while (
            more and max(head.count(b"\n"), head.count(b"\r")) < _HEAD_LINES and len(head) <= MAX_LINE_BYTES
        ):
            head += (more := stream.read(len(head)))
        whole = not stream.read(1)
    old_mac = bool(_LONE_RETURN.search(head))
    head = _with_newlines(head.removeprefix(codecs.BOM_UTF8))
    for line, content in enumerate(head.split(b"\n") if len(head) > MAX_LINE_BYTES else (), 1):
        if len(content) > MAX_LINE_BYTES:
            raise _too_long(file.name, line)
    head = head if whole else head[: head.rfind(b"\n") + 1]
    return head, _Dialect(encoding, decoding.code_page(head), old_mac), whole


def _with_newlines(data: bytes | bytearray) -> bytes:
    return _LONE_RETURN.sub(b"\n", data)


def _too_long(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB, or a "
        "quote in it is never closed."
    )


def _csv_rows(text: str, separator: str, strict: bool = False) -> Iterator[tuple[int, int, list[str]]]:
    """The first line, the last line and the cells of each row."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=strict)
    last = 0
    for cells in reader:
        first, last = last + 1, reader.line_num
        if cells:
            yield first, last, cells


def _first_rows(text: str, separator: str) -> list[Row]:
    """The first rows, each numbered by its last line."""
    rows = islice(_csv_rows(text, separator), MAX_TITLE_LINES + SAMPLE_ROWS)
    trim: Callable[[str], str] = (lambda cell: cell.strip().strip("\0")) if "\0" in text else str.strip
    return [(last, [*map(trim, cells)]) for _, last, cells in rows]


def _pieces(file: File, dialect: _Dialect, columns: Sequence[int]) -> Pieces:
    with closing(_blocks(file, dialect)) as blocks:
        for block, line, count in blocks:
            yield partial(_parse, block, line, count, dialect, file.name)


def _blocks(file: File, dialect: _Dialect) -> Generator[tuple[bytearray, int, int], None, None]:
    """Runs of whole rows below the header, each with its first line's number and its count of lines."""
    with file.unpacked() as raw:
        stream: Any = decoding.as_utf8(raw, dialect.encoding, file.name)
        rest, line, size = stream.read(3).removeprefix(codecs.BOM_UTF8), 1, FIRST_BLOCK_BYTES
        while True:
            data = bytearray(len(rest) + size)  # Filled and cut in place, since each copy shows in the time.
            data[: len(rest)] = rest
            more = stream.readinto(memoryview(data)[len(rest) :])
            del data[len(rest) + more :]
            if dialect.old_mac:
                data = bytearray(_with_newlines(data))
            while line <= dialect.header_line and (newline := data.find(b"\n")) >= 0:
                del data[: newline + 1]
                line += 1
            end = 0 if line <= dialect.header_line else _last_row_end(data, dialect) if more else len(data)
            if len(data) > MAX_LINE_BYTES and (not end or data.find(b"\n", 0, MAX_LINE_BYTES + 1) < 0):
                raise _too_long(file.name, line)
            rest = data[end:]
            del data[end:]
            count = _count(data, b"\n")
            if data and not data.isspace():
                yield data, line, count + (not data.endswith(b"\n"))
            # After a short read the file has probably ended, and a large block would be cleared in vain.
            line, size = line + count, BLOCK_BYTES if more == size else FIRST_BLOCK_BYTES
            if not more:
                return


def _count(data: bytearray, character: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    parts = (codes[start : start + _CACHE_BYTES] for start in range(0, len(codes), _CACHE_BYTES))
    return sum(int(np.count_nonzero(part == ord(character))) for part in parts)


def _last_row_end(data: bytearray, dialect: _Dialect) -> int:
    """The position after the last line end that is not inside quotes."""
    end = data.rfind(b"\n") + 1
    if b'"' not in data or (_count(data, b'"') - data.count(b'"', end)) % 2 == 0:
        return end
    # Either a quoted field runs on, or a quote stands inside a field, where it is just a character.
    separator = re.escape(dialect.separator.encode())
    field = rb'(?: *"(?:[^"]++|"")*+"|(?! *"))[^\n' + separator + rb"]*+"
    rows = re.match(rb"(?:" + field + rb"(?:" + separator + field + rb")*+\n)*+", data)
    return rows.end() if rows else 0


def _parse(block: Any, line: int, count: int, dialect: _Dialect, name: str) -> Batch:
    block, assumed = decoding.repaired(block, dialect.code_page)
    batch = None if dialect.spaced else _regular(block, line, count, dialect)
    return replace(batch or _irregular(block, line, dialect, name), assumed_encoding=assumed)


def _regular(block: bytes, line: int, count: int, dialect: _Dialect) -> Batch | None:
    """The batch if each line is one row with the usual number of fields; else None."""
    names = [str(column) for column in range(dialect.fields)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=b'"' in block),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [one.chunk(0) if one.num_chunks == 1 else one.combine_chunks() for one in table.columns]
    if len(table) != count or any(
        set(extra.unique().to_pylist()) != {""} for extra in columns[dialect.width :]
    ):
        return None
    return Batch(dict(enumerate(columns[: dialect.width])), np.arange(line, line + count))


def _irregular(block: bytes, line: int, dialect: _Dialect, name: str) -> Batch:
    """A block with empty lines, notes, footers or line breaks in its fields."""
    text, rows, lines = block.decode(), [], []
    physical: list[str] = []
    for first, last, cells in _csv_rows(text, dialect.separator):
        if last > first:  # A stray quote would swallow the rows after it without a word.
            physical = physical or list(io.StringIO(text, newline=""))
            try:
                list(_csv_rows("".join(physical[first - 1 : last]), dialect.separator, strict=True))
            except csv.Error:
                raise InputError(
                    f"{name}, line {line + first - 1}: a quote opens a field and is not closed."
                ) from None
        rows.append(cells)
        lines.append(line + first - 1)
    return batch_of(rows, lines, dialect.width, name)
