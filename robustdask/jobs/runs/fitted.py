"""A fit beside its balances: what is stored for each account, the histogram, and the lazy scores."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import dask.array as da
import numpy as np
import xarray as xr

from robustdask.errors import StoreError
from robustdask.methods.accounts import Arrays
from robustdask.methods.analysis import Analysis
from robustdask.methods.mapping import labelled, map_accounts
from robustdask.store.balances import BalanceStore
from robustdask.store.fits import FitStore
from robustdask.store.headers import Plan
from robustdask.store.panel import all_observed, make_dataset
from robustdask.store.runs import RunStore
from robustdask.store.schema import RUN, VIEWS, Status


def split_prepared(prepared: xr.Dataset, block_size: int) -> tuple[Arrays, dict[str, da.Array]]:
    """A detector's prepared arrays: those that every block gets whole, and those cut by account."""
    shared, per_account = {}, {}
    for name, array in prepared.data_vars.items():
        if "series" in array.dims:
            per_account[str(name)] = da.from_array(array.values, chunks=(block_size, *array.shape[1:]))
        else:
            shared[str(name)] = array.values
    return shared, per_account


def stored_analysis(plan: Plan) -> Analysis:
    """The settings of a fit, without what the detector prepared."""
    analysis = Analysis.from_settings(plan.settings, np.datetime64(plan.first_day, "D"))
    return replace(analysis, fit_days=plan.fit_days)


@dataclass(frozen=True)
class Fitted:
    """A fit with its window of the balances, in the fit's blocks."""

    fit: FitStore
    panel: xr.DataArray
    known_origin: da.Array | None = None  # of a panel that is in no store
    balances: BalanceStore | None = None  # the store that has the panel, if a stored run reads it
    updated: bool = False  # whether the panel has other days or values than those that were fitted

    @classmethod
    def over(cls, store: RunStore, balances: BalanceStore, n_days: int) -> "Fitted":
        """A stored run with its first ``n_days`` days of the balances, or as many as an undo has left."""
        plan, progress = store.header.plan, store.header.progress
        first = balances.day_number(plan.first_day)
        n_days = min(n_days, balances.shape[1] - first)
        kept = [past.accounts_kept or plan.n_series for past in balances.changes_since(progress.revision)]
        if n_days < plan.fit_days or min(kept, default=plan.n_series) < plan.n_series:
            raise StoreError(
                f"An undo has taken days or accounts that {store.path} was fitted on out of {balances.path}. "
                'Fit it again with "robustdask refit".'
            )
        values = balances.values(slice(first, first + n_days), plan.n_series, guarded=True)
        panel = make_dataset(values, balances.ids[: plan.n_series], plan.first_day)["balance"]
        return cls(store.fit, panel, balances=balances, updated=progress.updated or n_days > plan.fit_days)

    @cached_property
    def prepared(self) -> xr.Dataset:
        """What the detector learned from many accounts at once."""
        return self.fit.read_prepared()

    @cached_property
    def analysis(self) -> Analysis:
        """The run's settings, ready to apply to a block."""
        shared = split_prepared(self.prepared, self.fit.plan.block_size)[0]
        return replace(stored_analysis(self.fit.plan), shared=shared)

    @cached_property
    def state(self) -> dict[str, da.Array]:
        """All that the detector has for each account, beside the balances of ``panel``."""
        return self.days_from(0)[1]

    def days_from(self, day: int) -> tuple[da.Array, dict[str, da.Array]]:
        """The balances from one of the run's days on, and the state that goes with them.

        No earlier day is read.
        """
        state = {name: self.fit.lazy(variable) for name, variable in self.analysis.variables.items()}
        state |= split_prepared(self.prepared, self.fit.plan.block_size)[1]
        values = (
            self.panel.data if day == 0 or self.balances is None else self.balances.values(*self._region(day))
        )
        if self.balances is None:
            values = values[:, day:]
        if self.analysis.detector.needs_origin:
            state["origin"] = self.origins_from(day)
        return values, state

    def origins_from(self, day: int) -> da.Array:
        """The origins of the balances from one of the run's days on."""
        if self.balances is not None:
            return self.balances.origins(*self._region(day))
        if self.known_origin is not None:
            return self.known_origin[:, day:]
        return self.panel.data[:, day:].map_blocks(all_observed, meta=np.empty((0, 0), np.uint8))

    def _region(self, day: int) -> tuple[slice, int]:
        assert self.balances is not None
        first = self.balances.day_number(self.fit.plan.first_day)
        return slice(first + day, first + self.panel.shape[1]), self.panel.shape[0]

    @cached_property
    def histogram(self) -> np.ndarray:
        """Counts (stream, bin) of all scores."""
        return reduce(np.add, (one.sum(axis=0, dtype=np.int64) for one in self.fit.slabs(RUN["histogram"])))

    def dataset(self) -> xr.Dataset:
        """Balances, stored variables, and the residuals and scores that follow from them; all lazy."""
        analysis, panel, state = self.analysis, self.panel, self.state
        stored = {name: state[name] for name in analysis.variables} | self._trend_on_demand()
        residual = map_accounts(analysis.trend.residuals, panel, stored["coef"], shape=panel.shape[1:])
        scores = map_accounts(
            partial(_scores, analysis, list(state)), panel, *state.values(), shape=(2, panel.shape[1])
        )
        values = {
            VIEWS["residual"]: residual,
            VIEWS["score"]: scores[:, 0],
            VIEWS["score_diff"]: scores[:, 1],
        }
        values |= {(RUN | analysis.variables)[name]: array for name, array in stored.items()}
        dataset = labelled(panel, values, **analysis.coords).assign(balance=panel)
        return dataset.assign(self.prepared.data_vars).assign_attrs(self.prepared.attrs)

    def _trend_on_demand(self) -> dict[str, da.Array]:
        """The trend of a fit whose detector needs none. Runs of format version 1 stored it all the same."""
        if self.analysis.detector.needs_trend:
            return {}
        if not self.fit.name:
            return {name: self.fit.lazy(RUN[name]) for name in ("coef", "deviation")}
        fitted_days, n_terms = self.panel[:, : self.fit.plan.fit_days], len(self.analysis.trend.terms)
        packed = map_accounts(
            self.analysis.packed_trend, fitted_days, self.state["status"], shape=(n_terms + 2,)
        )
        return {"coef": packed[:, :-2], "deviation": packed[:, -2], "status": packed[:, -1].astype(np.uint8)}

    def analyzed(self) -> np.ndarray:
        """Whether each account was analysed."""
        return self.fit.read_status() <= Status.EXACT_FIT


def _scores(analysis: Analysis, names: list[str], balance: np.ndarray, *state: np.ndarray) -> np.ndarray:
    return analysis.scores(balance, dict(zip(names, state, strict=True)))
