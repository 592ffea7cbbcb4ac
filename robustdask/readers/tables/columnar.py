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
from robustdask.readers.tables.typed import (
    ArrayBatches,
    ColumnStream,
    check_distinct_names,
    rebatch,
    typed_table,
)

_READ_AHEAD_BYTES = 2**16


@contextmanager
def _open_arrow_file(file: File) -> Iterator[Any]:
    """Open a file, and report any error of Arrow's inside the block as damage to that file."""
    with file.open() as stream:
        try:
            yield stream
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise file.damage_error(error) from None


def _parquet_reader(stream: Any) -> Any:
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
    with _open_arrow_file(file) as stream:
        parquet = _parquet_reader(stream)
        schema, length = parquet.schema_arrow, parquet.metadata.num_rows
        is_from_spark = any(key.startswith(b"org.apache.spark") for key in parquet.metadata.metadata or {})
    # Each cell is counted as one byte.
    check_expansion(file.name, file.size, length * len(schema))

    def batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with _open_arrow_file(file) as stream:
            yield from _parquet_reader(stream).iter_batches(rows, columns=names, use_threads=False)

    return _arrow_table(file, "Parquet", schema, length, batches, is_from_spark=is_from_spark)


def open_feather(file: File) -> Table:
    """Open an Arrow IPC file or stream. Feather is the file under its older name."""
    is_stream = not file.magic.startswith(b"ARROW1")

    def batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with _open_arrow_file(file) as stream:
            if is_stream:
                yield from pa.ipc.open_stream(stream)
                return
            reader = pa.ipc.open_file(stream)
            yield from map(reader.get_batch, range(reader.num_record_batches))

    def validated_batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        expanded = 0
        for batch in batches(names, rows):
            try:
                # The file is used as Arrow's memory without parsing, so a damaged offset could point
                # anywhere.
                batch.validate(full=True)
            except pa.ArrowException as error:
                raise file.damage_error(error) from None
            expanded += batch.num_rows * batch.num_columns
            check_expansion(file.name, file.size, expanded)
            yield batch

    with _open_arrow_file(file) as stream:
        schema = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(stream).schema
    return _arrow_table(file, "Feather", schema, None, validated_batches)


def open_orc(file: File) -> Table:
    """Open an ORC file."""
    from pyarrow import orc

    with _open_arrow_file(file) as stream:
        reader = orc.ORCFile(stream)
        schema, length = reader.schema, reader.nrows
    check_expansion(file.name, file.size, length * len(schema))

    def batches(names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with _open_arrow_file(file) as stream:
            reader = orc.ORCFile(stream)
            yield from (reader.read_stripe(stripe, names) for stripe in range(reader.nstripes))

    return _arrow_table(file, "ORC", schema, length, batches)


def _arrow_table(
    file: File, format_name: str, schema: pa.Schema, length: int | None, batches: Any, **details: Any
) -> Table:
    check_distinct_names(file.name, schema.names)
    fields, stream = fields_and_stream(schema, length, batches)
    return typed_table(file.name, file.stem, format_name, fields, stream, **details)


def fields_and_stream(schema: pa.Schema, length: int | None, batches: Any) -> tuple[list[str], ColumnStream]:
    """The columns as pandas meant them, and a stream of them. ``batches`` takes names and a number of rows.

    pandas stores an index of evenly spaced numbers only as a note in the metadata, even if it has a name, so
    that column is restored. Dask stores an unnamed index of row numbers as a column, which is dropped.
    """
    fields = list(schema.names)
    row_numbers = [
        name
        for name in fields
        if name == "__null_dask_index__" and pa.types.is_integer(schema.field(name).type)
    ]
    fields = [name for name in fields if name not in row_numbers]
    index = _range_index(schema, length)
    if index is None or index[0] in fields:
        return fields, partial(_stream_columns, batches, fields, None)
    return [index[0], *fields], partial(_stream_columns, batches, [index[0], *fields], index[1])


def _range_index(schema: pa.Schema, length: int | None) -> tuple[str, range] | None:
    """The name and the numbers of the index that pandas noted in the metadata, if it has a name."""
    try:
        (index,) = json.loads(schema.metadata[b"pandas"])["index_columns"]
        name = index["name"]
        numbers = range(index["start"], index["stop"], index["step"])
        # The note survives a filter that drops rows, and then no longer describes them.
        is_valid = length in (None, len(numbers)) and max(abs(numbers.start), abs(numbers.stop)) < 2**62
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return None
    return (str(name), numbers) if name is not None and is_valid else None


def _stream_columns(
    batches: Any, fields: list[str], index: range | None, columns: Sequence[int], rows: int
) -> ArrayBatches:
    """Stream some columns. If there is an ``index``, it is column 0, and is generated instead of read."""
    if index is None or 0 not in columns:
        names = [fields[column] for column in columns]
        yield from rebatch(batches(names, rows), names, rows)
        return
    names = [fields[column] for column in columns if column] or fields[1:2]
    n_done = 0
    for arrays in rebatch(batches(names, rows), names, rows):
        ids = pa.array(index.start + index.step * np.arange(n_done, n_done + len(arrays[0])))
        n_done, stored_arrays = n_done + len(ids), iter(arrays)
        yield [next(stored_arrays) if column else ids for column in columns]
