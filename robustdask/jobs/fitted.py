"""A fit beside its balances: the lazy scores, the histogram, and the events under any threshold."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.kernels import echoes
from robustdask.methods import thresholds
from robustdask.methods.accounts import Arrays
from robustdask.methods.analysis import Analysis
from robustdask.methods.events import event_table, ranked
from robustdask.methods.mapping import labelled, map_accounts
from robustdask.methods.thresholds import Rule
from robustdask.store.balances import BalanceStore
from robustdask.store.panel import make_dataset
from robustdask.store.runs import RunStore
from robustdask.store.schema import RUN, VIEWS, Status

# A level shift flags about two cells and a spike about four, over the two streams.
_CELLS_PER_EVENT = 4


def split_prepared(prepared: xr.Dataset, block_size: int) -> tuple[Arrays, dict[str, da.Array]]:
    """A detector's prepared arrays: those that every block gets whole, and those cut by account."""
    shared, per_account = {}, {}
    for name, array in prepared.data_vars.items():
        if "series" in array.dims:
            per_account[str(name)] = da.from_array(array.values, chunks=(block_size, *array.shape[1:]))
        else:
            shared[str(name)] = array.values
    return shared, per_account


def stored_analysis(store: RunStore) -> Analysis:
    """The settings in a run's header, without what the detector prepared."""
    analysis = Analysis.from_settings(store.header["settings"], np.datetime64(store.header["first_day"], "D"))
    return replace(analysis, fit_days=store.header["fit_days"])


def blocks_of(array: da.Array) -> np.ndarray:
    """An array's blocks of accounts as delayed objects."""
    return array.to_delayed().ravel()


@dataclass(frozen=True)
class Selection:
    """The events chosen by a rule, and the thresholds on levels and differences that it led to."""

    rule: Rule
    limits: tuple[float, float]
    events: pd.DataFrame


