"""Make a table from any stream of Arrow columns, which have types and need no search for a header."""

import re
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.tables.table import SAMPLE_ROWS, Batch, BatchLoaders, Table, check_width

_BATCH_CELLS = 2**20
_SAMPLE_CELLS = 2**14
_FEWEST_SAMPLE_ROWS = 8
_TEXT_TYPES = ("string", "large_string", "string_view", "binary", "large_binary", "binary_view", "null")
# The names under which pandas and Dask write an index that has none.
_NO_NAME = re.compile(r"__(?:index_level_\d+|null_dask_index)__")

ArrayBatches = Generator[Sequence[pa.Array], None, None]
# Called with some columns' positions and roughly how many rows to take at a time, it yields those columns.
ColumnStream = Callable[[Sequence[int], int], ArrayBatches]


def typed_table(
    name: str, stem: str, format_name: str, fields: list[str], stream: ColumnStream, **details: Any
) -> Table:
    """Open a stream as a table, and read its sample. ``details`` are further fields of the ``Table``."""
    check_width(name, len(fields))
    names = ["" if _NO_NAME.fullmatch(field) else field.strip() for field in fields]
    n_sample_rows = min(SAMPLE_ROWS, max(_SAMPLE_CELLS // max(len(names), 1), _FEWEST_SAMPLE_ROWS))
    sample: list[list[str]] = []
    with closing(stream(range(len(names)), n_sample_rows)) as parts:
        for arrays in parts if names else ():
            columns = [
                _python_values(_with_plain_text(array[: n_sample_rows - len(sample)])) for array in arrays
            ]
            sample += ([cell_text(value).strip() for value in row] for row in zip(*columns, strict=True))
            if len(sample) >= n_sample_rows:
                break
    details |= {"line_word": "row", "is_sampled_whole": len(sample) < n_sample_rows}
    return Table(name, stem, format_name, names, sample, partial(_batch_loaders, stream), **details)


def check_distinct_names(name: str, fields: list[str]) -> None:
    """Refuse a table whose columns are fetched by name, if a name stands twice."""
    if len(set(fields)) < len(fields):
        raise InputError(f"{name} has two columns with the same name.")


def rebatch(batches: Iterable[pa.RecordBatch], names: Sequence[str], rows: int) -> ArrayBatches:
    """Select some columns from batches of any sizes, and yield them about ``rows`` at a time."""
    waiting, count = [], 0
    for batch in batches:
        for start in range(0, len(batch), rows):
            waiting.append(batch.slice(start, rows).select(names))
            count += len(waiting[-1])
            if 2 * count >= rows:
                yield _concatenate(waiting)
                waiting, count = [], 0
    if waiting:
        yield _concatenate(waiting)


def _concatenate(batches: list[pa.RecordBatch]) -> list[pa.Array]:
    if len(batches) == 1:
        return list(batches[0].columns)
    columns = zip(*(batch.columns for batch in batches), strict=True)
    return [pa.concat_arrays([_with_plain_text(part) for part in parts]) for parts in columns]


def array_of(values: Sequence[Any]) -> pa.Array:
    """Python's values as one array: typed if they are all of one kind, and otherwise as text."""
    try:
        array = pa.array(values)
        # Arrow gives a column of dates and datetimes the type of the first, which would cut off the times.
        if (
            not pa.types.is_nested(array.type)
            and len({type(value) for value in values} - {type(None), int}) < 2
        ):
            return array
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return pa.array([cell_text(value).encode(errors="replace") for value in values], pa.string())


def _batch_loaders(stream: ColumnStream, columns: Sequence[int]) -> BatchLoaders:
    line = 1
    with closing(stream(columns, max(_BATCH_CELLS // max(len(columns), 4), 1))) as parts:
        for arrays in parts:
            if length := len(arrays[0]) if arrays else 0:
                yield partial(_batch, dict(zip(columns, arrays, strict=True)), line, length)
                line += length


def _batch(arrays: dict[int, pa.Array], line: int, length: int) -> Batch:
    return Batch(
        {column: _with_plain_text(array) for column, array in arrays.items()}, np.arange(line, line + length)
    )


def _with_plain_text(array: pa.Array) -> pa.Array:
    """An array with any of Arrow's kinds of text cast to plain strings, and with its dictionary decoded."""
    if pa.types.is_dictionary(array.type):
        array = _with_plain_text(array.dictionary).take(array.indices)
    if str(array.type) not in _TEXT_TYPES:
        return array
    try:
        return array.cast(pa.string()).fill_null("")
    except pa.ArrowInvalid:  # Bytes that are not text, such as a key.
        return pa.array([(value or b"").hex() for value in array.to_pylist()], pa.string())


def _python_values(array: pa.Array) -> list[Any]:
    try:
        return list(array.to_pylist())
    # A date is beyond Python's range. It is reported later, with its row.
    except (OverflowError, ValueError):
        return [None] * len(array)
