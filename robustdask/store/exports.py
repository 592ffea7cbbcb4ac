"""Files for other programs: checked before the work starts, and written whole or not at all."""

import csv
import glob
import io
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from robustdask.errors import InputError
from robustdask.store import disk, places
from robustdask.store.folder import PathLike, check_file

# A spreadsheet runs a cell that starts with one of the first six. The seventh keeps the escape reversible.
_FORMULA_START = r"^([=+\-@\t\r'])"
# Python's CSV writer leaves these bare, but a spreadsheet may start a new row or cell at each.
_SEPARATORS = r"[\r;\t]"
# The limit of the common file systems, in bytes.
_LONGEST_NAME = 255


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[Any] = ()) -> None:
    """Refuse an output that is another output or an input. An input may be a file, a folder or a pattern.

    Inputs that are not paths, such as tables in memory, are passed over.
    """
    located = [places.locate(one) for one in outputs if one is not None]
    for one, other in combinations(located, 2):
        if _same(one, other) or any(_holds(file, rest) for file, rest in ((one, other), (other, one))):
            raise InputError(
                f"Two outputs would be written at {min(one, other, key=str)}. Give each its own name."
            )
    for source in filter(places.is_path, inputs):
        for output in located:
            if _is_read_from(output, str(source)):
                raise InputError(f"The output {output} is also an input. Choose another name for the output.")


def _holds(file: Path, other: Path) -> bool:
    return file.suffix.lower() in (".csv", ".parquet") and file in other.parents


def _same(one: Path, other: Path) -> bool:
    if places.is_remote(one) or places.is_remote(other):
        return str(one) == str(other)
    with suppress(OSError):
        return one.samefile(other)  # Hard links, and names that differ in case on some systems.
    return one == other


def _is_read_from(output: Path, source: str) -> bool:
    if places.is_remote(source) or places.is_remote(output):
        source = source.rstrip("/")
        in_folder = str(output).startswith(f"{source}/") and not (output.parent / "zarr.json").exists()
        return str(output) == source or ((in_folder or fnmatchcase(str(output), source)) and output.is_file())
    given = places.locate(source)
    matches = [given] if given.exists() else map(Path, glob.iglob(str(given), recursive=True))  # noqa: PTH207
    return any(_same(output, one) or (output.is_file() and _lists(one, output)) for one in matches)


def _lists(folder: Path, file: Path) -> bool:
    """Whether reading ``folder`` reads ``file``. A store is not read as a folder of files."""
    if not folder.is_dir() or (folder / "zarr.json").exists():
        return False
    return any(_same(file, folder / name) for name in disk.files_under(folder))


def check_output_file(path: PathLike, suffixes: tuple[str, ...], *, overwrite: bool) -> Path:
    """Refuse a file that could not be written. Nothing is left behind."""
    path = places.locate(path) if places.is_remote(path) else places.named(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    check_file(path, overwrite=overwrite)
    if not places.is_remote(path):
        nearest = next(one for one in path.absolute().parents if os.path.lexists(one))
        probe = disk.draft_beside(nearest / path.name)
        try:
            probe.touch()
            probe.unlink()
            if len(os.fsencode(max(path.parts, key=len))) > _LONGEST_NAME:
                raise InputError(f"{path} cannot be written: a name in it has over {_LONGEST_NAME} bytes.")
        except OSError as error:
            raise InputError(f"{path} cannot be written, because of {nearest}: {error.strerror}.") from None
    return path


def check_export(path: PathLike, *, overwrite: bool = False) -> Path:
    """Refuse, before any work is done, a file that ``export_table`` could not write."""
    return check_output_file(path, (".csv", ".parquet"), overwrite=overwrite)


def export_table(table: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table as CSV or Parquet, whole or not at all."""
    path = check_export(path, overwrite=overwrite)
    disk.write(path, as_bytes(table, path.suffix))


def as_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """A table's file. In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe."""
    content = io.BytesIO()
    if suffix.lower() == ".parquet":
        table.to_parquet(content, index=False)
        return content.getvalue()
    cells, quoting = {}, csv.QUOTE_MINIMAL
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            cells[name] = column.dt.strftime("%Y-%m-%dT%H:%M:%S%z")
        elif pd.api.types.is_string_dtype(column.dropna()):
            cells[name] = column.str.replace(_FORMULA_START, r"'\1", regex=True)
            if column.str.contains(_SEPARATORS, na=False).any():
                quoting = csv.QUOTE_NONNUMERIC
    table.assign(**cells).to_csv(content, index=False, date_format="%Y-%m-%d", quoting=quoting)
    return content.getvalue()


def restore_text(cell: str) -> str:
    """The text of a cell that ``export_table`` wrote to CSV."""
    return cell[1:] if cell.startswith("'") and re.match(_FORMULA_START, cell[1:]) else cell
