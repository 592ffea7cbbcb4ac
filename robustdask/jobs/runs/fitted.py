"""A fit beside its balances: what is stored for each account, the histogram, and the lazy scores."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, StoreError
from robustdask.jobs.runs import block_readers
from robustdask.jobs.runs.block_readers import AccountBlock, BlockFunction, Result
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors.causal import SURVEY, CausalDetector
from robustdask.methods.fitted_accounts import Arrays
from robustdask.methods.mapping import labelled_dataset, map_accounts
from robustdask.phrases import listed, quoted
from robustdask.store import header_json
from robustdask.store.arrays import Chunks
from robustdask.store.attributes import attribute_name, attributes_of
from robustdask.store.balances import BalanceStore
from robustdask.store.fits import FitStore
from robustdask.store.headers import Plan
from robustdask.store.panel import all_observed, make_dataset
from robustdask.store.runs import RunStore
from robustdask.store.schema import RUN, VIEWS, Status
from robustdask.store.windows import CellArrays


def split_prepared(prepared: xr.Dataset) -> tuple[Arrays, Arrays]:
    """Split a detector's prepared arrays into those for all accounts and those with a row for each."""
    shared: Arrays = {}
    per_account: Arrays = {}
    for name, array in prepared.data_vars.items():
        (per_account if "series" in array.dims else shared)[str(name)] = array.values
    return shared, per_account


def stored_analysis(plan: Plan) -> Analysis:
    """The settings of a fit, without what the detector prepared."""
    try:
        analysis = Analysis.from_settings(plan.settings, np.datetime64(plan.first_day, "D"))
    except TypeError as error:  # A header of version 1 has no checksum to catch an edit.
        raise header_json.damage_error("The run", f"its settings are wrong ({error})") from None
    return replace(analysis, fit_days=plan.fit_days)


