"""A table from any stream of columns that have types, as Arrow holds them."""

import re
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.tables.table import SAMPLE_ROWS, Batch, Pieces, Table, check_width

_BATCH_CELLS = 2**20
_SAMPLE_CELLS = 2**14
_FEWEST_SAMPLE_ROWS = 8
_TEXT_TYPES = ("string", "large_string", "string_view", "binary", "large_binary", "binary_view", "null")
# The names under which pandas and Dask write an index that has none.
_NO_NAME = re.compile(r"__(?:index_level_\d+|null_dask_index)__")

Arrays = Generator[Sequence[pa.Array], None, None]
# Given some columns and about how many rows to take at a time, it yields those columns' arrays.
Stream = Callable[[Sequence[int], int], Arrays]


def typed_table(
    name: str, stem: str, described: str, fields: list[str], stream: Stream, **details: Any
) -> Table:
    """Open a stream as a table."""
    check_width(name, len(fields))
    names = ["" if _NO_NAME.fullmatch(one) else one.strip() for one in fields]
    size = min(SAMPLE_ROWS, max(_SAMPLE_CELLS // max(len(names), 1), _FEWEST_SAMPLE_ROWS))
    sample: list[list[str]] = []
    with closing(stream(range(len(names)), size)) as parts:
        for arrays in parts if names else ():
            columns = [_values(_plain(array[: size - len(sample)])) for array in arrays]
            sample += ([cell_text(value).strip() for value in row] for row in zip(*columns, strict=True))
            if len(sample) >= size:
                break
    details |= {"line_word": "row", "is_sampled_whole": len(sample) < size}
    return Table(name, stem, described, names, sample, partial(_pieces, stream), **details)


def check_distinct(name: str, fields: list[str]) -> None:
    """Refuse a table whose columns are fetched by name, if a name stands twice."""
    if len(set(fields)) < len(fields):
        raise InputError(f"{name} has two columns with the same name.")


def regrouped(batches: Iterable[pa.RecordBatch], names: Sequence[str], rows: int) -> Arrays:
    """Some columns of batches of any sizes, about ``rows`` at a time."""
    waiting, count = [], 0
    for batch in batches:
        for start in range(0, len(batch), rows):
            waiting.append(batch.slice(start, rows).select(names))
            count += len(waiting[-1])
            if 2 * count >= rows:
                yield _joined(waiting)
                waiting, count = [], 0
    if waiting:
        yield _joined(waiting)


def _joined(batches: list[pa.RecordBatch]) -> list[pa.Array]:
    if len(batches) == 1:
        return list(batches[0].columns)
    columns = zip(*(batch.columns for batch in batches), strict=True)
    return [pa.concat_arrays([_plain(part) for part in parts]) for parts in columns]


def array_of(values: Sequence[Any]) -> pa.Array:
    """Python's values as one array: typed if they are all of one kind, and otherwise as text."""
    try:
        array = pa.array(values)
        # Arrow gives a column of dates the type of the first, and would then cut the others' times.
        if not pa.types.is_nested(array.type) and len({type(one) for one in values} - {type(None), int}) < 2:
            return array
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return pa.array([cell_text(value).encode(errors="replace") for value in values], pa.string())


def _pieces(stream: Stream, columns: Sequence[int]) -> Pieces:
    line = 1
    with closing(stream(columns, max(_BATCH_CELLS // max(len(columns), 4), 1))) as parts:
        for arrays in parts:
            if length := len(arrays[0]) if arrays else 0:
                yield partial(_batch, dict(zip(columns, arrays, strict=True)), line, length)
                line += length


def _batch(arrays: dict[int, pa.Array], line: int, length: int) -> Batch:
    return Batch({column: _plain(array) for column, array in arrays.items()}, np.arange(line, line + length))


def _plain(array: pa.Array) -> pa.Array:
    """An array with Arrow's several kinds of text as one."""
    if pa.types.is_dictionary(array.type):
        array = _plain(array.dictionary).take(array.indices)
    if str(array.type) not in _TEXT_TYPES:
        return array
    try:
        return array.cast(pa.string()).fill_null("")
    except pa.ArrowInvalid:  # Bytes that are not text, such as a key.
        return pa.array([(value or b"").hex() for value in array.to_pylist()], pa.string())


def _values(array: pa.Array) -> list[Any]:
    try:
        return list(array.to_pylist())
    except (OverflowError, ValueError):  # A date beyond Python's range, which is reported with its row later.
        return [None] * len(array)
