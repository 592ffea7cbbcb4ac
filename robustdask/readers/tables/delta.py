"""A Delta Lake table, read through its log so that deleted rows stay deleted."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa

from robustdask.errors import InputError, StorageError, redact_urls
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.typed import ArrayBatches, rebatch, typed_table


def open_delta(file: File) -> Table:
    """Open the table's latest version. Every later pass reads that same version."""
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f'{file.name} is a Delta Lake table, which needs a package: pip install "robustdask[delta]"'
        ) from None
    with _translate_errors(file):
        delta = DeltaTable(file.address)
        fields = [field.name for field in delta.schema().fields]
        writer = " ".join(str(commit.get("engineInfo", "")) for commit in delta.history(1))

    def stream(columns: Sequence[int], rows: int) -> ArrayBatches:
        names = [fields[column] for column in columns]
        with _translate_errors(file):
            yield from rebatch(map(pa.record_batch, delta.scan(columns=names)), names, rows)

    format_name = f"Delta Lake, version {delta.version()}"
    is_from_spark = "Spark" in writer or "Databricks" in writer
    return typed_table(file.name, file.stem, format_name, fields, stream, is_from_spark=is_from_spark)


@contextmanager
def _translate_errors(file: File) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The library raises the bare Exception for a part that is missing.
        # The library has retried its requests already. Only its message shows that they failed.
        error_type = (
            StorageError if re.search("Generic (S3|GCS|MicrosoftAzure) error", str(error)) else InputError
        )
        raise error_type(
            f"The Delta Lake table {file.name} cannot be read: {redact_urls(str(error))}"
        ) from None
