"""Open delimited text as a table. It is cut into blocks of whole rows, which threads parse in parallel."""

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
from robustdask.readers.tables.header import Header, Row, find_header, no_header_error
from robustdask.readers.tables.table import (
    SAMPLE_ROWS,
    Batch,
    BatchLoaders,
    Table,
    batch_from_rows,
    usual_length,
)

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# The first block is small, because the decimal mark and the order of dates are learned from it before any
# other is parsed. The later ones suit the processor's cache.
FIRST_BLOCK_BYTES, BLOCK_BYTES = 2**16, 2**22
_CACHE_BYTES = 2**18
_HEAD_BYTES, _HEAD_LINES = 2**17, 12
_LONE_RETURN = re.compile(rb"\r(?!\n|\Z)")


@dataclass(frozen=True)
class _Dialect:
    """How a text file is written."""

    encoding: str | None  # None means UTF-8, with ``code_page`` for any block that is not valid UTF-8.
    code_page: str
    has_lone_returns: bool  # Lines end in a lone carriage return, as on old Macs.
    separator: str = ","
    has_spaced_quotes: bool = (
        False  # A space stands between a separator and a quote, which Arrow cannot parse.
    )
    header_line: int = 0
    n_fields: int = 0  # The number of fields in most rows. Those beyond ``width`` must be empty.
    width: int = 0  # The number of columns in the header.


def open_text(file: File, options: ReadOptions) -> Table:
    """Find a text file's encoding, separator and header."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    head, dialect, is_whole_file = _read_head(file, options)
    data, assumed = decoding.to_utf8(head, dialect.code_page)
    text = data.decode()
    header, separator, rows = _find_separator(text, options, file.name)
    dialect = replace(
        dialect,
        separator=separator,
        has_spaced_quotes=f'{separator} "' in text,
        header_line=header.line,
        n_fields=max(len(header.names), usual_length([cells for line, cells in rows if line > header.line])),
        width=len(header.names),
    )
    encoding = dialect.encoding or (f"{assumed} (assumed)" if assumed else "utf-8")
    format_name = f"text in {encoding}, separated by {_SEPARATORS.get(separator, repr(separator))}"
    loaders = partial(_batch_loaders, file, dialect)
    header = replace(header, is_sampled_whole=header.is_sampled_whole and is_whole_file)
    return header.table(file, format_name, loaders, separator=separator, assumed_encoding=assumed)


def _find_separator(text: str, options: ReadOptions, name: str) -> tuple[Header, str, list[Row]]:
    """The separator under which the first lines best make a table, with that table's header and rows."""
    declared = re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE)
    known_separator = options.separator or (declared and declared.group(1))
    present = sorted(
        (separator for separator in _SEPARATORS if separator in text), key=text.count, reverse=True
    )
    candidates = []
    for separator in [known_separator] if known_separator else present or [","]:
        rows = _first_rows(text, separator)
        if header := find_header(rows, options, name):
            candidates.append((header, separator, rows))
            if header.score.heads_table and header.score.n_known > 1:
                break
    if not candidates:
        raise no_header_error(name, rows, options)
    return max(candidates, key=lambda candidate: candidate[0].score)


def _read_head(file: File, options: ReadOptions) -> tuple[bytes, _Dialect, bool]:
    """A file's first lines, in UTF-8 if its encoding is known, and whether they are all of it."""
    with file.open_decompressed() as stream:
        start = stream.read(1024)
    encoding = options.encoding or decoding.wide_encoding(start)
    if encoding is None and len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > len(start) // 10:
        raise InputError(f"{file.name} is not text, and is in none of the binary formats that can be read.")
    with file.open_decompressed() as raw:
        stream = decoding.as_utf8(raw, encoding, file.name)
        head = more = stream.read(_HEAD_BYTES)
        while (
            more and max(head.count(b"\n"), head.count(b"\r")) < _HEAD_LINES and len(head) <= MAX_LINE_BYTES
        ):
            head += (more := stream.read(len(head)))
        is_whole_file = not stream.read(1)
    has_lone_returns = bool(_LONE_RETURN.search(head))
    head = _with_newlines(head.removeprefix(codecs.BOM_UTF8))
    for line, content in enumerate(head.split(b"\n") if len(head) > MAX_LINE_BYTES else (), 1):
        if len(content) > MAX_LINE_BYTES:
            raise _line_too_long(file.name, line)
    head = head if is_whole_file else head[: head.rfind(b"\n") + 1]
    return head, _Dialect(encoding, decoding.guess_code_page(head), has_lone_returns), is_whole_file


def _with_newlines(data: bytes | bytearray) -> bytes:
    return _LONE_RETURN.sub(b"\n", data)


def _line_too_long(name: str, line: int) -> InputError:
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