@dataclass(frozen=True)
class Fitted:
    """A run whose blocks are all fitted. ``panel`` is its window of the balances, in the run's blocks."""

    store: RunStore
    panel: xr.DataArray

    @classmethod
    def over(cls, store: RunStore, balances: BalanceStore, n_days: int) -> "Fitted":
        """A stored run with its first ``n_days`` days of the balances."""
        first, n_series = balances.day_number(store.header["first_day"]), store.header["n_series"]
        values = balances.values(slice(first, first + n_days), n_series)
        return cls(store, make_dataset(values, balances.ids[:n_series], store.header["first_day"])["balance"])

    @cached_property
    def prepared(self) -> xr.Dataset:
        """What the detector learned from many accounts at once."""
        return self.store.read_prepared()

    @cached_property
    def analysis(self) -> Analysis:
        """The run's settings, ready to apply to a block."""
        shared = split_prepared(self.prepared, self.store.header["block_size"])[0]
        return replace(stored_analysis(self.store), shared=shared)

    @cached_property
    def state(self) -> dict[str, da.Array]:
        """Everything stored for each account."""
        stored = {name: self.store.lazy(variable) for name, variable in self.analysis.variables.items()}
        return stored | split_prepared(self.prepared, self.store.header["block_size"])[1]

    @cached_property
    def histogram(self) -> np.ndarray:
        """Counts (stream, bin) of all scores."""
        return self.store.lazy(RUN["histogram"]).sum(axis=0, dtype=np.int64).compute()

    def dataset(self) -> xr.Dataset:
        """Balances, stored variables, and the residuals and scores that follow from them; all lazy."""
        analysis, panel, state = self.analysis, self.panel, self.state
        residual = map_accounts(analysis.trend.residuals, panel, state["coef"], shape=panel.shape[1:])
        scores = map_accounts(
            partial(_scores, analysis, list(state)), panel, *state.values(), shape=(2, panel.shape[1])
        )
        values = {
            VIEWS["residual"]: residual,
            VIEWS["score"]: scores[:, 0],
            VIEWS["score_diff"]: scores[:, 1],
        }
        values |= {variable: state[name] for name, variable in analysis.variables.items()}
        dataset = labelled(panel, values, **analysis.coords).assign(balance=panel)
        return dataset.assign(self.prepared.data_vars).assign_attrs(self.prepared.attrs)

    def select(self, rule: Rule) -> Selection:
        """Choose thresholds by a rule and find the events. Nothing is refitted."""
        if rule.top is not None:
            return self._top(rule, rule.top)
        if rule.quantile is not None:
            limits = thresholds.quantile_thresholds(self.histogram, rule.quantile)
        else:
            limits = self.analysis.detector.thresholds(self.histogram)
        return Selection(rule, limits, self._events(limits))

    def _top(self, rule: Rule, count: int) -> Selection:
        """Lower one threshold for both streams until it yields ``count`` events, and keep the highest."""
        cells = count * _CELLS_PER_EVENT
        while True:
            floor = thresholds.threshold_for_cells(self.histogram.sum(axis=0), cells)
            events = self._events((floor, floor))
            if len(events) >= count or floor <= thresholds.LEAST_THRESHOLD:
                break
            cells *= _CELLS_PER_EVENT
        events = events.head(count)
        limit = float(events["score"].min()) if len(events) == count else floor
        return Selection(rule, (limit, limit), events)

    def _events(self, limits: tuple[float, float]) -> pd.DataFrame:
        if self.store.header.get("updated"):
            wanted = self.analyzed()  # the stored peaks know nothing of later or replaced days
        else:
            wanted = (self.state["peak"] >= np.array(limits)).any(axis=1).compute()
        return self.events_in(self.panel.data, 0, wanted, limits)

    def analyzed(self) -> np.ndarray:
        """Whether each account was analysed."""
        return self.state["status"].compute() <= Status.EXACT_FIT

    def events_in(
        self, values: da.Array, offset: int, wanted: np.ndarray, limits: tuple[float, float]
    ) -> pd.DataFrame:
        """The ``wanted`` accounts' events in ``values``, the balances from ``offset`` days into the run."""
        size = self.store.header["block_size"]
        masks = np.split(wanted, range(size, len(wanted), size))
        bits = da.from_array(np.concatenate([np.packbits(mask) for mask in masks]), chunks=-(-size // 8))
        state = {name: one for name, one in self.state.items() if name != "peak"}
        operands = [da.arange(0, len(wanted), size, chunks=1), bits, values, *state.values()]
        indices = [
            ("series", *(f"{n}-{axis}" for axis in range(1, one.ndim))) for n, one in enumerate(operands)
        ]
        # One graph for all blocks: building a delayed call for each is slow beside scoring one day.
        blocks = da.blockwise(
            partial(_block_events, self.analysis, limits, offset, list(state)),
            ("series",),
            *chain.from_iterable(zip(operands, indices, strict=True)),
            concatenate=True,
            align_arrays=False,
            meta=np.empty(0, object),
        )
        tasks = [task for task, mask in zip(blocks_of(blocks), masks, strict=True) if mask.any()]
        results = execution.compute(tasks, "Typing events")
        parts = [part for block, _ in results for part in block]
        columns = self.analysis.event_columns
        names = parts[0] if parts else ["row", *columns]
        found = {name: np.concatenate([part[name] for part in parts] or [np.empty(0, int)]) for name in names}
        ids, analysis = self.panel.get_index("series"), self.analysis
        events = event_table(found, ids, analysis.first_day, analysis.detector.name, columns)
        reopened = [row for _, rows in results for row in rows]
        if not reopened:
            return events
        whole = self.events_in(self.panel.data, 0, np.isin(np.arange(len(ids)), reopened), limits)
        return ranked(pd.concat([events, whole]))


def _scores(analysis: Analysis, names: list[str], balance: np.ndarray, *state: np.ndarray) -> np.ndarray:
    return analysis.scores(balance, dict(zip(names, state, strict=True)))


def _block_events(
    analysis: Analysis,
    limits: tuple[float, float],
    offset: int,
    names: list[str],
    start: np.ndarray,
    bits: np.ndarray,
    balance: np.ndarray,
    *state: np.ndarray,
) -> tuple[list[Arrays], np.ndarray]:
    """A block's events, and the accounts that come back from a gap that reaches before these days."""
    wanted, reopened = np.unpackbits(bits, count=len(balance)), np.empty(0, int)
    if offset:
        rows = np.flatnonzero(wanted & np.isnan(balance[:, 0]))
        unknown = np.isnan(balance[rows])
        reopened = rows[unknown[:, : echoes.MEMORY].all(axis=1) & ~unknown.all(axis=1)]
        wanted[reopened] = 0
    parts = analysis.events(balance, dict(zip(names, state, strict=True)), wanted, limits, offset)
    return [part | {"row": part["row"] + start} for part in parts], reopened + start
