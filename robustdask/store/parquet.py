"""The Parquet files of a run: the parts of its event table, and the small tables of its steps."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import google_crc32c
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from robustdask.errors import StoreError
from robustdask.store.headers import EventPart
from robustdask.store.schema import Variable


@dataclass(frozen=True)
class StoredPart:
    """A part of an event table with its file's content, which is decoded on demand."""

    record: EventPart
    file: Path
    content: bytes

    def __post_init__(self) -> None:
        if google_crc32c.value(self.content) != self.record.checksum:
            raise StoreError(f"{self.file} is damaged: it fails its checksum.")

    def rows(self, columns: Mapping[str, Variable], most: int | None = None) -> pa.Table:
        """Some columns of its events, or of the ``most`` highest."""
        table = decode(self.file, self.content, list(columns), most)
        if table.column_names != list(columns):
            raise StoreError(f"{self.file} is damaged: it has {table.column_names}, and not {list(columns)}.")
        return table


def encode(table: pd.DataFrame) -> bytes:
    """A table as Parquet with checksums."""
    content, arrow = io.BytesIO(), pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    pq.write_table(arrow, content, write_page_checksum=True, use_dictionary=_dictionary_columns(table))
    return content.getvalue()


def _dictionary_columns(table: pd.DataFrame) -> list[str]:
    return [name for name, column in table.items() if name != "series" and column.dtype.kind != "f"]


def decode(file: Path, content: bytes, columns: list[str] | None = None, most: int | None = None) -> pa.Table:
    """The inverse of ``encode``, for some ``columns`` and the first ``most`` rows if those are given."""
    try:
        parquet = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        if most is None:
            return parquet.read(columns, use_threads=False)
        return pa.Table.from_batches([next(parquet.iter_batches(most, columns=columns, use_threads=False))])
    except (OSError, ValueError, pa.ArrowException) as error:
        raise StoreError(f"{file} is damaged: {error}") from None


def as_frame(tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Decoded tables as one, with days in seconds again. Parquet has no unit as coarse as that."""
    table = pa.concat_tables(tables, promote_options="permissive").replace_schema_metadata()
    for number, field in enumerate(table.schema):
        if pa.types.is_timestamp(field.type):
            table = table.set_column(number, field.name, table[number].cast(pa.timestamp("s")))
    return table.to_pandas(use_threads=False)
