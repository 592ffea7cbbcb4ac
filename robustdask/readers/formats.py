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
from robustdask.readers.tables.files import File, find_files, is_database, shown
from robustdask.readers.tables.json_rows import open_json
from robustdask.readers.tables.other_workbooks import open_other_workbook
from robustdask.readers.tables.table import Table
from robustdask.readers.tables.workbook import open_workbook

Opener = Callable[[File, ReadOptions], Table]

_STANDARDS = {"ISO 20022 camt": camt, "OFX": ofx, "BAI2": bai2, "SWIFT MT940": mt940}
_JSON = re.compile(r"""\A[\s\x1e]*(?:\{\s*["}]|\[\s*(?:[{\[\]]|\Z))""")
# The starts of files that hold no table that can be read, and what to do about each.
_REFUSED = {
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
    """Each table of a source. The report is told of the files in folders that are not data."""
    seen, passed_over = set(), list[str]()
    is_several = isinstance(source, list | tuple | Iterator) and not frames.is_frame(source)
    for one in source if is_several else [source]:
        if is_database(one):
            from robustdask.readers.tables import database  # SQLAlchemy is slow to import.

            yield database.open_url(one, options)
        elif isinstance(one, str | os.PathLike):
            for file, opener in _data_files(one, options, passed_over):
                if file.address not in seen:  # Globs may overlap.
                    seen.add(file.address)
                    yield _with_partitions(opener(file, options))
        elif frames.is_frame(one):
            yield frames.open_frame(one)
        else:
            raise InputError(
                f"Cannot read a {type(one).__name__}. Give paths, URLs, tables of pandas, polars, Dask or "
                "Arrow, or one xarray object."
            )
    if passed_over:
        report.warn(Concern.PASSED_OVER, f"Not read, as they are not data files: {listed(passed_over)}.")


def _data_files(source: Any, options: ReadOptions, passed_over: list[str]) -> list[tuple[File, Opener]]:
    """The files to read. In a folder, one without a table's suffix must show by its content what it is."""
    files = [(file, _recognised(file, options)) for file in find_files(source)]
    # Beside other data, JSON and SQLite are manifests and catalogues.
    minor = (open_json, _open_sqlite)
    has_major = any(opener not in (None, *minor) or file.is_named for file, opener in files)
    found = []
    for file, opener in files:
        if file.is_named or (opener is not None and not (has_major and opener in minor)):
            found.append((file, opener or _open_text))
        else:
            passed_over.append(PurePath(file.name).name)
    if not found:
        raise InputError(f"{shown(os.fspath(source))} holds no CSV file, and no other table or statement.")
    return found


def _recognised(file: File, options: ReadOptions) -> Opener | None:
    """How to open a file whose first bytes tell its format. Delimited text has no such mark."""
    if file.is_delta:
        return lambda file, _: open_delta(file)
    magic = file.magic()
    if magic.startswith(b"PAR1"):
        return lambda file, _: columnar.open_parquet(file)
    if magic.startswith(b"ARROW1") or (magic.startswith(b"\xff\xff\xff\xff") and file.is_named):
        return lambda file, _: columnar.open_feather(file)
    if magic.startswith(b"ORC") and _is_binary(file):
        return lambda file, _: columnar.open_orc(file)
    if magic.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):  # Other office documents start in the same way.
        return _open_workbook if file.is_named or file.name.lower().endswith(".xlsb") else None
    start = file.start()
    if start.startswith(b"SQLite format 3\0"):
        return _open_sqlite
    if start.startswith((sas.DATA_SET, sas.TRANSPORT)):
        return sas.open_sas
    text = start.decode(options.encoding or decoding.marked(start) or "utf-8", "replace")
    text = text.lstrip("\ufeff").replace("\r", "\n")
    if _JSON.match(text):
        return open_json
    if qif.SIGNATURE.match(text):
        return qif.open_qif
    for name, standard in _STANDARDS.items():
        if standard.SIGNATURE.search(text):
            return partial(_open_statements, name, standard.parse)
    return None


def _is_binary(file: File) -> bool:
    """A header may start with those three letters too, but text has no zeros or other control bytes."""
    return bool(re.search(rb"[\0-\x08]", file.start()))


def _open_statements(name: str, parse: Any, file: File, options: ReadOptions) -> Table:
    return statement_table(file, name, partial(parse, file, options))


def _open_sqlite(file: File, options: ReadOptions) -> Table:
    from robustdask.readers.tables import database

    return database.open_sqlite(file, options)


def _open_workbook(file: File, options: ReadOptions) -> Table:
    if not file.magic().startswith(b"PK"):
        return open_other_workbook(file, options, "xls")
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise file.damaged(error) from None
    if "[Content_Types].xml" not in names and "mimetype" not in names:
        raise InputError(f"{file.name} is a zip file inside a zip file. Unpack the outer one first.")
    kind = "ods" if "content.xml" in names else "xlsb" if "xl/workbook.bin" in names else None
    return open_other_workbook(file, options, kind) if kind else open_workbook(file, options)


def _open_text(file: File, options: ReadOptions) -> Table:
    start = file.start().removeprefix(b"\xef\xbb\xbf")
    for pattern, problem in _REFUSED.items():
        if re.match(pattern, start):
            raise InputError(f"{file.name} {problem}.")
    return delimited.open_text(file, options)


def _with_partitions(table: Table) -> Table:
    """Add the columns that Spark and Hive keep in folder names, as in ``dt=2024-01-31/part-0.parquet``."""
    folders = [] if table.roles else table.name.replace(os.sep, "/").split("/")[:-1]
    parts = dict(folder.split("=", 1) for folder in folders if re.match(r"\w+=", folder))
    parts = {name: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for name, value in parts.items()}
    calendar = [parts.get(name, "") for name in ("year", "month", "day")]
    if all(part.isdecimal() for part in calendar):
        parts = {name: value for name, value in parts.items() if name not in ("year", "month")}
        parts["day"] = "-".join(part.zfill(2) for part in calendar)
    for name, value in parts.items():
        if name not in table.names:
            table = table.with_constant(name, value)
    return table
