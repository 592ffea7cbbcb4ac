"""Arrow's file formats as tables: Parquet, Feather and ORC."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from robustdask.readers.tables.files import File, check_expansion
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.typed import Arrays, Stream, check_distinct, regrouped, typed_table

_READ_AHEAD_BYTES = 2**16


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    with file.open() as stream:
        try:
            yield stream
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise file.damaged(error) from None


def _parquet(stream: Any) -> Any:
    import pyarrow.parquet as pq  # It loads Arrow's cloud file systems, which a CSV need not wait for.

    return pq.ParquetFile(
        stream,
        pre_buffer=False,
        buffer_size=_READ_AHEAD_BYTES,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit="us",  # In nanoseconds, a far date would wrap around to a near one.
    )


def open_parquet(file: File) -> Table:
    """Open a Parquet file."""
    with _opened(file) as stream:
        parquet = _parquet(stream)
        schema, length = parquet.schema_arrow, parquet.metadata.num_rows
        is_from_spark = any(key.startswith(b"org.apache.spark") for key in parquet.metadata.metadata or {})
    check_expansion(file.name, file.size, length * len(schema))  # A byte a cell.

    def batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with _opened(file) as stream:
            yield from _parquet(stream).iter_batches(rows, columns=names, use_threads=False)

    return _table(file, "Parquet", schema, length, batches, is_from_spark=is_from_spark)


def open_feather(file: File) -> Table:
    """Open an Arrow IPC file or stream. Feather is the file under its older name."""
    is_stream = not file.magic().startswith(b"ARROW1")

    def batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with _opened(file) as stream:
            if is_stream:
                yield from pa.ipc.open_stream(stream)
                return
            reader = pa.ipc.open_file(stream)
            yield from map(reader.get_batch, range(reader.num_record_batches))

    def checked(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        expanded = 0
        for batch in batches(names, rows):
            try:
                batch.validate(full=True)  # The format is Arrow's memory as it is, offsets included.
            except pa.ArrowException as error:
                raise file.damaged(error) from None
            expanded += batch.num_rows * batch.num_columns
            check_expansion(file.name, file.size, expanded)
            yield batch

    with _opened(file) as stream:
        schema = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(stream).schema
    return _table(file, "Feather", schema, None, checked)


def open_orc(file: File) -> Table:
    """Open an ORC file."""
    from pyarrow import orc

    with _opened(file) as stream:
        reader = orc.ORCFile(stream)
        schema, length = reader.schema, reader.nrows
    check_expansion(file.name, file.size, length * len(schema))

    def batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with _opened(file) as stream:
            reader = orc.ORCFile(stream)
            yield from (reader.read_stripe(stripe, names) for stripe in range(reader.nstripes))

    return _table(file, "ORC", schema, length, batches)


def _table(
    file: File, described: str, schema: pa.Schema, length: int | None, batches: Any, **details: Any
) -> Table:
    check_distinct(file.name, schema.names)
    fields, stream = with_index(schema, length, batches)
    return typed_table(file.name, file.stem, described, fields, stream, **details)


def with_index(schema: pa.Schema, length: int | None, batches: Any) -> tuple[list[str], Stream]:
    """The columns that pandas meant, and their stream. ``batches`` takes names and a number of rows.

    An index of evenly spaced numbers is stored only as a note in the metadata, even if it has a name. An
    index without a name that only numbers the rows is stored as a column.
    """
    fields = list(schema.names)
    unnamed = [
        one for one in fields if one == "__null_dask_index__" and pa.types.is_integer(schema.field(one).type)
    ]
    fields = [one for one in fields if one not in unnamed]
    index = _range_index(schema, length)
    if index is None or index[0] in fields:
        return fields, partial(_stream, batches, fields, None)
    return [index[0], *fields], partial(_stream, batches, [index[0], *fields], index[1])


def _range_index(schema: pa.Schema, length: int | None) -> tuple[str, range] | None:
    try:
        (index,) = json.loads(schema.metadata[b"pandas"])["index_columns"]
        name, numbers = index["name"], range(index["start"], index["stop"], index["step"])
        # The note survives a filter that drops rows, and then no longer describes them.
        is_whole = length in (None, len(numbers)) and max(abs(numbers.start), abs(numbers.stop)) < 2**62
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return None
    return (str(name), numbers) if name is not None and is_whole else None


def _stream(
    batches: Any, fields: list[str], index: range | None, columns: Sequence[int], rows: int
) -> Arrays:
    if index is None or 0 not in columns:
        names = [fields[column] for column in columns]
        yield from regrouped(batches(names, rows), names, rows)
        return
    names, done = [fields[column] for column in columns if column] or fields[1:2], 0
    for arrays in regrouped(batches(names, rows), names, rows):
        ids = pa.array(index.start + index.step * np.arange(done, done + len(arrays[0])))
        done, others = done + len(ids), iter(arrays)
        yield [next(others) if column else ids for column in columns]