def _batch_loaders(file: File, dialect: _Dialect, columns: Sequence[int]) -> BatchLoaders:
    with closing(_read_blocks(file, dialect)) as blocks:
        for block, first_line, n_lines in blocks:
            yield partial(_parse_block, block, first_line, n_lines, dialect, file.name)


def _read_blocks(file: File, dialect: _Dialect) -> Generator[tuple[bytearray, int, int], None, None]:
    """Yield the rows below the header in blocks, each with its first line's number and its line count."""
    with file.open_decompressed() as raw:
        stream: Any = decoding.as_utf8(raw, dialect.encoding, file.name)
        leftover = stream.read(3).removeprefix(codecs.BOM_UTF8)
        line = 1
        block_size = FIRST_BLOCK_BYTES
        while True:
            # The buffer is filled and cut in place, because each copy of it would slow the reading
            # noticeably.
            data = bytearray(len(leftover) + block_size)
            data[: len(leftover)] = leftover
            n_read = stream.readinto(memoryview(data)[len(leftover) :])
            del data[len(leftover) + n_read :]
            if dialect.has_lone_returns:
                data = bytearray(_with_newlines(data))
            while line <= dialect.header_line and (newline := data.find(b"\n")) >= 0:
                del data[: newline + 1]
                line += 1
            end = 0 if line <= dialect.header_line else _last_row_end(data, dialect) if n_read else len(data)
            if len(data) > MAX_LINE_BYTES and (not end or data.find(b"\n", 0, MAX_LINE_BYTES + 1) < 0):
                raise _line_too_long(file.name, line)
            leftover = data[end:]
            del data[end:]
            n_lines = _count_byte(data, b"\n")
            if data and not data.isspace():
                yield data, line, n_lines + (not data.endswith(b"\n"))
            # After a short read the file has probably ended, so a large buffer would be zeroed in vain.
            line = line + n_lines
            block_size = BLOCK_BYTES if n_read == block_size else FIRST_BLOCK_BYTES
            if not n_read:
                return


def _count_byte(data: bytearray, character: bytes) -> int:
    """Count a byte's occurrences, in parts that fit the processor's cache. ``bytes.count`` is slower."""
    codes = np.frombuffer(data, np.uint8)
    parts = (codes[start : start + _CACHE_BYTES] for start in range(0, len(codes), _CACHE_BYTES))
    return sum(int(np.count_nonzero(part == ord(character))) for part in parts)


def _last_row_end(data: bytearray, dialect: _Dialect) -> int:
    """The position after the last line end that is not inside quotes."""
    end = data.rfind(b"\n") + 1
    if b'"' not in data or (_count_byte(data, b'"') - data.count(b'"', end)) % 2 == 0:
        return end
    # Either a quoted field runs on, or a quote stands inside a field, where it is just a character.
    separator = re.escape(dialect.separator.encode())
    field = rb'(?: *"(?:[^"]++|"")*+"|(?! *"))[^\n' + separator + rb"]*+"
    rows = re.match(rb"(?:" + field + rb"(?:" + separator + field + rb")*+\n)*+", data)
    return rows.end() if rows else 0


def _parse_block(block: Any, first_line: int, n_lines: int, dialect: _Dialect, name: str) -> Batch:
    block, assumed = decoding.to_utf8(block, dialect.code_page)
    batch = None if dialect.has_spaced_quotes else _parse_with_arrow(block, first_line, n_lines, dialect)
    return replace(batch or _parse_with_csv(block, first_line, dialect, name), assumed_encoding=assumed)


def _parse_with_arrow(block: bytes, first_line: int, n_lines: int, dialect: _Dialect) -> Batch | None:
    """Parse a block quickly, if each line is one row with the usual number of fields. Otherwise give None."""
    names = [str(column) for column in range(dialect.n_fields)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=b'"' in block),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]
    if len(table) != n_lines or any(
        set(extra.unique().to_pylist()) != {""} for extra in columns[dialect.width :]
    ):
        return None
    return Batch(dict(enumerate(columns[: dialect.width])), np.arange(first_line, first_line + n_lines))


def _parse_with_csv(block: bytes, first_line: int, dialect: _Dialect, name: str) -> Batch:
    """Parse a block that has empty lines, notes, footers or line breaks inside its fields."""
    text, rows, lines = block.decode(), [], []
    text_lines: list[str] = []
    for first, last, cells in _csv_rows(text, dialect.separator):
        # A row that spans lines is parsed again strictly, or a stray quote would silently swallow the rows
        # after it.
        if last > first:
            text_lines = text_lines or list(io.StringIO(text, newline=""))
            try:
                list(_csv_rows("".join(text_lines[first - 1 : last]), dialect.separator, strict=True))
            except csv.Error:
                raise InputError(
                    f"{name}, line {first_line + first - 1}: a quote opens a field and is not closed."
                ) from None
        rows.append(cells)
        lines.append(first_line + first - 1)
    return batch_from_rows(rows, lines, dialect.width, name)
