"""Tables and small Datasets, stored as checksummed Zarr arrays."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from robustdask.errors import StoreError
from robustdask.store import arrays, header_json
from robustdask.store.schema import Variable

_ROWS_PER_CHUNK = 2**16


class _Contents(msgspec.Struct):
    """How a stored Dataset describes itself, in its group's attributes."""

    variables: list[Variable]
    labels: dict[str, list[Any]]
    attrs: dict[str, Any]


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
        column_values = values[variable.name]
        return pd.Series(
            column_values.astype(object) if column_values.dtype.kind == "T" else column_values
        ).astype(variable.dtype)

    return pd.DataFrame({name: column(variable) for name, variable in columns.items()}, copy=False)


def empty_table(columns: Mapping[str, Variable]) -> pd.DataFrame:
    """A table with the declared columns and types, and no rows."""
    return make_table(dict.fromkeys(columns, np.empty(0, int)), columns)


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
    contents = {"variables": declared, "labels": labels, "attrs": dict(dataset.attrs)}
    group.update_attributes(header_json.with_checksum(contents))


def read_dataset(group: zarr.Group) -> xr.Dataset:
    """Read a Dataset that ``write_dataset`` stored. Version 1 of its description has no checksum."""
    names = (*_Contents.__struct_fields__, "checksum")
    stored = {name: value for name, value in group.attrs.asdict().items() if name in names}
    try:
        if not header_json.is_intact(stored):
            raise ValueError("it fails its checksum")
        contents = msgspec.convert(stored, _Contents)
        values = {
            variable.name: (variable.dims, arrays.read(arrays.require(group, variable)), variable.attrs)
            for variable in contents.variables
        }
        return xr.Dataset(values, coords=contents.labels, attrs=contents.attrs)
    except (ValueError, msgspec.ValidationError) as error:
        raise StoreError(
            f"{arrays.describe(group)} is damaged: its description is wrong ({error})."
        ) from None
