"""Open any source as tables, choosing the format by content."""

import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import pandas as pd

from robustdask.errors import InputError
from robustdask.readers import frames, sources, text, workbook
from robustdask.readers.options import ReadOptions
from robustdask.readers.table import Table
from robustdask.readers.vocabulary import rank


def open_tables(source: Any, options: ReadOptions, passed_over: list[str]) -> Iterator[Table]:
    """Each table of a source. Files in folders that are not data are added to ``passed_over``."""
    seen = set()
    for one in source if isinstance(source, list | tuple | Iterator) else [source]:
        if isinstance(one, pd.DataFrame | pd.Series):
            yield frames.open_frame(one)
        elif isinstance(one, str | os.PathLike):
            files, others = sources.expand(one)
            passed_over += others
            for file in files:
                if (name := os.path.realpath(file.name)) not in seen:  # Globs may overlap.
                    seen.add(name)
                    yield _with_partitions(_open(file, options), options)
        else:
            raise InputError(
                f"Cannot read a {type(one).__name__}. Give paths, URLs, pandas objects or one xarray object."
            )


def _open(file: sources.File, options: ReadOptions) -> Table:
    magic = file.magic()
    if magic.startswith(b"PAR1"):
        return frames.open_parquet(file)
    if magic.startswith(b"PK\3\4"):
        return workbook.open_workbook(file, options)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.name} is an old or encrypted Excel file. Save it as plain xlsx or as CSV.")
    if magic.startswith(b"%PDF"):
        raise InputError(f"{file.name} is a PDF. Export the statement as CSV or xlsx.")
    return text.open_text(file, options)


def _with_partitions(table: Table, options: ReadOptions) -> Table:
    """Add the columns that Spark and Hive keep in folder names, as in ``day=2024-01-31/part-0.parquet``."""
    for part in table.name.replace(os.sep, "/").split("/")[:-1]:
        name, equals, value = part.partition("=")
        wanted = name in (options.id, options.date) or 0 in (rank(name, "id"), rank(name, "date"))
        if equals and wanted and name not in table.names:
            table = table.with_constant(name, unquote(value).replace("__HIVE_DEFAULT_PARTITION__", ""))
    return table
