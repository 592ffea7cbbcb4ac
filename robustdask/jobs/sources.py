"""Finding what a job was given: its balances, its window of days, its list of accounts."""

import codecs
import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, RobustDaskError
from robustdask.phrases import listed, quoted
from robustdask.readers.options import ReadOptions
from robustdask.store import exports, folder, places, staging, workbooks
from robustdask.store.attributes import attribute_name, attributes_of
from robustdask.store.balances import BalanceStore, is_from_xarray
from robustdask.store.panel import MAX_DAYS, as_panel

if TYPE_CHECKING:
    from robustdask.readers.closes.ledger import Earlier
    from robustdask.readers.pipeline import Reading

Day = str | date | np.datetime64


@dataclass(frozen=True)
class InputBalances:
    """The balances that a job was given, lazily."""

    panel: xr.DataArray
    origin: da.Array | None = None  # None if nothing is known of where each balance came from
    store: BalanceStore | None = None  # set if the panel is exactly a store's contents
    needs_open_source: bool = False  # whether they can be computed only while their source is open

    def subset(self, panel: xr.DataArray) -> "InputBalances":
        """Some of these accounts and days, with their origins."""
        if panel.shape == self.panel.shape and panel.get_index("series").equals(
            self.panel.get_index("series")
        ):
            return self
        origin = self.origin
        if origin is not None:
            origin = (
                self.panel.copy(deep=False, data=origin).sel(series=panel["series"], day=panel["day"]).data
            )
        return InputBalances(panel, origin, None, self.needs_open_source)


@contextmanager
def open_input(
    source: Any, options: ReadOptions | None = None, beside: Path | None = None
) -> Iterator[InputBalances]:
    """Open the balances in a store, an xarray object or files.

    Rows of files wait in a scratch folder ``beside`` that output, which is deleted when the context ends.
    """
    if isinstance(source, InputBalances):
        yield source
    elif is_store_path(source):
        if options is not None and options.given:
            raise InputError("Options for reading files do not apply to a store or a Dataset.")
        panel, store = find_balances(source)
        yield InputBalances(panel, None if store is None else store.origins(), store)
    elif isinstance(source, xr.Dataset | xr.DataArray) and not (options and options.given):
        yield _from_xarray(source)
    else:
        with read_files(source, options, beside) as reading:
            yield InputBalances(as_panel(reading.dataset), reading.origin, needs_open_source=True)


def _from_xarray(data: xr.Dataset | xr.DataArray) -> InputBalances:
    """An xarray object's balances, as ``ingest`` would store them. It may be a store's own Dataset."""
    from robustdask.readers.ingest_report import Report
    from robustdask.readers.labelled import read_labelled

    balances = data.get("balance") if isinstance(data, xr.Dataset) else data
    if balances is not None and "source" in balances.encoding and balances.dims == ("series", "day"):
        panel, store = find_balances(data)
        if store is not None:
            return InputBalances(panel, store.origins(), store)
    dataset, origin = read_labelled(data, ReadOptions(max_gap=MAX_DAYS), Report())
    return InputBalances(dataset["balance"], origin)


def is_store_or_xarray(source: Any) -> bool:
    """Whether ``source`` is a store's path or an xarray object."""
    return is_store_path(source) or isinstance(source, xr.Dataset | xr.DataArray)


@contextmanager
def read_files(
    source: Any,
    options: ReadOptions | None,
    beside: Path | None,
    earlier: "Earlier | None" = None,
    keep_transactions: bool = False,
) -> Iterator["Reading"]:
    """Read files or a table, and say how they were read."""
    from robustdask.readers.pipeline import read  # A job on a store need not wait for this import.

    with (
        staging.scratch_beside(beside) if beside else nullcontext() as scratch,
        read(
            source, options, scratch=scratch, earlier=earlier, keep_transactions=keep_transactions
        ) as result,
    ):
        execution.notice(f"{result.report}\n")
        yield result


