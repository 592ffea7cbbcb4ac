"""Balances in an xarray object, which need none of the stages that tables go through."""

import dask.array as da
import numpy as np
import xarray as xr

from robustdask.errors import InputError
from robustdask.readers.options import ReadOptions, flag
from robustdask.readers.report import Report
from robustdask.readers.span import check_span, describe_span
from robustdask.store.panel import as_panel, make_dataset, origins_of, whole_histories
from robustdask.store.schema import Origin

_APPLY = ("id", "date", "value", "carry", "max_gap")


def read_labelled(
    data: xr.Dataset | xr.DataArray, options: ReadOptions, report: Report
) -> tuple[xr.Dataset, da.Array | None]:
    """The panel, lazily if the data is lazy, and its origins.

    Values stay as they are; skipped days keep the last one.
    """
    for name, value in vars(options).items():
        if name not in _APPLY and value is not None and value is not False:
            raise InputError(f"{flag(name)} is for files and tables, and does not apply to an xarray object.")
    source = f"xarray {type(data).__name__}"
    names = {given: ours for given, ours in ((options.id, "series"), (options.date, "day")) if given}
    for given in names:
        if given not in data.dims:
            raise InputError(f'The data has no dimension "{given}"; it has {list(data.dims)}.')
    data = data.rename({given: ours for given, ours in names.items() if given != ours})
    data = _with_standard_dimensions(data)
    only = [name for name in data.data_vars if name != "origin"] if isinstance(data, xr.Dataset) else []
    panel = as_panel(data, str(options.value or (only[0] if len(only) == 1 else "balance")))
    calendar, values = panel.get_index("day"), panel.data
    listed = calendar.isin(data.get_index("day").tz_localize(None).normalize())
    days = calendar[listed].to_numpy().astype("datetime64[D]").astype(np.int64)
    check_span(days, options.max_gap, lambda _: source)
    report.say("Source", source)
    describe_span(days, len(panel), report)
    origin = origins_of(data, panel)
    if options.carry != "never" and not listed.all():
        values = values[:, np.maximum.accumulate(np.where(listed, np.arange(len(listed)), 0))]
        report.say("Carried", "a day that is not listed keeps the last balance")
        given = np.uint8(Origin.OBSERVED) if origin is None else origin
        known = ~da.isnan(whole_histories(panel.copy(deep=False, data=values)))
        origin = da.where(listed, given, np.uint8(Origin.CARRIED)) * known
    report.rows_used = len(panel)
    return make_dataset(values, panel.get_index("series"), calendar[0]), origin


def _with_standard_dimensions(data: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """Call the one dimension of dates "day", and the one other dimension "series"."""
    dated = [name for name in data.dims if name in data.coords and data[name].dtype.kind == "M"]
    if "day" not in data.dims and len(dated) == 1:
        data = data.rename({dated[0]: "day"})
    others = [name for name in data.dims if name != "day"]
    if "day" in data.dims and len(others) == 1 and "series" not in data.dims:
        data = data.rename({others[0]: "series"})
    return data
