"""Stage 1: open any source as tables, telling each file's format by its content."""

import os
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.options import ReadOptions
from robustdask.readers.statements import bai2, camt, mt940, ofx, qif
from robustdask.readers.statements.statement import statement_table
from robustdask.readers.tables import columnar, decoding, delimited, frames, sas
from robustdask.readers.tables.delta import open_delta
from robustdask.readers.tables.files import File, find_files, is_database, without_credentials
from robustdask.readers.tables.json_rows import open_json
from robustdask.readers.tables.other_workbooks import open_other_workbook
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.xlsx import open_xlsx

# Opens a file of one format as a table.
Opener = Callable[[File, ReadOptions], Table]

_STANDARDS = {"ISO 20022 camt": camt, "OFX": ofx, "BAI2": bai2, "SWIFT MT940": mt940}
# JSON allows no comments. A file that has some is still recognised, so that its error can name them.
_GAP = r"(?:[\s\x1e]|(?:#|//).*+|/\*(?s:.*?)\*/)*+"
_JSON_START = re.compile(rf"""\A{_GAP}(?:\{{{_GAP}["}}]|\[{_GAP}(?:[{{\[\]]|\Z))""")
# Patterns for the first bytes of files that cannot be read, each with the advice that the error gives.
_REFUSED_FORMATS = {
    rb"%PDF": "is a PDF. Export the statement as CSV, camt.053, MT940 or OFX",
    rb"FEA1": "is in the first version of Feather. Write it again with a current pyarrow",
    rb"Obj\x01": "is an Avro file. Export it as Parquet",
    rb"CDF[\x01\x02\x05]|\x89HDF": "is a netCDF file, which is read only by itself and not among others",
    rb"(?s)\s*<.*(?:BkToCstmrDbtCdtNtfctn|camt\.054)": (
        "is a notification (camt.054), which has no balance. Give camt.053"
    ),
    rb"(?is)\s*<(?:!doctype html|html|table|meta)": (
        "is a web page. Open it in a spreadsheet and save it as CSV or xlsx"
    ),
    rb"\s*<\?xml": "is XML, but not camt.053, camt.052 or OFX. Export the table as CSV or xlsx",
}


def open_tables(source: Any, options: ReadOptions, report: Report) -> Iterator[Table]:
    """Open each table of a source, in order. Files in a folder that are not data are named in a warning."""
    seen_addresses, passed_over = set(), list[str]()
    is_several = isinstance(source, list | tuple | Iterator) and not frames.is_frame(source)
    for item in source if is_several else [source]:
        if is_database(item):
            from robustdask.readers.tables import database  # SQLAlchemy is slow to import.

            yield database.open_url(item, options)
        elif isinstance(item, str | os.PathLike):
            for file, opener in _data_files(item, options, passed_over):
                if file.address not in seen_addresses:  # Globs may overlap.
                    seen_addresses.add(file.address)
                    yield _with_partition_columns(opener(file, options))
        elif frames.is_frame(item):
            yield frames.open_frame(item)
        else:
            raise InputError(
                f"Cannot read a {type(item).__name__}. Give paths, URLs, tables of pandas, polars, Dask or "
                "Arrow, or one xarray object."
            )
    if passed_over:
        report.warn(Concern.PASSED_OVER, f"Not read, as they are not data files: {listed(passed_over)}.")


def _data_files(source: Any, options: ReadOptions, passed_over: list[str]) -> list[tuple[File, Opener]]:
    """The files to read, each with its opener. The names of the others are appended to ``passed_over``.

    A file that is only found in a folder, and lacks a table's suffix, is read only if its content shows its
    format.
    """
    files = [(file, _opener_by_content(file, options)) for file in find_files(source)]
    # JSON and SQLite files that lie beside other data are manifests and catalogues, so they are not read.
    secondary_openers = (open_json, _open_sqlite)
    has_primary_data = any(
        opener not in (None, *secondary_openers) or file.is_expected_data for file, opener in files
    )
    data_files = []
    for file, opener in files:
        if file.is_expected_data or (
            opener is not None and not (has_primary_data and opener in secondary_openers)
        ):
            data_files.append((file, opener or _open_text))
        else:
            passed_over.append(PurePath(file.name).name)
    if not data_files:
        raise InputError(
            f"{without_credentials(os.fspath(source))} holds no CSV file, and no other table or statement."
        )
    return data_files


