"""Read balances from an xarray object, or from the Zarr or netCDF that xarray wrote.

Such data is labelled by account and day already, so it skips the stages that a table goes through.
"""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, StorageError, redact_urls
from robustdask.readers.cells import vocabulary
from robustdask.readers.ingest_report import Report
from robustdask.readers.options import ReadOptions, flag
from robustdask.readers.span import check_span, describe_span
from robustdask.readers.tables.files import is_database, local_path, without_credentials
from robustdask.store import folder, outages, places, zarr_groups
from robustdask.store.attributes import attributes_of, with_attributes
from robustdask.store.balances import is_from_xarray, open_balances
from robustdask.store.panel import as_panel, make_dataset, origins_of, whole_histories
from robustdask.store.schema import Origin

_APPLICABLE_OPTIONS = ("id", "date", "value", "carry", "max_gap", "timezone", "attributes")
_NETCDF_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}


@contextmanager
def open_if_xarray(source: Any) -> Iterator[xr.Dataset | xr.DataArray | None]:
    """Yield the xarray object that a source is, or that its one path holds. Any other source yields None."""
    item = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if isinstance(item, xr.Dataset | xr.DataArray):
        yield item
    elif not places.is_path(item) or is_database(item) or (engine := _xarray_engine(str(item))) is None:
        yield None
    elif engine == "zarr" and _is_own_store(item):
        yield open_balances(item, origin=True)
    else:
        with _open_dataset(str(item), engine) as dataset:
            yield dataset


def _xarray_engine(location: str) -> str | None:
    """The xarray engine that opens a path or URL, or None if it is neither Zarr nor netCDF."""
    if places.is_remote(location):
        return "zarr" if location.rstrip("/").endswith(".zarr") else None
    path = Path(local_path(location))
    try:
        if path.is_dir():
            return "zarr" if any((path / name).exists() for name in ("zarr.json", ".zgroup")) else None
        if path.is_file():
            with path.open("rb") as file:
                return _NETCDF_ENGINES.get(file.read(4))
    # The path is then tried as a table, which reports the problem.
    except (OSError, ValueError):
        pass
    return None


def _is_own_store(path: folder.PathLike) -> bool:
    is_possible_place = not places.is_remote(path) or places.may_hold_store(path)
    return is_possible_place and not is_from_xarray(folder.locate(path))


def _open_dataset(location: str, engine: str) -> xr.Dataset:
    name = without_credentials(location)
    if engine == "h5netcdf" and not (find_spec("h5netcdf") and find_spec("h5py")):
        raise InputError(f'{name} is a netCDF-4 file, which needs packages: pip install "robustdask[netcdf]"')
    engine_options: dict[str, Any] = {"consolidated": False} if engine == "zarr" else {}
    try:
        path: Any = location if places.is_remote(location) else local_path(location)
        path = zarr_groups.foreign_store(location) if places.may_hold_store(location) else path
        dataset = xr.open_dataset(path, engine=engine, chunks={}, decode_timedelta=False, **engine_options)
    except StorageError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, ImportError) as error:
        error_type = StorageError if outages.is_transient(error) else InputError
        raise error_type(f"{name} cannot be opened as an xarray Dataset: {redact_urls(str(error))}") from None
    dataset.encoding["name"] = name
    return dataset


def read_labelled(
    data: xr.Dataset | xr.DataArray, options: ReadOptions, report: Report
) -> tuple[xr.Dataset, da.Array | None]:
    """The balances as a panel, and the ``Origin`` of each. Both are lazy if the data is.

    Values are not changed. A day that the data does not list keeps the last balance.
    """
    for name in options.given:
        if name not in _APPLICABLE_OPTIONS and getattr(options, name) is not False:
            raise InputError(f"{flag(name)} is for files and tables, and does not apply to an xarray object.")
    source = data.encoding.get("name", f"xarray {type(data).__name__}")
    renames = {old: new for old, new in ((options.id, "series"), (options.date, "day")) if old}
    for old in renames:
        if old not in data.dims:
            raise InputError(f'The data has no dimension "{old}"; it has {list(data.dims)}.')
    data = data.rename({old: new for old, new in renames.items() if old != new})
    variable = _balance_variable(data, options)
    data = _with_standard_dimensions(
        data, data[variable].dims if variable in getattr(data, "data_vars", ()) else data.dims
    )
    if options.timezone and isinstance(days := data.indexes.get("day"), pd.DatetimeIndex):
        local_days = (days if days.tz else days.tz_localize("UTC")).tz_convert(options.timezone)
        data = data.assign_coords(day=local_days.tz_localize(None))
    panel = as_panel(data, variable)
    calendar, values = panel.get_index("day"), panel.data
    is_listed = calendar.isin(data.get_index("day").tz_localize(None).normalize())
    day_numbers = calendar[is_listed].to_numpy().astype("datetime64[D]").astype(np.int64)
    check_span(day_numbers, options.max_gap, lambda _: source)
    report.add_fact("Source", source)
    describe_span(day_numbers, len(panel), report)
    origin = origins_of(data, panel)
    if options.carry != "never" and not is_listed.all():
        values = values[:, np.maximum.accumulate(np.where(is_listed, np.arange(len(is_listed)), 0))]
        report.add_fact("Carried", "a day that is not listed keeps the last balance")
        listed_origin = np.uint8(Origin.OBSERVED) if origin is None else origin
        is_known = ~da.isnan(whole_histories(panel.copy(deep=False, data=values)))
        origin = da.where(is_listed, listed_origin, np.uint8(Origin.CARRIED)) * is_known
    report.rows_used = len(panel)
    dataset = make_dataset(values, panel.get_index("series"), calendar[0])
    return with_attributes(dataset, attributes_of(panel)), origin


def _balance_variable(data: xr.Dataset | xr.DataArray, options: ReadOptions) -> str:
    """The variable that holds the balances: the one that the user names, the only numeric one, or the only
    one with a name for balances.
    """
    if options.value is not None or not isinstance(data, xr.Dataset) or "balance" in data:
        return str(options.value or "balance")
    names = [
        str(name) for name, array in data.data_vars.items() if name != "origin" and array.dtype.kind in "fiu"
    ]
    names = [name for name in names if data[name].ndim == max(data[other].ndim for other in names)]
    names = names if len(names) == 1 else [name for name in names if vocabulary.name_rank(name, "value") == 0]
    return names[0] if len(names) == 1 else "balance"


def _with_standard_dimensions(
    data: xr.Dataset | xr.DataArray, dims: Iterable[Hashable]
) -> xr.Dataset | xr.DataArray:
    """Rename the balances' dimension of dates to "day", and their only other dimension to "series"."""
    dims = list(dims)
    date_dims = [name for name in dims if isinstance(data.indexes.get(name), pd.DatetimeIndex)]
    day = "day" if "day" in dims else date_dims[0] if len(date_dims) == 1 else None
    other_dims = [name for name in dims if name != day]
    if day is None:
        return data
    renames = {day: "day"} | ({other_dims[0]: "series"} if len(other_dims) == 1 else {})
    renames = {old: new for old, new in renames.items() if old != new}
    for old, new in renames.items():
        if new not in data.coords:
            data = data.rename({old: new})
        elif data[new].dims == (old,):
            # A coordinate with the standard name labels the dimension better than its own index does.
            data = data.swap_dims({old: new})
        else:
            data = data.drop_vars(new).rename({old: new})
    if "series" in data.indexes and data.indexes["series"].inferred_type == "bytes":
        data = data.assign_coords(
            series=[account.decode(errors="replace") for account in data.indexes["series"]]
        )
    return data
