"""Open any source as tables, choosing the format by content."""

import os
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells.vocabulary import rank
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Report
from robustdask.readers.tables import delimited, frames, workbook
from robustdask.readers.tables.files import File, find_files
from robustdask.readers.tables.table import Table


def open_tables(source: Any, options: ReadOptions, report: Report) -> Iterator[Table]:
    """Each table of a source. The report is told of the files in folders that are not data."""
    seen, passed_over = set(), []
    for one in source if isinstance(source, list | tuple | Iterator) else [source]:
        if isinstance(one, pd.DataFrame | pd.Series):
            yield frames.open_frame(one)
        elif isinstance(one, str | os.PathLike):
            files, others = find_files(one)
            passed_over += [PurePath(name).name for name in others]
            for file in files:
                if file.address not in seen:  # Globs may overlap.
                    seen.add(file.address)
                    yield _with_partitions(_open(file, options), options)
        else:
            raise InputError(
                f"Cannot read a {type(one).__name__}. Give paths, URLs, pandas objects or one xarray object."
            )
    if passed_over:
        report.warnings.append(f"Not data files, by their suffix: {listed(passed_over)}.")


def _open(file: File, options: ReadOptions) -> Table:
    magic = file.magic()
    if magic.startswith(b"PAR1"):
        return frames.open_parquet(file)
    if magic.startswith(b"PK\3\4"):
        return workbook.open_workbook(file, options)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.name} is an old or encrypted Excel file. Save it as plain xlsx or as CSV.")
    if magic.startswith(b"%PDF"):
        raise InputError(f"{file.name} is a PDF. Export the statement as CSV or xlsx.")
    return delimited.open_text(file, options)


def _with_partitions(table: Table, options: ReadOptions) -> Table:
    """Add the columns that Spark and Hive keep in folder names, as in ``day=2024-01-31/part-0.parquet``."""
    for part in table.name.replace(os.sep, "/").split("/")[:-1]:
        name, equals, value = part.partition("=")
        wanted = name in (options.id, options.date) or 0 in (rank(name, "id"), rank(name, "date"))
        if equals and wanted and name not in table.names:
            table = table.with_constant(name, unquote(value).replace("__HIVE_DEFAULT_PARTITION__", ""))
    return table