def _opener_by_content(file: File, options: ReadOptions) -> Opener | None:
    """The opener for a file whose first bytes show its format, or None.

    Delimited text has no such signature.
    """
    if file.is_delta:
        return lambda file, _: open_delta(file)
    magic = file.magic
    if magic.startswith(b"PAR1"):
        return lambda file, _: columnar.open_parquet(file)
    if magic.startswith(b"ARROW1") or (magic.startswith(b"\xff\xff\xff\xff") and file.is_expected_data):
        return lambda file, _: columnar.open_feather(file)
    if magic.startswith(b"ORC") and _is_binary(file):
        return lambda file, _: columnar.open_orc(file)
    # Other office documents start in the same way, so the file's name must suggest a workbook too.
    if magic.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return _open_workbook if file.is_expected_data or file.name.lower().endswith(".xlsb") else None
    start = file.start()
    if start.startswith(b"SQLite format 3\0"):
        return _open_sqlite
    if start.startswith((sas.DATA_SET_SIGNATURE, sas.TRANSPORT_SIGNATURE)):
        return sas.open_sas
    text = start.decode(options.encoding or decoding.wide_encoding(start) or "utf-8", "replace")
    text = text.lstrip("\ufeff").replace("\r", "\n")
    if _JSON_START.match(text):
        return open_json
    if qif.SIGNATURE.match(text):
        return qif.open_qif
    for name, standard in _STANDARDS.items():
        if standard.SIGNATURE.search(text):
            return partial(_open_statements, name, standard.parse)
    return None


def _is_binary(file: File) -> bool:
    """Whether a file has control bytes. This tells an ORC file from a CSV whose header starts with "ORC"."""
    return bool(re.search(rb"[\0-\x08]", file.start()))


def _open_statements(format_name: str, parse: Any, file: File, options: ReadOptions) -> Table:
    return statement_table(file, format_name, partial(parse, file, options))


def _open_sqlite(file: File, options: ReadOptions) -> Table:
    from robustdask.readers.tables import database

    return database.open_sqlite(file, options)


def _open_workbook(file: File, options: ReadOptions) -> Table:
    """Open a workbook with the library for its format, which the members of the zip archive show."""
    if not file.magic.startswith(b"PK"):
        return open_other_workbook(file, options, "xls")
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise file.damage_error(error) from None
    if "[Content_Types].xml" not in members and "mimetype" not in members:
        raise InputError(f"{file.name} is a zip file inside a zip file. Unpack the outer one first.")
    suffix = "ods" if "content.xml" in members else "xlsb" if "xl/workbook.bin" in members else None
    return open_other_workbook(file, options, suffix) if suffix else open_xlsx(file, options)


def _open_text(file: File, options: ReadOptions) -> Table:
    """Open a file as delimited text, unless it is plainly something else."""
    start = file.start().removeprefix(b"\xef\xbb\xbf")
    for pattern, problem in _REFUSED_FORMATS.items():
        if re.match(pattern, start):
            raise InputError(f"{file.name} {problem}.")
    return delimited.open_text(file, options)


def _with_partition_columns(table: Table) -> Table:
    """Add the columns that Spark and Hive keep in folder names, as in ``dt=2024-01-31/part-0.parquet``."""
    folders = [] if table.roles else table.name.replace(os.sep, "/").split("/")[:-1]
    partitions = dict(folder.split("=", 1) for folder in folders if re.match(r"\w+=", folder))
    partitions = {
        name: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for name, value in partitions.items()
    }
    date_parts = [partitions.get(name, "") for name in ("year", "month", "day")]
    if all(part.isdecimal() for part in date_parts):
        partitions = {name: value for name, value in partitions.items() if name not in ("year", "month")}
        partitions["day"] = "-".join(part.zfill(2) for part in date_parts)
    for name, value in partitions.items():
        if name not in table.names:
            table = table.with_constant(name, value)
    return table
