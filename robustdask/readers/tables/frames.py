"""Tables whose columns have types: Parquet files and pandas objects."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.tables.files import File, check_expansion
from robustdask.readers.tables.table import SAMPLE_ROWS, Batch, Pieces, Table, check_width

_BATCH_CELLS = 2**20
_SAMPLE_CELLS = 2**14
_FEWEST_SAMPLE_ROWS = 8
_READ_AHEAD_BYTES = 2**16


def open_parquet(file: File) -> Table:
    """Open a Parquet file."""
    with _parquet(file) as parquet:
        fields = parquet.schema_arrow.names
        check_expansion(file.name, file.size, parquet.metadata.num_rows * len(fields))  # A byte a cell.
    check_width(file.name, len(fields))
    if len(set(fields)) < len(fields):
        raise InputError(f"{file.name} has two columns with the same name.")
    names = [re.sub(r"^__index_level_\d+__$", "", name).strip() for name in fields]
    pieces = partial(_parquet_pieces, file, fields)
    sample = _sample(pieces(range(len(names)), _sample_rows(len(names))))
    return Table(file.name, file.stem, "Parquet", names, sample, pieces, line_word="row")


@contextmanager
def _parquet(file: File) -> Iterator[Any]:
    import pyarrow.parquet as pq  # It loads Arrow's cloud file systems, which a CSV need not wait for.

    with file.open() as stream:
        try:
            yield pq.ParquetFile(
                stream, pre_buffer=False, buffer_size=_READ_AHEAD_BYTES, page_checksum_verification=True
            )
        except (pa.ArrowException, OSError) as error:
            raise file.damaged(error) from None


def _parquet_pieces(file: File, fields: list[str], columns: Sequence[int], rows: int = 0) -> Pieces:
    with _parquet(file) as parquet:
        names, line = [fields[column] for column in columns], 1
        for batch in parquet.iter_batches(rows or _batch_rows(len(names)), columns=names, use_threads=False):
            arrays = {column: batch[name] for column, name in zip(columns, names, strict=True)}
            yield partial(_batch, arrays, line, len(batch))
            line += len(batch)


def open_frame(data: pd.DataFrame | pd.Series) -> Table:
    """Open a pandas object. Its index counts as columns, unless it only numbers the rows."""
    frame = (
        data.to_frame("balance" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    )
    if isinstance(frame.columns, pd.MultiIndex):
        if any(len(frame.columns.unique(level)) > 1 for level in range(frame.columns.nlevels - 1)):
            raise InputError("The data frame has several levels of columns. Select those with the balances.")
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    names = [_name(label) for label in (*index.names, *frame.columns)]
    series = [*map(pd.Series, levels), *(column for _, column in frame.items())]
    only_days = all(re.search(r"\d\d", name) for name in names[1:])
    if index.names == [None] and index.dtype.kind in "iu" and not only_days:
        names, series = names[1:], series[1:]
    pieces = partial(_frame_pieces, series, len(frame))
    sample = _sample(pieces(range(len(names)), _sample_rows(len(names))))
    stem = names[-1] if frame.shape[1] == 1 else "balance"
    return Table("the data frame", stem, "pandas", names, sample, pieces, line_word="row")


def _name(label: Any) -> str:
    return cell_text(label.to_timestamp() if isinstance(label, pd.Period) else label).strip()


def _frame_pieces(series: list[pd.Series], length: int, columns: Sequence[int], rows: int = 0) -> Pieces:
    rows = rows or _batch_rows(len(columns))
    for start in range(0, length, rows):
        arrays = {column: _arrow(series[column].iloc[start : start + rows]) for column in columns}
        yield partial(_batch, arrays, start + 1, min(rows, length - start))


def _arrow(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Objects of several types.
        array = pa.array([cell_text(value) for value in values.astype(object).where(values.notna(), None)])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _batch(arrays: dict[int, pa.Array], line: int, length: int) -> Batch:
    return Batch({column: _plain(array) for column, array in arrays.items()}, np.arange(line, line + length))


def _plain(array: pa.Array) -> pa.Array:
    """An array with Arrow's several kinds of text as one."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if str(array.type) not in ("string", "large_string", "string_view", "binary", "large_binary", "null"):
        return array
    try:
        return array.cast(pa.string()).fill_null("")
    except pa.ArrowInvalid:  # Bytes that are not text, such as a key.
        return pa.array([(value or b"").hex() for value in array.to_pylist()], pa.string())


def _batch_rows(width: int) -> int:
    return max(_BATCH_CELLS // max(width, 4), 1)


def _sample_rows(width: int) -> int:
    return min(SAMPLE_ROWS, max(_SAMPLE_CELLS // max(width, 1), _FEWEST_SAMPLE_ROWS))


def _sample(pieces: Pieces) -> list[list[str]]:
    with closing(pieces):
        piece = next(pieces, None)
    columns = [_values(array) for array in piece().columns.values()] if piece else []
    return [[cell_text(value).strip() for value in row] for row in zip(*columns, strict=True)]


def _values(array: pa.Array) -> list[Any]:
    try:
        return list(array.to_pylist())
    except (OverflowError, ValueError):  # A date beyond Python's range, which is reported with its row later.
        return [None] * len(array)
