"""Finding the balances that a detection was given, and the window of days that it was asked for."""

import os
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, RobustDaskError
from robustdask.store import folder
from robustdask.store.balances import BalanceStore
from robustdask.store.panel import as_panel

Day = str | date | np.datetime64


def find_balances(data: Any) -> tuple[xr.DataArray, BalanceStore | None]:
    """The panel in a Dataset or at a store's path, and the store if the panel is exactly its contents."""
    if isinstance(data, str | os.PathLike):
        store = BalanceStore.open(data)
        return store.dataset()["balance"], store
    panel = as_panel(data)
    try:
        store = BalanceStore.open(panel.encoding["source"])
    except (KeyError, RobustDaskError):
        return panel, None
    unchanged = (
        getattr(panel.data, "name", None) == store.values().name
        and panel["day"].values[0] == np.datetime64(store.header["first_day"])
        and panel.get_index("series").equals(store.ids)
    )
    return panel, store if unchanged else None


def is_stored(source: Any) -> bool:
    """Whether ``source`` is the path of a Zarr store, and not of files to read."""
    if not isinstance(source, str | os.PathLike) or "://" in os.fspath(source):
        return False
    path = folder.local_path(source)
    return path.suffix == ".zarr" or any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def window(panel: xr.DataArray, start: Day | None, until: Day | None) -> xr.DataArray:
    """The days from ``start`` to ``until``, both included."""
    days = panel.get_index("day")
    selected = panel.sel(day=slice(_parse_day(start), _parse_day(until)))
    if not selected.sizes["day"]:
        raise InputError(
            f"No day lies from {start or 'the start'} until {until or 'the end'}: "
            f"the balances run from {days[0].date()} to {days[-1].date()}."
        )
    return selected


def _parse_day(day: Day | None) -> pd.Timestamp | None:
    try:
        return (
            None
            if day is None
            else pd.Timestamp(date.fromisoformat(day) if isinstance(day, str) else day).normalize()
        )
    except (TypeError, ValueError):
        raise InputError(f'"{day}" is not a date. Write it as YYYY-MM-DD.') from None
