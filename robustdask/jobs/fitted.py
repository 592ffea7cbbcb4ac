"""A fit beside its balances: what is stored for each account, the histogram, and the lazy scores."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import dask.array as da
import numpy as np
import xarray as xr

from robustdask.methods.accounts import Arrays
from robustdask.methods.analysis import Analysis
from robustdask.methods.mapping import labelled, map_accounts
from robustdask.store.balances import BalanceStore
from robustdask.store.panel import make_dataset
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


def stored_analysis(store: RunStore) -> Analysis:
    """The settings in a run's header, without what the detector prepared."""
    analysis = Analysis.from_settings(store.header["settings"], np.datetime64(store.header["first_day"], "D"))
    return replace(analysis, fit_days=store.header["fit_days"])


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
        return reduce(np.add, (one.sum(axis=0, dtype=np.int64) for one in self.store.slabs(RUN["histogram"])))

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

    def analyzed(self) -> np.ndarray:
        """Whether each account was analysed."""
        return self.store.read_status() <= Status.EXACT_FIT


def _scores(analysis: Analysis, names: list[str], balance: np.ndarray, *state: np.ndarray) -> np.ndarray:
    return analysis.scores(balance, dict(zip(names, state, strict=True)))
