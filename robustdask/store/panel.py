"""The in-memory form of balances: text ids down, every calendar day across."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.store.attributes import attributes_of, with_attributes
from robustdask.store.schema import BALANCES, ORIGIN, Origin

# A task holds whole histories. About 3 million cells (24 MB) hide Dask's and Zarr's cost per task.
_BLOCK_CELLS = 2**22
_FEWEST_SERIES, _MOST_SERIES = 64, 4096
MAX_DAYS = 100 * 366
# How the names begin of the tasks that read a reader's scratch files.
SCRATCH_TASKS = "read-"


def series_per_block(n_series: int, n_days: int, cells: int = _BLOCK_CELLS) -> int:
    """How many accounts one task takes: a power of two that keeps a block within so many cells."""
    size = _MOST_SERIES
    while size > _FEWEST_SERIES and (size * n_days > cells or size >= 4 * n_series):
        size //= 2
    return size


def make_dataset(balance: Any, series: Any, first_day: Any) -> xr.Dataset:
    """Label a NumPy or Dask array of shape (series, day)."""
    days = pd.date_range(first_day, periods=balance.shape[1], unit="s")
    return xr.Dataset(
        {"balance": (("series", "day"), balance, BALANCES["balance"].attrs)},
        coords={"series": pd.Index(series, name="series"), "day": days},
    )


def as_panel(data: xr.Dataset | xr.DataArray, name: str = "balance") -> xr.DataArray:
    """The variable ``name`` as float64 over (series, day), with unique text ids and every calendar day.

    Days that the data skips become NaN. Coordinates along ``series`` stay, as text. A single
    account may lack the ``series`` dimension. Nothing is computed.
    """
    if isinstance(data, xr.Dataset):
        if name not in data:
            raise InputError(f'The Dataset has no variable "{name}"; it has {list(data.data_vars)}.')
        data = data[name]
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Expected an xarray Dataset or DataArray, not {type(data).__name__}. Use robustdask.ingest for "
            "files and tables, and robustdask.open_balances for stores."
        )
    if data.dims == ("day",):
        data = data.expand_dims("series")
    if set(data.dims) != {"series", "day"}:
        raise InputError(f'"{name}" must have the dimensions series and day, not {data.dims}.')
    if data.dtype.kind not in "fiu":
        raise InputError(f'"{name}" must hold numbers, not {data.dtype}.')
    if 0 in data.shape:
        raise InputError(
            f"The data is empty: {counted(data.sizes['series'], 'account')} and "
            f"{counted(data.sizes['day'], 'day')}."
        )
    attributes = attributes_of(data) if data.get_index("series").nlevels == 1 else {}
    data = with_attributes(data.transpose("series", "day").reset_coords(drop=True), attributes)
    if data.dtype != np.float64:
        data = data.astype(np.float64)
    return _with_calendar(_with_text_ids(data))


def _with_text_ids(data: xr.DataArray) -> xr.DataArray:
    ids = data.get_index("series")
    if ids.nlevels > 1:
        raise InputError("Each account needs one id, and series has several levels. Join them into one text.")
    if ids.hasnans:
        raise InputError("An account has no id.")
    if ids.inferred_type != "string":
        ids = ids.astype(str)
        data = data.assign_coords(series=ids)
    if not ids.is_unique:
        raise InputError(f'The account id "{ids[ids.duplicated()][0]}" appears more than once.')
    return data


def _with_calendar(data: xr.DataArray) -> xr.DataArray:
    labels = data.get_index("day")
    if not isinstance(labels, pd.DatetimeIndex) or labels.hasnans:
        raise InputError('Every "day" label must be a date, for example from pandas.date_range.')
    days = labels.tz_localize(None).normalize()
    if not days.is_unique:
        raise InputError(f"The day {days[days.duplicated()][0]:%Y-%m-%d} appears more than once.")
    first, last = days.min(), days.max()
    if (last - first).days >= MAX_DAYS:
        raise InputError(
            f"The days run from {first.date()} to {last.date()}, over 100 years. Is a year mistyped?"
        )
    calendar = pd.date_range(first, last, unit="s")
    if labels.tz is None and len(labels) == len(calendar) and (labels == calendar).all():
        return data
    return data.assign_coords(day=days.as_unit("s")).reindex(day=calendar)


def origins_of(data: xr.Dataset | xr.DataArray, panel: xr.DataArray) -> da.Array | None:
    """The origins of ``panel``, if ``data`` has them as ``open_balances(origin=True)`` gives them."""
    origin = data.get("origin") if isinstance(data, xr.Dataset) else None
    if origin is None or origin.attrs.get("flag_meanings") != ORIGIN.attrs["flag_meanings"]:
        return None
    return whole_histories(as_panel(origin).reindex_like(panel).fillna(0)).astype(np.uint8)


def all_observed(values: np.ndarray) -> np.ndarray:
    """The origins of balances about which nothing more is known."""
    return np.uint8(Origin.OBSERVED) * ~np.isnan(values)


def reads_scratch(panel: xr.DataArray) -> bool:
    """Whether a panel's values come from the scratch files of a reader."""
    values = panel.data
    return isinstance(values, da.Array) and any(name.startswith(SCRATCH_TASKS) for name in values.dask.layers)


def whole_histories(panel: xr.DataArray, size: int | None = None) -> da.Array:
    """A panel's values in Dask with all days in each block, and ``size`` accounts if that is given.

    Otherwise blocks that already span all days are kept.
    """
    values = panel.data
    if size is None and isinstance(values, da.Array) and values.numblocks[1] == 1 and all(values.chunks[0]):
        return values
    chunks = (size or series_per_block(*panel.shape), -1)
    return values.rechunk(chunks) if isinstance(values, da.Array) else da.from_array(values, chunks=chunks)
