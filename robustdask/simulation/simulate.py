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
from robustdask.kernels.incidents import PATTERNS
from robustdask.simulation import cases
from robustdask.simulation.bank import SIZES, Turnover, bank_block
from robustdask.simulation.paper import paper_block
from robustdask.simulation.planting import KINDS, Planting, evenly_spaced, plant
from robustdask.simulation.random_streams import Stream, uniforms
from robustdask.store.panel import MAX_DAYS, make_dataset, series_per_block
from robustdask.store.schema import EVENT_TYPES, EVENTS, Variable
from robustdask.store.zarr_tables import make_table

MODELS = ("bank", "paper")
_ID_PREFIX, _ID_DIGITS = "A", 7
_TRUTH = (
    Variable("event_day", ("series", "event"), "datetime64[s]", "day on which a planted event starts"),
    Variable("event_type", ("series", "event"), "int8", "1 for AO, 2 for LSO, 3 for TC, 0 for no event"),
    Variable("event_effect", ("series", "event"), "float64", "its signed size, in the balance's unit"),
)
_INCIDENT_TRUTH = (
    Variable(
        "incident_first_day", ("series", "incident"), "datetime64[s]", "day of an incident's first move"
    ),
    Variable("incident_last_day", ("series", "incident"), "datetime64[s]", "day of its last move"),
    Variable("incident_pattern", ("series", "incident"), "int8", "its pattern, counted from 1; 0 for none"),
)


