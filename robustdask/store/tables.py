"""Tables and small Datasets: stored as checksummed Zarr arrays, or exported for other programs."""

import io
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from robustdask.errors import InputError
from robustdask.store import arrays, places
from robustdask.store.folder import PathLike, check_file
from robustdask.store.schema import Variable

_ROWS_PER_CHUNK = 2**16
# A spreadsheet runs a cell that starts with one of the first six. The seventh keeps the escape reversible.
_FORMULA_START = r"^([=+\-@\t\r'])"


def write_table(group: zarr.Group, table: pd.DataFrame, columns: Mapping[str, Variable]) -> None:
    """Store the declared columns of a table."""
    for name, variable in columns.items():
        array = arrays.create(group, variable, (len(table),), (min(len(table), _ROWS_PER_CHUNK),))
        for start in range(0, len(table), _ROWS_PER_CHUNK):
            rows = slice(start, start + _ROWS_PER_CHUNK)
            arrays.write(array, rows, table[name].iloc[rows].to_numpy().astype(array.dtype))


def read_table(group: zarr.Group, columns: Mapping[str, Variable]) -> pd.DataFrame:
    """Read a table that ``write_table`` stored."""

    def column(variable: Variable) -> np.ndarray | pd.Index:
        array = arrays.require(group, variable)
        return arrays.read_text(array, array.shape[0]) if variable.dtype == "str" else arrays.read(array)

    return make_table({name: column(variable) for name, variable in columns.items()}, columns)


def make_table(values: Mapping[str, np.ndarray | pd.Index], columns: Mapping[str, Variable]) -> pd.DataFrame:
    """A table with the declared columns, order and types."""

    def column(variable: Variable) -> pd.Series:
        given = values[variable.name]
        return pd.Series(given.astype(object) if given.dtype.kind == "T" else given).astype(variable.dtype)

    return pd.DataFrame({name: column(variable) for name, variable in columns.items()}, copy=False)


def check_export(path: PathLike, *, overwrite: bool = False) -> Path:
    """Refuse, before any work is done, a file that ``export_table`` could not write."""
    path = places.locate(path) if places.is_remote(path) else Path(path).expanduser()
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: the name must end in .csv or .parquet.")
    check_file(path, overwrite=overwrite)
    return path


def export_table(table: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table as CSV or Parquet, whole or not at all.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    path = check_export(path, overwrite=overwrite)
    if places.is_remote(path):
        content = io.BytesIO()
        _export(table, content, path.suffix)
        system, key = places.bucket_of(path)
        system.pipe_file(key, content.getvalue())  # An object appears whole or not at all.
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = places.beside(path, "partial")
    try:
        _export(table, draft, path.suffix)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _export(table: pd.DataFrame, target: Path | io.BytesIO, suffix: str) -> None:
    if suffix.lower() == ".parquet":
        table.to_parquet(target, index=False)
    else:
        _as_inert_text(table).to_csv(target, index=False, date_format="%Y-%m-%d")


def restore_text(cell: str) -> str:
    """The text of a cell that ``export_table`` wrote to CSV."""
    return cell[1:] if cell.startswith("'") and re.match(_FORMULA_START, cell[1:]) else cell


def _as_inert_text(table: pd.DataFrame) -> pd.DataFrame:
    text = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    return table.assign(
        **{name: table[name].str.replace(_FORMULA_START, r"'\1", regex=True) for name in text}
    )


def write_dataset(group: zarr.Group, dataset: xr.Dataset) -> None:
    """Store a small Dataset of numbers with its attributes, but not the labels of series and day."""
    labels = {
        str(dim): index.tolist() for dim, index in dataset.indexes.items() if dim not in ("series", "day")
    }
    declared = []
    for name, values in dataset.data_vars.items():
        dims, meaning = tuple(map(str, values.dims)), values.attrs.get("long_name", "")
        variable = Variable(str(name), dims, str(values.dtype), meaning)
        arrays.write(arrays.create(group, variable, values.shape, values.shape), Ellipsis, values.values)
        declared.append(asdict(variable))
    group.attrs.update(variables=declared, labels=labels, attrs=dict(dataset.attrs))


def read_dataset(group: zarr.Group) -> xr.Dataset:
    """Read a Dataset that ``write_dataset`` stored."""
    stored: dict[str, Any] = group.attrs.asdict()
    variables = [Variable(**{**fields, "dims": tuple(fields["dims"])}) for fields in stored["variables"]]
    values = {one.name: (one.dims, arrays.read(arrays.require(group, one)), one.attrs) for one in variables}
    return xr.Dataset(values, coords=stored["labels"], attrs=stored["attrs"])
