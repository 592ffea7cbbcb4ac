"""Simulated panels as lazy Datasets that carry their true events."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from dask.tokenize import tokenize

from robustdask import __version__, execution
from robustdask.errors import InputError, check_count
from robustdask.simulation.bank import bank_block
from robustdask.simulation.paper import paper_block
from robustdask.simulation.planting import KINDS, Planting, plant
from robustdask.store.panel import MAX_DAYS, make_dataset, series_per_block
from robustdask.store.schema import EVENT_TYPES, EVENTS, Variable
from robustdask.store.tables import make_table

MODELS = ("bank", "paper")
_ID_PREFIX, _ID_DIGITS = "A", 7
_TRUTH = (
    Variable("event_day", ("series", "event"), "datetime64[s]", "day on which a planted event starts"),
    Variable("event_type", ("series", "event"), "int8", "1 for AO, 2 for LSO, 3 for TC, 0 for no event"),
    Variable("event_effect", ("series", "event"), "float64", "its signed size, in the balance's unit"),
)


@dataclass(frozen=True)
class _Design:
    model: str
    seed: int
    n_series: int
    n_days: int
    first_day: np.datetime64
    planting: Planting


def simulate(
    series: int = 1000,
    days: int = 730,
    *,
    model: str = "bank",
    seed: int = 0,
    first_day: str | date | np.datetime64 = "2021-04-01",
    contamination: float = 0.1,
    events_per_account: int = 1,
    kinds: str | Sequence[str] = KINDS,
    size: float = 4.0,
    sign: int | None = None,
    event_day: int | None = None,
) -> xr.Dataset:
    """Simulate daily balances with planted events, lazily.

    Parameters
    ----------
    series, days
        The numbers of accounts and of calendar days.
    model
        ``"bank"`` for current accounts with pay, rent, irregular spending and mostly flat days, some of
        which open, close or go dormant. ``"paper"`` for the trend, cycle and noise of the paper's study.
    seed
        The same seed and options give the same values, on any number of workers.
    first_day
        A date, or ISO text.
    contamination
        The share of accounts that get events. 0 gives the same panel without them.
    events_per_account
        How many events each of those accounts gets.
    kinds
        The types to draw from: ``"AO"`` (spike), ``"LSO"`` (level shift) and ``"TC"`` (decaying change).
    size
        An event's size, in standard deviations of the account's balance before planting.
    sign
        1 for rises only, -1 for falls only. By default both are equally likely.
    event_day
        Plant every event on this day, counting the first as 1. By default days are drawn at random.

    Returns
    -------
    xarray.Dataset
        Lazy ``balance(series, day)``. The variables ``event_day``, ``event_type`` and ``event_effect``, over
        (series, event), carry the truth for ``robustdask.true_events``.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.simulate(200, 365, seed=1)["balance"].shape
    (200, 365)
    """
    if model not in MODELS:
        raise InputError(f"The model must be {' or '.join(MODELS)}, not {model!r}.")
    check_count("The number of series", series, 1)
    check_count("The number of days", days, 2, MAX_DAYS)
    check_count("seed", seed, 0)
    kinds = (kinds,) if isinstance(kinds, str) else tuple(kinds)
    planting = Planting(contamination, kinds, size, events_per_account, sign, event_day)
    planting.check(days)
    design = _Design(model, int(seed), int(series), int(days), _as_day(first_day), planting)
    if design.first_day + (design.n_days - 1) > np.datetime64(date.max):
        raise InputError(f"{days} days from {design.first_day} run past the year {date.max.year}.")

    balance, *truth = _lazy_arrays(design)
    dataset = make_dataset(balance, _ids(design.n_series), design.first_day)
    return dataset.assign(
        {
            variable.name: (variable.dims, data, variable.attrs)
            for variable, data in zip(_TRUTH, truth, strict=True)
        }
    )


def true_events(data: xr.Dataset) -> pd.DataFrame:
    """The events planted in a simulated Dataset that start within its accounts and days.

    Parameters
    ----------
    data
        A result of ``robustdask.simulate``, whole or sliced. A store keeps only the balances, so will not do.

    Returns
    -------
    pandas.DataFrame
        ``series``, ``day``, ``type``, ``sign`` and ``effect``, by account and then by day.

    Examples
    --------
    >>> import robustdask as rd
    >>> data = rd.simulate(4, 100, model="paper", contamination=0.5, kinds="LSO", sign=1, event_day=80)
    >>> rd.true_events(data).drop(columns="effect")
         series        day type  sign
    0  A0000000 2021-06-19  LSO     1
    1  A0000002 2021-06-19  LSO     1
    """
    names = [variable.name for variable in _TRUTH]
    if not isinstance(data, xr.Dataset) or any(name not in data for name in names):
        raise InputError(
            "This data carries no true events. Pass the Dataset that robustdask.simulate returned; "
            "a store keeps only its balances."
        )
    truth = data[names]
    truth = truth.expand_dims([dim for dim in ("series", "event") if dim not in truth.dims])
    day, code, effect = _compute([truth[name].transpose("series", "event").data for name in names])
    planted = code != 0
    if "day" in data.coords:
        planted[planted] = np.isin(day[planted], data["day"].values)
    columns = {
        "series": truth.get_index("series")[planted.nonzero()[0]],
        "day": day[planted],
        "type": pd.Index(EVENT_TYPES)[code[planted]],
        "sign": np.sign(effect[planted]),
        "effect": effect[planted],
    }
    return make_table(columns, {name: EVENTS[name] for name in columns})


def _compute(arrays: list[Any]) -> list[np.ndarray]:
    """Compute arrays over (series, event) together, so that each block is simulated once."""
    if not all(isinstance(array, da.Array) for array in arrays) or arrays[0].size == 0:
        return [np.asarray(array) for array in arrays]
    chunks = (arrays[0].chunks[0], -1)
    blocks = [array.rechunk(chunks).to_delayed(optimize_graph=False).ravel() for array in arrays]
    tasks = [dask.delayed(tuple)(list(parts)) for parts in zip(*blocks, strict=True)]
    return [np.concatenate(parts) for parts in zip(*execution.compute(tasks, "Listing events"), strict=True)]


def _as_day(value: Any) -> np.datetime64:
    try:
        day = date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, date | np.datetime64) and not pd.isna(day):
            return np.datetime64(pd.Timestamp(day).date())
    except ValueError:
        pass
    raise InputError(f"The first day must be a date such as 2021-04-01, not {value!r}.")


def _ids(count: int) -> pd.Index:
    """Built in Arrow, since millions of Python strings would take seconds and hundreds of megabytes."""
    digits = pc.utf8_lpad(pa.array(np.arange(count)).cast(pa.string()), _ID_DIGITS, "0")
    return pd.Index(pc.binary_join_element_wise(_ID_PREFIX, digits, "").to_pandas())


def _lazy_arrays(design: _Design) -> list[da.Array]:
    """The balances and each of ``_TRUTH``, all taken from one task for each block."""
    block_size = series_per_block(design.n_series, design.n_days)
    token = tokenize(__version__, repr(design), block_size)
    numbers = da.arange(design.n_series, chunks=block_size)
    blocks = da.blockwise(
        _simulate_block, "i", numbers, "i", design=design, meta=np.empty(0, object), name=f"simulate-{token}"
    )
    outputs = [("balance", "float64", design.n_days)]
    outputs += [(variable.name, variable.dtype, design.planting.events_per_account) for variable in _TRUTH]
    return [
        da.blockwise(
            getitem,
            "ij",
            *(blocks, "i", index, None),
            new_axes={"j": width},
            meta=np.empty((0, 0), dtype),
            name=f"{name}-{token}",
        )
        for index, (name, dtype, width) in enumerate(outputs)
    ]


def _simulate_block(numbers: np.ndarray, design: _Design) -> tuple[np.ndarray, ...]:
    accounts = range(int(numbers[0]), int(numbers[-1]) + 1)
    if design.model == "bank":
        balance = bank_block(design.seed, accounts, design.first_day, design.n_days)
    else:
        balance = paper_block(design.seed, accounts, design.n_series, design.n_days)
    events = plant(balance, design.seed, accounts, design.planting, cents=design.model == "bank")
    day = np.where(events.code != 0, design.first_day + events.position, np.datetime64("NaT", "s"))
    return balance, day, events.code, events.effect
