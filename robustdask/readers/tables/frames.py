"""Open the data frames of pandas, Dask, polars and Arrow as tables."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import dask.threaded
import pandas as pd
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.readers.cells.strings import cell_text
from robustdask.readers.tables.columnar import fields_and_stream
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.typed import ArrayBatches, check_distinct_names, typed_table

_FRAME_NAME = "the data frame"
Frame: TypeAlias = pd.DataFrame | pd.Series


def _library_of(data: Any) -> str:
    """The package that an object's type comes from. This recognises it without importing the package."""
    return type(data).__module__.partition(".")[0]


def is_frame(data: Any) -> bool:
    """Whether an object is a table that can be read."""
    marker_attributes = {"dask": "partitions", "polars": "collect_schema", "pyarrow": "schema"}
    if _library_of(data) in marker_attributes:
        return hasattr(data, marker_attributes[_library_of(data)]) and not hasattr(data, "chunks")
    return isinstance(data, Frame) or hasattr(data, "__arrow_c_stream__")


def open_frame(data: Any) -> Table:
    """Open any object that ``is_frame``."""
    if isinstance(data, Frame):
        return from_pandas(_FRAME_NAME, None, "pandas", data, lambda: [data])
    if _library_of(data) == "dask":
        return from_pandas(
            _FRAME_NAME, None, "Dask", data.head(0, npartitions=1), partial(_dask_partitions, data)
        )
    if hasattr(data, "collect_batches"):  # A LazyFrame of polars.
        schema = data.limit(0).collect().to_arrow().schema
        batches = partial(_polars_batches, data)
        return _from_arrow("polars", schema, None, batches)
    if hasattr(data, "scanner"):  # A Dataset of Arrow.
        return _from_arrow("Arrow", data.schema, None, partial(_dataset_batches, data))
    # A stream can be read only once, and the reader needs several passes, so it is held in memory.
    table = pa.table(data)
    format_name = "polars" if _library_of(data) == "polars" else "Arrow"
    return _from_arrow(format_name, table.schema, len(table), lambda names, rows: table.to_batches(rows))


def _dask_partitions(data: Any) -> Iterator[Frame]:
    for partition in data.to_delayed():
        yield partition.compute(scheduler=dask.threaded.get)


def _polars_batches(data: Any, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
    for frame in data.collect_batches(chunk_size=rows):
        yield from frame.to_arrow().to_batches()


def _dataset_batches(data: Any, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
    yield from data.to_batches(columns=names, batch_size=rows, batch_readahead=1, fragment_readahead=1)


def _from_arrow(format_name: str, schema: pa.Schema, length: int | None, batches: Any) -> Table:
    check_distinct_names(_FRAME_NAME, schema.names)
    # In a set of files, the note on pandas's index is that of the first file alone.
    fields, stream = fields_and_stream(
        schema if length is not None else schema.remove_metadata(), length, batches
    )
    return typed_table(_FRAME_NAME, "balance", format_name, fields, stream)


def from_pandas(
    name: str,
    stem: str | None,
    format_name: str,
    example: Frame,
    parts: Callable[[], Iterable[Frame]],
    **details: Any,
) -> Table:
    """A table from pandas objects that are all like ``example``. A named index counts as columns."""
    names, series = _names_and_columns(example)
    is_series = isinstance(example, pd.Series) or example.shape[1] == 1
    stem = stem or (names[-1] if is_series and series else "balance")
    return typed_table(name, stem, format_name, names, partial(_stream_columns, parts), **details)


def _names_and_columns(data: Frame) -> tuple[list[str], list[pd.Series]]:
    """The names and the values of a frame's columns, starting with the levels of its index."""
    frame = (
        data.to_frame("balance" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    )
    if isinstance(frame.columns, pd.MultiIndex):
        if any(len(frame.columns.unique(level)) > 1 for level in range(frame.columns.nlevels - 1)):
            raise InputError("The data frame has several levels of columns. Select those with the balances.")
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    names = [_column_name(label) for label in (*index.names, *frame.columns)]
    series = [*map(pd.Series, levels), *(column for _, column in frame.items())]
    are_all_days = all(re.search(r"\d\d", name) for name in names[1:])
    # An unnamed index of integers only numbers the rows, unless all the columns are days: then it has the
    # accounts.
    if index.names == [None] and index.dtype.kind in "iu" and not are_all_days:
        return names[1:], series[1:]
    return names, series


def _column_name(label: Any) -> str:
    return cell_text(label.to_timestamp() if isinstance(label, pd.Period) else label).strip()


def _stream_columns(parts: Callable[[], Iterable[Frame]], columns: Sequence[int], rows: int) -> ArrayBatches:
    for part in parts():
        series = _names_and_columns(part)[1]
        for start in range(0, len(part), rows):
            yield [_to_arrow(series[column].iloc[start : start + rows]) for column in columns]


def _to_arrow(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Objects of several types.
        array = pa.array([cell_text(value) for value in values.astype(object).where(values.notna(), None)])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
