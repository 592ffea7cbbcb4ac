"""Files for other programs: checked before the work starts, and written whole or not at all."""

import csv
import glob
import io
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import join_alternatives
from robustdask.store import disk, money, places, workbooks
from robustdask.store.folder import PathLike, check_file

# A spreadsheet runs a cell that starts with =, +, -, @, a tab or a carriage return, so such text gets an
# apostrophe. Text that starts with an apostrophe gets one too, which keeps the escape reversible.
_FORMULA_START = r"^([=+\-@\t\r'])"
# Python's CSV writer leaves these bare, but a spreadsheet may start a new row or cell at each.
_SEPARATORS = r"[\r;\t]"
TABLE_SUFFIXES = (".xlsx", ".csv", ".parquet")
# The limit of the common file systems, in bytes.
_MAX_NAME_BYTES = 255


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[Any] = ()) -> None:
    """Refuse an output that is another output or an input. An input may be a file, a folder or a pattern.

    Inputs that are not paths, such as tables in memory, are passed over.
    """
    output_paths = [places.locate(output) for output in outputs if output is not None]
    for output, other in combinations(output_paths, 2):
        if _is_same_file(output, other) or any(
            _is_table_above(file, rest) for file, rest in ((output, other), (other, output))
        ):
            raise InputError(
                f"Two outputs would be written at {min(output, other, key=str)}. Give each its own name."
            )
    for source in filter(places.is_path, inputs):
        for output in output_paths:
            if _is_read_from(output, str(source)):
                raise InputError(f"The output {output} is also an input. Choose another name for the output.")


def _is_table_above(file: Path, other: Path) -> bool:
    """Whether ``other`` would lie inside ``file``, which is to be a table and so cannot be a folder."""
    return file.suffix.lower() in TABLE_SUFFIXES and file in other.parents


def _is_same_file(path: Path, other: Path) -> bool:
    if places.is_remote(path) or places.is_remote(other):
        return str(path) == str(other)
    with suppress(OSError):
        return path.samefile(other)  # Hard links, and names that differ in case on some systems.
    return path == other


def _is_read_from(output: Path, source: str) -> bool:
    """Whether reading ``source``, which is a file, a folder or a pattern, would read ``output``."""
    if places.is_remote(source) or places.is_remote(output):
        source = source.rstrip("/")
        in_folder = str(output).startswith(f"{source}/") and not (output.parent / "zarr.json").exists()
        return str(output) == source or ((in_folder or fnmatchcase(str(output), source)) and output.is_file())
    source_path = places.locate(source)
    pattern_matches = map(Path, glob.iglob(str(source_path), recursive=True))  # noqa: PTH207
    matches = [source_path] if source_path.exists() else pattern_matches
    return any(
        _is_same_file(output, match) or (output.is_file() and _folder_lists(match, output))
        for match in matches
    )


def _folder_lists(folder: Path, file: Path) -> bool:
    """Whether reading ``folder`` reads ``file``. A store is not read as a folder of files."""
    if not folder.is_dir() or (folder / "zarr.json").exists():
        return False
    return any(_is_same_file(file, folder / name) for name in disk.files_under(folder))