@dataclass(frozen=True)
class _Design:
    model: str
    seed: int
    n_series: int
    n_days: int
    first_day: np.datetime64
    planting: Planting
    turnover: Turnover
    incidents: cases.IncidentPlanting

    @property
    def truth(self) -> tuple[Variable, ...]:
        return _TRUTH + _INCIDENT_TRUTH if self.incidents.share else _TRUTH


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
    incidents: float = 0.0,
    patterns: str | Sequence[str] = PATTERNS,
    incidents_after: str | date | np.datetime64 | None = None,
    openings: float = 0.07,
    closings: float = 0.05,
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
    incidents
        The share of accounts that get an incident, such as being emptied, on top of any events.
    patterns
        The patterns to draw incidents from. By default all that ``monitor`` names.
    incidents_after
        Keep the days up to and including this date free of incidents, to fit on.
    openings, closings
        The shares of accounts that open after the first day, and that close before the last.
        These and the incidents are for the ``"bank"`` model.

    Returns
    -------
    xarray.Dataset
        Lazy ``balance(series, day)``. The variables ``event_day``, ``event_type`` and ``event_effect``, over
        (series, event), carry the truth for ``robustdask.true_events``. With incidents, three more
        carry it for ``robustdask.true_incidents``.

    Raises
    ------
    InputError
        If an option is out of range, the events do not fit into the days, or an option of the ``"bank"``
        model is given with ``"paper"``.

    References
    ----------
    Maddanu, Proietti and Crupi, arXiv:2511.11143. Section 3.1 gives the ``"paper"`` model, and equation (3)
    the shapes of the events.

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
    first, turnover = _as_day(first_day, "The first day"), Turnover(openings, closings)
    turnover.check()
    untouched = (
        1
        if incidents_after is None
        else (_as_day(incidents_after, "incidents_after") - first).astype(int) + 1
    )
    incident_planting = cases.IncidentPlanting(
        incidents, (patterns,) if isinstance(patterns, str) else tuple(patterns), max(int(untouched), 1)
    )
    incident_planting.check(days)
    if model != "bank" and (incidents or turnover != Turnover()):
        raise InputError("Incidents, openings and closings are for the bank model only.")
    design = _Design(model, int(seed), int(series), int(days), first, planting, turnover, incident_planting)
    if design.first_day + (design.n_days - 1) > np.datetime64(date.max):
        raise InputError(f"{days} days from {design.first_day} run past the year {date.max.year}.")

    balance, *truth = _lazy_arrays(design)
    dataset = make_dataset(balance, _account_ids(design.n_series), design.first_day)
    return dataset.assign(
        {
            variable.name: (variable.dims, data, variable.attrs)
            for variable, data in zip(design.truth, truth, strict=True)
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

    Raises
    ------
    InputError
        If ``data`` is not a result of ``robustdask.simulate``.

    Examples
    --------
    >>> import robustdask as rd
    >>> data = rd.simulate(4, 100, model="paper", contamination=0.5, kinds="LSO", sign=1, event_day=80)
    >>> rd.true_events(data).drop(columns="effect")
         series        day type  sign
    0  A0000000 2021-06-19  LSO     1
    1  A0000002 2021-06-19  LSO     1
    """
    ids, (day, code, effect) = _planted_within(data, _TRUTH, "events")
    columns = {
        "series": ids,
        "day": day,
        "type": pd.Index(EVENT_TYPES)[code],
        "sign": np.sign(effect),
        "effect": effect,
    }
    return make_table(columns, {name: EVENTS[name] for name in columns})


def true_incidents(data: xr.Dataset) -> pd.DataFrame:
    """The incidents planted in a simulated Dataset that start within its accounts and days.

    Parameters
    ----------
    data
        A result of ``robustdask.simulate`` with ``incidents``, whole or sliced.

    Returns
    -------
    pandas.DataFrame
        ``series``, ``first_day``, ``last_day`` and ``pattern``, as ``robustdask.backtest`` takes its cases.

    Raises
    ------
    InputError
        If ``data`` is not a result of ``robustdask.simulate`` with ``incidents``.

    Examples
    --------
    >>> import robustdask as rd
    >>> data = rd.simulate(4, 200, incidents=0.5, patterns="emptying")
    >>> rd.true_incidents(data)[["series", "pattern"]]
         series   pattern
    0  A0000000  emptying
    1  A0000002  emptying
    """
    ids, (first, last, code) = _planted_within(data, _INCIDENT_TRUTH, "incidents")
    return cases.case_table(ids, first, last, code)


def _planted_within(
    data: xr.Dataset, variables: Sequence[Variable], what: str
) -> tuple[pd.Index, list[np.ndarray]]:
    """The accounts and ``variables`` of what was planted within ``data``. The first is the day."""
    names, dims = [variable.name for variable in variables], variables[0].dims
    if not isinstance(data, xr.Dataset) or any(name not in data for name in names):
        raise InputError(
            f"This data carries no true {what}. Pass the Dataset that robustdask.simulate returned when it "
            "planted them; a store keeps only its balances."
        )
    truth = data[names]
    truth = truth.expand_dims([dim for dim in dims if dim not in truth.dims])
    values = _compute([truth[name].transpose(*dims).data for name in names])
    planted = ~np.isnat(values[0])
    if "day" in data.coords:
        planted[planted] = np.isin(values[0][planted], data["day"].values)
    return truth.get_index("series")[planted.nonzero()[0]], [column[planted] for column in values]


def _compute(arrays: list[Any]) -> list[np.ndarray]:
    """Compute arrays over (series, event) together, so that each block is simulated once."""
    if not all(isinstance(array, da.Array) for array in arrays) or arrays[0].size == 0:
        return [np.asarray(array) for array in arrays]
    chunks = (arrays[0].chunks[0], -1)
    blocks = [array.rechunk(chunks).to_delayed(optimize_graph=False).ravel() for array in arrays]
    tasks = [dask.delayed(tuple)(list(parts)) for parts in zip(*blocks, strict=True)]
    return [np.concatenate(parts) for parts in zip(*execution.compute(tasks, "Listing events"), strict=True)]


def _as_day(value: Any, name: str) -> np.datetime64:
    try:
        day = date.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, date | np.datetime64) and not pd.isna(day):
            return np.datetime64(pd.Timestamp(day).date())
    except ValueError:
        pass
    raise InputError(f"{name} must be a date such as 2021-04-01, not {value!r}.")


def _account_ids(count: int) -> pd.Index:
    """Built in Arrow, since millions of Python strings would take seconds and hundreds of megabytes."""
    digits = pc.utf8_lpad(pa.array(np.arange(count)).cast(pa.string()), _ID_DIGITS, "0")
    return pd.Index(pc.binary_join_element_wise(_ID_PREFIX, digits, "").to_pandas())


def _lazy_arrays(design: _Design) -> list[da.Array]:
    """The balances and each of ``design.truth``, all taken from one task for each block."""
    block_size = series_per_block(design.n_series, design.n_days)
    token = tokenize(__version__, repr(design), block_size)
    numbers = da.arange(design.n_series, chunks=block_size)
    blocks = da.blockwise(
        _simulate_block, "i", numbers, "i", design=design, meta=np.empty(0, object), name=f"simulate-{token}"
    )
    outputs = [("balance", "float64", design.n_days)]
    widths = {"event": design.planting.events_per_account, "incident": 1}
    outputs += [(variable.name, variable.dtype, widths[variable.dims[1]]) for variable in design.truth]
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
        balance = bank_block(design.seed, accounts, design.first_day, design.n_days, design.turnover)
    else:
        balance = paper_block(design.seed, accounts, design.n_series, design.n_days)
    events = plant(balance, design.seed, accounts, design.planting, cents=design.model == "bank")
    truth = (_dates(design, events.position, events.code), events.code, events.effect)
    if not design.incidents.share:
        return balance, *truth
    rows = evenly_spaced(accounts, design.incidents.share)
    draws = uniforms(design.seed, Stream.INCIDENTS, accounts, cases.N_DRAWS)[rows]
    first, last, code = (
        column[:, None] for column in cases.plant_cases(balance, rows, design.incidents, SIZES, draws)
    )
    balance[rows] = balance[rows].round(2)
    return balance, *truth, _dates(design, first, code), _dates(design, last, code), code


def _dates(design: _Design, position: np.ndarray, code: np.ndarray) -> np.ndarray:
    return np.where(code != 0, design.first_day + position, np.datetime64("NaT", "s"))
