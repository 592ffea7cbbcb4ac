"""Account attributes, such as the segment or the branch: text coordinates along ``series``.

A store keeps them as one Parquet table with a row for each account. A change writes a new table, so that
the header commits it and an undo goes back to the old one.
"""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from robustdask.errors import StorageError, StoreError
from robustdask.store import disk, places, zarr_groups
from robustdask.store.ids import positions
from robustdask.store.schema import ALERTS, BALANCES, EVENTS, ORIGIN, RUN, VIEWS

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
Attributes = dict[str, np.ndarray]

# Attributes become columns and coordinates beside these names, so one that would clash gets a prefix.
_RESERVED_NAMES = {
    name
    for declared in (ALERTS, BALANCES, EVENTS, RUN, VIEWS, {ORIGIN.name: ORIGIN})
    for variable in declared.values()
    for name in (variable.name, *variable.dims)
} | {"last_day", "pattern", "reason", "held_back", "unit"}  # These are the columns of the method "monitor".
_PREFIX = "account_"
# The table is written in row groups, so that a few accounts can be read without the others.
_ROWS_PER_GROUP = 2**15


def attribute_name(header: str) -> str:
    """The name under which a column is kept: its words in lower case, joined by underscores."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", header[:60]))
    name = "_".join(re.findall(r"[^\W_]+", spaced.lower())) or "attribute"
    return _PREFIX + name if name in _RESERVED_NAMES else name


def attributes_of(data: xr.Dataset | xr.DataArray) -> Attributes:
    """The coordinates along ``series`` other than the ids, as text. A missing value is the empty text."""
    attributes = {}
    for name, coordinate in data.coords.items():
        if name != "series" and coordinate.dims == ("series",):
            codes, values = pd.factorize(coordinate.to_numpy())
            attributes[attribute_name(str(name))] = np.array([*map(_as_text, values), ""], object)[codes]
    return attributes


def _as_text(value: object) -> str:
    """An attribute's value as text. A whole float, as from a column with gaps, loses its ".0"."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return (
        str(int(value))
        if isinstance(value, float | np.floating) and float(value).is_integer()
        else str(value)
    )


def with_attributes(dataset: Labelled, attributes: Attributes) -> Labelled:
    """The data with attributes as its coordinates."""
    # Given a plain array, xarray would look at every value to see whether it is a date.
    coordinates = {
        name: xr.Variable("series", attributes[name], fastpath=True) for name in sorted(attributes)
    }
    return dataset.assign_coords(coordinates) if coordinates else dataset


def join_attributes(table: pd.DataFrame, ids: pd.Index, attributes: Attributes) -> pd.DataFrame:
    """A table with its accounts' attributes as further columns. An unknown account's are empty."""
    rows = positions(ids, table["series"])
    columns = {
        _PREFIX * (name in table) + name: pd.Series(np.where(rows >= 0, values[rows], ""), table.index, "str")
        for name, values in sorted(attributes.items())
    }
    return table.assign(**columns)


def merge_attributes(old: Attributes, new: Attributes, count: int) -> Attributes | None:
    """The attributes of ``count`` accounts after an update with ``new``, or None if nothing changes.

    An empty new value leaves the old one as it is.
    """
    result, is_changed = dict(old), False
    for name, values in new.items():
        before = _resize(old.get(name, np.empty(0, object)), count)
        result[name] = np.where(values != "", values, before)
        is_changed |= bool((result[name] != before).any())
    return {name: _resize(values, count) for name, values in result.items()} if is_changed else None


def _resize(values: np.ndarray, count: int) -> np.ndarray:
    """Cut values to ``count``, or pad them with empty text."""
    return np.concatenate([values[:count], np.full(max(count - len(values), 0), "", object)])


def _table_path(store: Path, name: str) -> Path:
    return store / name / f"{name}.parquet"


def write(store: Path, attributes: Mapping[str, np.ndarray]) -> str | None:
    """Write a new table, which counts once a header names it. Return its name, or None if it is empty."""
    if not attributes:
        return None
    import pyarrow.parquet as pq

    name, sink = places.new_name("attributes"), pa.BufferOutputStream()
    table = pa.table({key: pa.array(values, pa.string()) for key, values in attributes.items()})
    pq.write_table(table, sink, _ROWS_PER_GROUP, compression="zstd", write_page_checksum=True)
    zarr_groups.create_group(store / name)  # Other Zarr readers then know to pass over the folder.
    disk.write(_table_path(store, name), memoryview(sink.getvalue()), durable=False)
    return name


def read(store: Path, name: str, count: int, start: int = 0) -> Attributes:
    """The attributes of ``count`` accounts from row ``start``. Those that joined later have none."""
    import pyarrow.parquet as pq

    try:
        content = pa.BufferReader(_table_path(store, name).read_bytes())
        columns = pq.read_schema(content).names
        file = pq.ParquetFile(content, read_dictionary=columns, page_checksum_verification=True)
        edges = np.cumsum(
            [0, *(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))]
        )
        row_groups = np.flatnonzero((edges[1:] > start) & (edges[:-1] < start + count)).tolist()
        table = file.read_row_groups(row_groups).slice(
            start - edges[row_groups[0]] if row_groups else 0, count
        )
    except StorageError:
        raise
    except (OSError, pa.ArrowException) as error:
        raise StoreError(f"{store} is damaged: its attributes cannot be read ({error}).") from None
    attributes = {}
    for column in columns:
        encoded = table[column].unify_dictionaries().combine_chunks()
        attributes[column] = _resize(
            np.array(encoded.dictionary.to_pylist(), object)[encoded.indices.to_numpy()], count
        )
    return attributes
