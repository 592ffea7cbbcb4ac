"""Balances in an xarray object or in xarray's files, which need none of the stages of a table."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, StorageError, redacted
from robustdask.readers.cells import vocabulary
from robustdask.readers.ingest_report import Report
from robustdask.readers.options import ReadOptions, flag
from robustdask.readers.span import check_span, describe_span
from robustdask.readers.tables.files import is_database, local_path, shown
from robustdask.store import folder, outages, places, zarr_groups
from robustdask.store.attributes import attributes_of, with_attributes
from robustdask.store.balances import is_from_xarray, open_balances
from robustdask.store.panel import as_panel, make_dataset, origins_of, whole_histories
from robustdask.store.schema import Origin

_APPLY = ("id", "date", "value", "carry", "max_gap", "timezone", "attributes")
_NETCDF = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}


@contextmanager
def opened(source: Any) -> Iterator[xr.Dataset | xr.DataArray | None]:
    """The xarray object that a source is, or that its one path holds as Zarr or netCDF; otherwise None."""
    one = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if isinstance(one, xr.Dataset | xr.DataArray):
        yield one
    elif not places.is_path(one) or is_database(one) or (engine := _engine(str(one))) is None:
        yield None
    elif engine == "zarr" and _is_own_store(one):
        yield open_balances(one, origin=True)
    else:
        with _open_dataset(str(one), engine) as dataset:
            yield dataset


def _engine(given: str) -> str | None:
    if places.is_remote(given):
        return "zarr" if given.rstrip("/").endswith(".zarr") else None
    path = Path(local_path(given))
    try:
        if path.is_dir():
            return "zarr" if any((path / name).exists() for name in ("zarr.json", ".zgroup")) else None
        if path.is_file():
            with path.open("rb") as file:
                return _NETCDF.get(file.read(4))
    except (OSError, ValueError):  # Reading it as a table gives the error.
        pass
    return None


def _is_own_store(path: folder.PathLike) -> bool:
    may_be = not places.is_remote(path) or places.may_hold_store(path)
    return may_be and not is_from_xarray(folder.locate(path))


def _open_dataset(given: str, engine: str) -> xr.Dataset:
    name = shown(given)
    if engine == "h5netcdf" and not (find_spec("h5netcdf") and find_spec("h5py")):
        raise InputError(f'{name} is a netCDF-4 file, which needs packages: pip install "robustdask[netcdf]"')
    own: dict[str, Any] = {"consolidated": False} if engine == "zarr" else {}
    try:
        path: Any = given if places.is_remote(given) else local_path(given)
        path = zarr_groups.foreign_store(given) if places.may_hold_store(given) else path
        dataset = xr.open_dataset(path, engine=engine, chunks={}, decode_timedelta=False, **own)
    except StorageError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, ImportError) as error:
        kind = StorageError if outages.is_passing(error) else InputError
        raise kind(f"{name} cannot be opened as an xarray Dataset: {redacted(str(error))}") from None
    dataset.encoding["name"] = name
    return dataset


def read_labelled(
    data: xr.Dataset | xr.DataArray, options: ReadOptions, report: Report
) -> tuple[xr.Dataset, da.Array | None]:
    """The panel, lazily if the data is lazy, and its origins.

    Values stay as they are; skipped days keep the last one.
    """
    for name in options.given:
        if name not in _APPLY and getattr(options, name) is not False:
            raise InputError(f"{flag(name)} is for files and tables, and does not apply to an xarray object.")
    source = data.encoding.get("name", f"xarray {type(data).__name__}")
    names = {old: new for old, new in ((options.id, "series"), (options.date, "day")) if old}
    for old in names:
        if old not in data.dims:
            raise InputError(f'The data has no dimension "{old}"; it has {list(data.dims)}.')
    data = data.rename({old: new for old, new in names.items() if old != new})
    variable = _variable(data, options)
    data = _with_standard_dimensions(
        data, data[variable].dims if variable in getattr(data, "data_vars", ()) else data.dims
    )
    if options.timezone and isinstance(days := data.indexes.get("day"), pd.DatetimeIndex):
        local = (days if days.tz else days.tz_localize("UTC")).tz_convert(options.timezone)
        data = data.assign_coords(day=local.tz_localize(None))
    panel = as_panel(data, variable)
    calendar, values = panel.get_index("day"), panel.data
    listed = calendar.isin(data.get_index("day").tz_localize(None).normalize())
    numbers = calendar[listed].to_numpy().astype("datetime64[D]").astype(np.int64)
    check_span(numbers, options.max_gap, lambda _: source)
    report.say("Source", source)
    describe_span(numbers, len(panel), report)
    origin = origins_of(data, panel)
    if options.carry != "never" and not listed.all():
        values = values[:, np.maximum.accumulate(np.where(listed, np.arange(len(listed)), 0))]
        report.say("Carried", "a day that is not listed keeps the last balance")
        given = np.uint8(Origin.OBSERVED) if origin is None else origin
        known = ~da.isnan(whole_histories(panel.copy(deep=False, data=values)))
        origin = da.where(listed, given, np.uint8(Origin.CARRIED)) * known
    report.rows_used = len(panel)
    dataset = make_dataset(values, panel.get_index("series"), calendar[0])
    return with_attributes(dataset, attributes_of(panel)), origin


def _variable(data: xr.Dataset | xr.DataArray, options: ReadOptions) -> str:
    """The variable of balances: the one that is named, or the only one, or the only one that is called so."""
    if options.value is not None or not isinstance(data, xr.Dataset) or "balance" in data:
        return str(options.value or "balance")
    names = [
        str(name) for name, one in data.data_vars.items() if name != "origin" and one.dtype.kind in "fiu"
    ]
    names = [name for name in names if data[name].ndim == max(data[one].ndim for one in names)]
    names = names if len(names) == 1 else [name for name in names if vocabulary.rank(name, "value") == 0]
    return names[0] if len(names) == 1 else "balance"


def _with_standard_dimensions(
    data: xr.Dataset | xr.DataArray, dims: Iterable[Hashable]
) -> xr.Dataset | xr.DataArray:
    """Of the balances' dimensions, call the one of dates "day", and the one other "series"."""
    dims = list(dims)
    dated = [name for name in dims if isinstance(data.indexes.get(name), pd.DatetimeIndex)]
    day = "day" if "day" in dims else dated[0] if len(dated) == 1 else None
    others = [name for name in dims if name != day]
    if day is None:
        return data
    names = {day: "day"} | ({others[0]: "series"} if len(others) == 1 else {})
    names = {old: new for old, new in names.items() if old != new}
    for old, new in names.items():
        if (
            new in data.coords
        ):  # It labels the dimension, which has no index of its own or a less telling one.
            data = (
                data.swap_dims({old: new})
                if data[new].dims == (old,)
                else data.drop_vars(new).rename({old: new})
            )
        else:
            data = data.rename({old: new})
    if "series" in data.indexes and data.indexes["series"].inferred_type == "bytes":
        data = data.assign_coords(series=[one.decode(errors="replace") for one in data.indexes["series"]])
    return data