@dataclass(frozen=True)
class FittedPanel:
    """A fit with the balances that it applies to, in the fit's blocks of accounts.

    The panel begins on the fit's first day. After updates it has later days too, and for a causal detector
    later accounts. Everything about it is lazy.
    """

    fit: FitStore
    panel: xr.DataArray
    known_origin: da.Array | None = None  # of a panel that is in no store
    balances: BalanceStore | None = None  # the store that has the panel, if a stored run reads it
    updated: bool = False  # whether the panel has other days or values than those that were fitted
    last_survey: tuple[np.ndarray, str | None] | None = None  # an update's counts, and their revision
    # Whether passes decode the store's chunks themselves. The store must have no journal, and the job must
    # either hold its lock or check afterwards that no balance was replaced.
    reads_chunks: bool = False

    @classmethod
    def open(cls, store: RunStore, balances: BalanceStore, n_days: int) -> "FittedPanel":
        """A stored run with its first ``n_days`` days of the balances, or as many as an undo has left."""
        plan, progress = store.header.plan, store.header.progress
        first = balances.day_number(plan.first_day)
        n_days = min(n_days, balances.shape[1] - first)
        accounts_kept = [
            past.accounts_kept or plan.n_series for past in balances.changes_since(progress.revision)
        ]
        if n_days < plan.fit_days or min(accounts_kept, default=plan.n_series) < plan.n_series:
            raise StoreError(
                f"An undo has taken days or accounts that {store.path} was fitted on out of {balances.path}. "
                'Fit it again with "robustdask refit".'
            )
        scores_later_accounts = isinstance(stored_analysis(plan).detector, CausalDetector)
        n_series = balances.shape[0] if scores_later_accounts else plan.n_series
        values = balances.values(slice(first, first + n_days), n_series, guarded=True)
        panel = make_dataset(values, balances.ids[:n_series], plan.first_day)["balance"]
        survey = None
        if progress.day_table is not None:
            with suppress(StoreError):  # Later commits may have deleted it, and it can be counted again.
                survey = store.read_table(progress.day_table).to_numpy(), progress.revision
        return cls(store.fit, panel, None, balances, progress.updated or n_days > plan.fit_days, survey)

    @cached_property
    def prepared(self) -> xr.Dataset:
        """What the detector learned from many accounts at once."""
        return self.fit.read_prepared()

    @property
    def days(self) -> pd.DatetimeIndex:
        """The panel's days."""
        return pd.DatetimeIndex(self.panel.get_index("day"))

    @cached_property
    def analysis_at_fit(self) -> Analysis:
        """The run's settings with what the detector prepared, and with nothing of later days."""
        analysis = stored_analysis(self.fit.plan)
        if warning := analysis.detector.release_warning(self.prepared):
            execution.warn(warning)
        return replace(analysis, shared=split_prepared(self.prepared)[0])

    @cached_property
    def analysis(self) -> Analysis:
        """The run's settings, ready to apply to a block. For a causal detector this surveys new days."""
        analysis = self.analysis_at_fit
        if not isinstance(analysis.detector, CausalDetector):
            return analysis
        counts = self._survey(analysis.detector)
        return replace(
            analysis, shared=analysis.shared | {SURVEY: counts} | analysis.detector.from_survey(counts)
        )

    def _survey(self, detector: CausalDetector) -> np.ndarray:
        """The detector's counts for all of the panel's days. Only days with none stored are counted."""
        known = max(self._stored_surveys(), key=len)[: self.panel.shape[1]]
        if len(known) == self.panel.shape[1]:
            return known
        offset = max(len(known) - detector.survey_lookback, 0)
        block_counts = self.map_blocks(
            partial(_survey_block, self.analysis_at_fit, offset, len(known)),
            first_day=offset,
            wanted=np.ones(len(self.panel), bool),
            label="Surveying the days",
            # A result passes through a few copies on its way back from a worker.
            result_bytes=4 * (self.panel.shape[1] - len(known)) * known.shape[1] * known.itemsize,
        )
        later = reduce(np.add, block_counts)
        return np.concatenate([known, later])

    def _stored_surveys(self) -> Iterator[np.ndarray]:
        """The fit's survey and the last update's, each up to the first day that has changed since."""
        of_fit = self.prepared[SURVEY].to_numpy()
        if self.balances is None:
            yield of_fit
            return
        first = self.balances.day_number(self.fit.plan.first_day)
        yield of_fit[:0]
        for counts, revision in filter(None, [(of_fit, self.fit.plan.data_revision), self.last_survey]):
            if self.balances.descends_from(revision):
                changed = self.balances.corrected_since(revision)
                yield counts if changed is None else counts[: max(changed - first, 0)]

    def map_blocks(
        self,
        function: BlockFunction[Result],
        *,
        first_day: int,
        wanted: np.ndarray,
        label: str,
        with_fit: bool = False,
        extra_state: Arrays | None = None,
        result_bytes: int = 0,
    ) -> Iterator[Result]:
        """The results of a pass over each block that has a ``wanted`` account.

        The pass reads the days from ``first_day``. It may ask for others only if ``reads_chunks``. Its
        state has what the detector prepared for each account, the ``extra_state`` and, ``with_fit``, the
        stored variables. ``result_bytes`` is the size of one result, if that is large.
        """
        state = self.prepared_state | (extra_state or {})
        variables = {
            name: variable
            for name, variable in self.analysis_at_fit.variables.items()
            if with_fit and name != "peak"
        }
        if self.reads_chunks:
            assert self.balances is not None
            days, _ = self._store_region(0)
            run = block_readers.StoredRun(
                CellArrays.of(self.balances),
                range(days.start, days.stop),
                {name: Chunks(self.fit.array(variable)) for name, variable in variables.items()},
                self.analysis_at_fit.detector.needs_origin,
            )
            return block_readers.map_stored_blocks(
                function, run, state, wanted=wanted, label=label, result_bytes=result_bytes
            )
        return block_readers.map_array_blocks(
            function,
            self._values_from(first_day),
            {name: self.state[name] for name in variables}
            | self._in_blocks(state)
            | self._origins(first_day),
            first_day=first_day,
            wanted=wanted,
            label=label,
            result_bytes=result_bytes,
        )

    def attribute(self, name: str) -> np.ndarray:
        """Each account's value of an attribute."""
        attributes = attributes_of(self.panel) if self.balances is None else self.balances.attributes
        if attribute_name(name) not in attributes:
            raise InputError(
                f"The accounts have no attribute {quoted(name)}. "
                f"They have {listed(list(attributes)) or 'none'}."
            )
        return attributes[attribute_name(name)][: len(self.panel)]

    @cached_property
    def prepared_state(self) -> Arrays:
        """What the detector prepared for each account, or derives from an attribute.

        Accounts that came after the fit have zeros for the first kind.
        """
        detector, state = self.analysis_at_fit.detector, {}
        for name, values in split_prepared(self.prepared)[1].items():
            state[name] = np.pad(values, [(0, len(self.panel) - len(values)), *[(0, 0)] * (values.ndim - 1)])
        if isinstance(detector, CausalDetector) and detector.attribute is not None:
            state |= detector.from_attribute(self.attribute(detector.attribute), self.prepared)
        return state

    def _in_blocks(self, state: Arrays) -> dict[str, da.Array]:
        rows = self.panel.data.chunks[0]
        return {
            name: da.from_array(values, chunks=(rows, *values.shape[1:])) for name, values in state.items()
        }

    def _origins(self, day: int) -> dict[str, da.Array]:
        return {"origin": self.origins_from(day)} if self.analysis_at_fit.detector.needs_origin else {}

    @property
    def state_before_fit(self) -> dict[str, da.Array]:
        """The part of ``state`` that is there before any block is fitted."""
        return self._in_blocks(self.prepared_state) | self._origins(0)

    @cached_property
    def state(self) -> dict[str, da.Array]:
        """All that the detector has for each account, beside the balances of ``panel``."""
        stored = {
            name: self._padded_to_panel(self.fit.lazy(variable))
            for name, variable in self.analysis_at_fit.variables.items()
        }
        return stored | self.state_before_fit

    def _values_from(self, day: int) -> da.Array:
        """The balances from one of the run's days on. No earlier day is read."""
        if day == 0 or self.balances is None:
            return self.panel.data[:, day:]
        return self.balances.values(*self._store_region(day))

    def _padded_to_panel(self, stored: da.Array) -> da.Array:
        """A stored array, with zeros for the accounts that came after the fit. Their status is then OK."""
        if len(stored) == len(self.panel):
            return stored
        zeros = da.zeros((len(self.panel) - len(stored), *stored.shape[1:]), dtype=stored.dtype, chunks=-1)
        return da.concatenate([stored, zeros]).rechunk({0: self.panel.data.chunks[0]})

    def origins_from(self, day: int) -> da.Array:
        """The origins of the balances from one of the run's days on."""
        if self.balances is not None:
            return self.balances.origins(*self._store_region(day))
        if self.known_origin is not None:
            return self.known_origin[:, day:]
        return self.panel.data[:, day:].map_blocks(all_observed, meta=np.empty((0, 0), np.uint8))

    def _store_region(self, day: int) -> tuple[slice, int]:
        assert self.balances is not None
        first = self.balances.day_number(self.fit.plan.first_day)
        return slice(first + day, first + self.panel.shape[1]), self.panel.shape[0]

    @cached_property
    def histogram(self) -> np.ndarray:
        """Counts (stream, bin) of all scores."""
        return reduce(np.add, self.fit.slabs(RUN["histogram"], partial(np.sum, axis=0, dtype=np.int64)))

    def dataset(self) -> xr.Dataset:
        """Balances, stored variables, and the residuals and scores that follow from them; all lazy."""
        analysis, panel, state = self.analysis, self.panel, self.state
        stored = {name: state[name] for name in analysis.variables} | self._trend_on_demand()
        residual = map_accounts(analysis.trend.residuals, panel, stored["coef"], shape=panel.shape[1:])
        scores = map_accounts(
            partial(_block_scores, analysis, list(state)), panel, *state.values(), shape=(2, panel.shape[1])
        )
        values = {
            VIEWS["residual"]: residual,
            VIEWS["score"]: scores[:, 0],
            VIEWS["score_diff"]: scores[:, 1],
        }
        values |= {(RUN | analysis.variables)[name]: array for name, array in stored.items()}
        dataset = labelled_dataset(panel, values, **analysis.coords).assign(balance=panel)
        prepared = {
            name: (prepared_array.dims, state[str(name)], prepared_array.attrs)
            if len(panel) > prepared_array.sizes.get("series", len(panel))
            else prepared_array
            for name, prepared_array in self.prepared.data_vars.items()
        }
        return dataset.assign(prepared).assign_attrs(self.prepared.attrs)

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
        fitted = self.fit.read_status() <= Status.EXACT_FIT
        return np.append(fitted, np.ones(len(self.panel) - len(fitted), bool))


def _survey_block(analysis: Analysis, offset: int, since: int, block: AccountBlock) -> np.ndarray:
    assert isinstance(analysis.detector, CausalDetector)
    accounts = analysis.accounts(block.balances(offset), block.state, offset)
    return analysis.detector.survey(accounts, since - offset)


def _block_scores(
    analysis: Analysis, names: list[str], balance: np.ndarray, *state: np.ndarray
) -> np.ndarray:
    return analysis.scores(balance, dict(zip(names, state, strict=True)))