def read_ids(ids: Any) -> Sequence[str]:
    """Account ids, as given or from a file.

    The file is Parquet, Excel or CSV with a column ``series``, or text with one id on each line.
    """
    if not places.is_path(ids):
        return ids["series"] if isinstance(ids, pd.DataFrame) else ids
    path = folder.locate(ids) if places.is_remote(ids) else places.checked_local_path(ids)
    if not path.is_file():
        raise InputError(f'There is no file of account ids at "{ids}".')
    content = path.read_bytes()
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(io.BytesIO(content))["series"].tolist()
        if path.suffix.lower() == ".xlsx":
            return [account for account in workbooks.read_workbook(content)["series"] if account]
        lines = io.StringIO(content.decode(encoding), newline="").readlines()
    except (KeyError, ValueError):
        raise InputError(f'{path} must be UTF-8 text, or Parquet or .xlsx with a column "series".') from None
    if "series" in next(csv.reader(lines), []):
        return [exports.restore_text(row["series"]) for row in csv.DictReader(lines) if row["series"]]
    return [line.strip() for line in lines if line.strip()]


def find_balances(data: Any) -> tuple[xr.DataArray, BalanceStore | None]:
    """The panel in a Dataset or at a store's path, and the store if the panel is exactly its contents."""
    if places.is_path(data):
        store = BalanceStore.open(data)
        folder.check_shared(store.path, store.header.revision)
        return store.dataset()["balance"], store
    panel = as_panel(data)
    try:
        store = BalanceStore.open(panel.encoding["source"])
    except (KeyError, RobustDaskError):
        return panel, None
    unchanged = (
        getattr(panel.data, "name", None) == store.values().name
        and panel["day"].values[0] == store.first_day
        and panel.get_index("series").equals(store.ids)
        and panel.coords.keys() - {"series", "day"} == store.attributes.keys()
        and all(np.array_equal(panel[name], values) for name, values in store.attributes.items())
    )
    if unchanged:
        folder.check_shared(store.path, store.header.revision)
    return panel, store if unchanged else None


def is_store_path(source: Any) -> bool:
    """Whether ``source`` is the path of a balance store, and not of files to read."""
    if not places.is_path(source) or (places.is_remote(source) and not places.may_hold_store(source)):
        return False
    path = folder.locate(source)
    return (path.suffix == ".zarr" or (path / "zarr.json").exists()) and not is_from_xarray(path)


def select_by_attributes(panel: xr.DataArray, where: Mapping[str, Any] | Sequence[str] | str) -> xr.DataArray:
    """The accounts whose attributes have the wanted values: a mapping, or texts such as "segment=retail"."""
    wanted: dict[str, list[Any]] = {}
    for condition in (
        where.items() if isinstance(where, Mapping) else [where] if isinstance(where, str) else where
    ):
        if isinstance(condition, str) and "=" not in condition:
            raise InputError(f"Write --where as NAME=VALUE, such as segment=retail, not {quoted(condition)}.")
        name, values = condition.split("=", 1) if isinstance(condition, str) else condition
        wanted.setdefault(attribute_name(str(name)), []).extend(
            values if pd.api.types.is_list_like(values) else [values]
        )
    attributes, chosen = attributes_of(panel), np.ones(panel.sizes["series"], bool)
    for name, values in wanted.items():
        if name not in attributes:
            hint = (
                f"They have {listed([*attributes])}"
                if attributes
                else "Give them some with ingest --attributes"
            )
            raise InputError(f"The accounts have no attribute {quoted(name)}. {hint}.")
        column = pd.Index(attributes[name], object)
        if absent := sorted({*map(str, values)} - {*column.unique()}):
            raise InputError(
                f"No account has the {name} {listed(absent)}. There are {listed(sorted(column.unique()))}."
            )
        chosen &= column.isin([*map(str, values)])
    if not chosen.any():
        raise InputError(f"No account has all of the attributes asked for: {listed([*wanted])}.")
    return panel.isel(series=np.flatnonzero(chosen))


def select_days(panel: xr.DataArray, start: Day | None, until: Day | None) -> xr.DataArray:
    """The days from ``start`` to ``until``, both included."""
    days = panel.get_index("day")
    selected = panel.sel(day=slice(parse_day(start), parse_day(until)))
    if not selected.sizes["day"]:
        raise InputError(
            f"No day lies from {start or 'the start'} until {until or 'the end'}: "
            f"the balances run from {days[0].date()} to {days[-1].date()}."
        )
    return selected


def parse_day(day: Day | None) -> pd.Timestamp | None:
    """A day that a user gave, at midnight."""
    if day is None:
        return None
    try:
        moment = pd.Timestamp(date.fromisoformat(day) if isinstance(day, str) else day)
        return moment.tz_localize(None).normalize()
    except (TypeError, ValueError):
        raise InputError(f'"{day}" is not a date. Write it as YYYY-MM-DD.') from None
