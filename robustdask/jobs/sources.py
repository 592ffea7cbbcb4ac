"""Finding what a job was given: its balances, its window of days, its list of accounts."""

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, RobustDaskError
from robustdask.readers.options import ReadOptions
from robustdask.store import folder, places, staging, tables
from robustdask.store.appending import MOST_CELLS
from robustdask.store.balances import BalanceStore
from robustdask.store.panel import as_panel

if TYPE_CHECKING:
    from robustdask.readers.closes.ledger import Earlier
    from robustdask.readers.pipeline import Reading

Day = str | date | np.datetime64
# More than any currency has, and few enough to remove the rounding of a sum.
_LEDGER_DECIMALS = 6


@contextmanager
def opened(source: Any, options: ReadOptions | None = None, beside: Path | None = None) -> Iterator[Any]:
    """A store's path or an xarray object as it is; anything else read, spilling ``beside`` an output."""
    if _needs_no_reading(source):
        if options not in (None, ReadOptions()):
            raise InputError("Options for reading files do not apply to a store or a Dataset.")
        yield source
    else:
        with _read(source, options, beside) as reading:
            yield reading.dataset


def _needs_no_reading(source: Any) -> bool:
    return is_stored(source) or isinstance(source, xr.Dataset | xr.DataArray)


@contextmanager
def _read(
    source: Any, options: ReadOptions | None, beside: Path | None, earlier: "Earlier | None" = None
) -> Iterator["Reading"]:
    from robustdask.readers.pipeline import read  # A job on a store need not wait for this import.

    with (
        staging.scratch_beside(beside) if beside else nullcontext() as scratch,
        read(source, options, scratch=scratch, earlier=earlier) as reading,
    ):
        execution.notice(f"{reading.report}\n")
        yield reading


@contextmanager
def new_days(
    source: Any, options: ReadOptions, store: BalanceStore, replacing: bool
) -> Iterator[xr.DataArray]:
    """Balances to append to ``store``, with NaN where no row came and true levels for a bare ledger."""
    if _needs_no_reading(source):
        with opened(source, replace(options, max_gap=None)) as data:  # Appending has a use for max_gap.
            yield find_balances(data)[0]
        return
    # The store carries balances forward itself, and a zero among a few days is a balance, not padding.
    options = replace(options, carry=options.carry or "never", zero_padding=bool(options.zero_padding))
    with _read(source, options, store.path, partial(_balances_before, store)) as reading:
        panel = reading.dataset["balance"]
        if reading.relative.any():
            if replacing:
                raise InputError(
                    "A ledger without balances cannot replace stored days: every later balance would change "
                    "too. Give the corrected closing balances of all the days since."
                )
            before = _balances_before(store, panel.get_index("series"), panel["day"].values[0])
            opening = np.where(reading.relative, before, 0)
            panel = (panel + opening[:, None]).round(_LEDGER_DECIMALS)
        if places.is_remote(store.path) and panel.size <= MOST_CELLS:  # A larger one is refused unread.
            with execution.here():
                panel = panel.compute()
        yield panel


def _balances_before(store: BalanceStore, ids: pd.Index, when: np.datetime64) -> np.ndarray:
    """The accounts' last stored balances before a day; 0 for those not yet open."""
    day = min(store.day_number(when), store.shape[1])
    if day < 1:
        return np.zeros(len(ids))
    last = store.values(slice(day - 1, day)).compute()[:, 0]
    rows = store.ids.get_indexer(ids)
    known = rows[rows >= 0]
    unknown_that_day = np.sort(known[np.isnan(last[known])])
    if len(unknown_that_day):
        histories = store.values(slice(0, day))[unknown_that_day].compute()
        last[unknown_that_day] = pd.DataFrame(histories).ffill(axis=1).iloc[:, -1].fillna(0)
    return np.where(rows >= 0, last[rows], 0)


def read_ids(ids: Any) -> Sequence[str]:
    """Account ids: as given, or from a Parquet or CSV file with a ``series`` column, or one on each line."""
    if not places.is_path(ids):
        return ids["series"] if isinstance(ids, pd.DataFrame) else ids
    path = folder.locate(ids) if places.is_remote(ids) else Path(ids).expanduser()
    if not path.is_file():
        raise InputError(f'There is no file of account ids at "{ids}".')
    content = path.read_bytes()
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(io.BytesIO(content))["series"].tolist()
        lines = content.decode(encoding).splitlines(keepends=True)
    except (KeyError, ValueError):
        raise InputError(f'{path} must be UTF-8 text, or Parquet with a column "series".') from None
    if "series" in next(csv.reader(lines), []):
        return [tables.restore_text(row["series"]) for row in csv.DictReader(lines) if row["series"]]
    return [line.strip() for line in lines if line.strip()]


def find_balances(data: Any) -> tuple[xr.DataArray, BalanceStore | None]:
    """The panel in a Dataset or at a store's path, and the store if the panel is exactly its contents."""
    if places.is_path(data):
        store = BalanceStore.open(data)
        folder.check_shared(store.path, store.header)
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
    if unchanged:
        folder.check_shared(store.path, store.header)
    return panel, store if unchanged else None


def is_stored(source: Any) -> bool:
    """Whether ``source`` is the path of a Zarr store, and not of files to read."""
    if not places.is_path(source) or (places.is_remote(source) and not places.may_hold_store(source)):
        return False
    path = folder.locate(source)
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
    if day is None:
        return None
    try:
        moment = pd.Timestamp(date.fromisoformat(day) if isinstance(day, str) else day)
        return moment.tz_localize(None).normalize()
    except (TypeError, ValueError):
        raise InputError(f'"{day}" is not a date. Write it as YYYY-MM-DD.') from None