def check_output_file(path: PathLike, suffixes: tuple[str, ...], *, overwrite: bool) -> Path:
    """Refuse a file that could not be written. Nothing is left behind."""
    path = places.locate(path) if places.is_remote(path) else places.checked_local_path(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {join_alternatives(suffixes)}.")
    check_file(path, overwrite=overwrite)
    if not places.is_remote(path):
        existing_parent = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        probe = disk.draft_beside(existing_parent / path.name)
        try:
            probe.touch()
            probe.unlink()
            if len(os.fsencode(max(path.parts, key=len))) > _MAX_NAME_BYTES:
                raise InputError(f"{path} cannot be written: a name in it has over {_MAX_NAME_BYTES} bytes.")
        except OSError as error:
            raise InputError(
                f"{path} cannot be written, because of {existing_parent}: {error.strerror}."
            ) from None
    return path


def check_export(path: PathLike, *, overwrite: bool = False) -> Path:
    """Refuse, before any work is done, a file that ``export_table`` could not write."""
    return check_output_file(path, TABLE_SUFFIXES, overwrite=overwrite)


def write_output(
    path: PathLike, suffixes: tuple[str, ...], content: Callable[[], bytes], *, overwrite: bool
) -> Path:
    """Write a file for the user, here or in object storage.

    Its name is checked before ``content`` is made.
    """
    path = check_output_file(path, suffixes, overwrite=overwrite)
    disk.write(path, content())
    return path


def export_table(table: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table, such as that of ``robustdask.alerts``, whole or not at all.

    Users' text never runs as a formula in a spreadsheet. In .xlsx it is stored as text, unchanged. In .csv,
    text that could start a formula gets a leading apostrophe. The index is not written.

    Parameters
    ----------
    table
        Alerts, events, transactions or any other DataFrame.
    path
        A .csv, .parquet or .xlsx file, on a local disk or in object storage.
    overwrite
        Replace the file if it exists.

    Raises
    ------
    InputError
        If ``table`` is not a DataFrame, ``path`` has another suffix or cannot be written, or a text is too
        long for a workbook's cell.
    OutputExistsError
        If the file exists and ``overwrite`` is false.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.export_table(rd.detect(rd.simulate(20, 200), top=3).events, "events.xlsx")
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected a table, such as robustdask.alerts gives, not {type(table).__name__}.")
    write_output(path, TABLE_SUFFIXES, lambda: as_bytes(table, Path(str(path)).suffix), overwrite=overwrite)


def as_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """A table's file. In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe."""
    content = io.BytesIO()
    if suffix.lower() == ".parquet":
        table.to_parquet(content, index=False)
        return content.getvalue()
    if suffix.lower() == ".xlsx":
        return workbooks.as_workbook(_round_numbers(table, money.ESTIMATES))
    table = _round_numbers(table, ())  # Programs read CSV too, so it keeps an estimate's digits.
    names = pd.Series([str(name) for name in table.columns], dtype=object)
    has_separators = _has_separators(names)
    for number, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            table.isetitem(number, column.dt.strftime("%Y-%m-%dT%H:%M:%S%z"))
        elif column.dtype.kind in "OU":
            table.isetitem(number, _escape_formulas(column))
            has_separators |= _has_separators(column)
    quoting = csv.QUOTE_NONNUMERIC if has_separators else csv.QUOTE_MINIMAL
    table.to_csv(content, index=False, header=_escape_formulas(names).tolist(), quoting=quoting)
    return content.getvalue()


def _round_numbers(table: pd.DataFrame, estimates: tuple[str, ...]) -> pd.DataFrame:
    """Remove the noise from each column of floats, and shorten the columns named in ``estimates``."""
    table = table.copy(deep=False)
    for number, (name, column) in enumerate(table.items()):
        if column.dtype == float:
            table.isetitem(
                number,
                (money.round_estimates if name in estimates else money.remove_noise)(column.to_numpy()),
            )
    return table


def _escape_formulas(cells: pd.Series) -> pd.Series:
    """Put an apostrophe before each text that could start a formula. Other values are unchanged."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.str.replace(_FORMULA_START, r"'\1", regex=True)
    values = [re.sub(_FORMULA_START, r"'\1", cell) if isinstance(cell, str) else cell for cell in cells]
    return pd.Series(values, cells.index, object)


def _has_separators(cells: pd.Series) -> bool:
    return bool(cells.astype(str).str.contains(_SEPARATORS, na=False).any())


def restore_text(cell: str) -> str:
    """Undo the escape that ``export_table`` applied to a cell of a CSV file."""
    return cell[1:] if cell.startswith("'") and re.match(_FORMULA_START, cell[1:]) else cell
