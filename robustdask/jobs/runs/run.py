"""The result of a detection, as users hold it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.errors import InputError, StoreError
from robustdask.jobs.runs.event_table import EventTable
from robustdask.jobs.runs.fitted import FittedPanel, stored_analysis
from robustdask.jobs.runs.joined_attributes import with_stored_attributes
from robustdask.jobs.runs.saving import save_selection
from robustdask.jobs.runs.selection import select_events
from robustdask.jobs.runs.summary import Summary, summarise
from robustdask.methods.detectors.base import Detector
from robustdask.methods.thresholds import Rule
from robustdask.store import exports, folder, places
from robustdask.store.attributes import attributes_of, join_attributes, with_attributes
from robustdask.store.balances import BalanceStore
from robustdask.store.headers import RunHeader
from robustdask.store.runs import RunStore
from robustdask.store.schema import STATUS_MEANINGS, Status


class Run:
    """A finished detection. Get one from ``robustdask.detect`` or ``robustdask.open_run``.

    A run is a snapshot: after another command has updated a stored run, open it again to see the change.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(20, 200), top=3, out="run.zarr")
    >>> len(run.events), run.path.name, run.settings["method"], run.summary().accounts
    (3, 'run.zarr', 'har', 20)
    """

    def __init__(
        self,
        store: RunStore,
        fitted: FittedPanel | None = None,
        events: pd.DataFrame | EventTable | None = None,
        /,
    ) -> None:
        if not isinstance(store, RunStore):
            raise TypeError("A Run comes from robustdask.detect or robustdask.open_run.")
        self._store = store
        if fitted is not None:
            self._fitted = fitted
        self._given_events = events

    @property
    def path(self) -> Path | None:
        """Where the run is stored, or None if it is in memory."""
        return self._store.path

    @property
    def settings(self) -> dict[str, Any]:
        """The ``method``, its own ``options``, and those of the ``screening`` and the ``trend``."""
        return msgspec.to_builtins(self._store.header.plan.settings)

    @cached_property
    def _fitted(self) -> FittedPanel:
        return self._fitted_over(self._store.open_source())

    def _fitted_over(self, balances: BalanceStore) -> FittedPanel:
        header = self._store.header
        corrected, n_days = balances.corrected_since(header.progress.revision), header.progress.n_days
        if corrected is not None and corrected < balances.day_number(header.plan.first_day) + n_days:
            execution.warn(
                f"Balances in {balances.path} were replaced after this run scored them. Update the run."
            )
        return FittedPanel.open(self._store, balances, n_days)

    @cached_property
    def _events(self) -> pd.DataFrame:
        events = self._given_events
        if events is None:
            events = EventTable.read(self._store, stored_analysis(self._store.header.plan).event_columns)
        return events.whole() if isinstance(events, EventTable) else events

    @cached_property
    def events(self) -> pd.DataFrame:
        """A table with one row for each event, highest score first.

        Its columns are ``series``, ``day``, ``type``, ``sign``, ``effect``, ``change``, ``score`` and
        ``method``, then the method's own, and then the account's attributes.

        Examples
        --------
        >>> import robustdask as rd
        >>> list(rd.detect(rd.simulate(20, 200)).events.columns)
        ['series', 'day', 'type', 'sign', 'effect', 'change', 'score', 'method']
        """
        if self.path is not None:
            return with_stored_attributes(self._events, self._store)
        panel = self._fitted.panel
        attributes = attributes_of(panel)
        return (
            join_attributes(self._events, panel.get_index("series"), attributes)
            if attributes
            else self._events
        )

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The balances and the fit as a lazy xarray Dataset.

        It has ``balance``, ``residual``, ``score`` and ``score_diff`` for each account and day, and ``coef``,
        ``status`` and the method's own variables for each account. Scores are not stored: each block is
        scored again when it is computed, so the balance store must still be there.

        Examples
        --------
        >>> import robustdask as rd
        >>> rd.detect(rd.simulate(20, 200)).dataset["score"].shape
        (20, 200)
        """
        fitted, dataset = self._fitted, self._fitted.dataset()
        attributes = attributes_of(fitted.panel) if fitted.balances is None else fitted.balances.attributes
        count = dataset.sizes["series"]
        return with_attributes(
            dataset, {name: values[:count] for name, values in attributes.items() if name not in dataset}
        )

    @cached_property
    def excluded(self) -> pd.DataFrame:
        """A table of the accounts that were left out: ``series``, ``status`` and the ``reason`` in words."""
        status = self._store.fit.read_status()
        rows = np.flatnonzero(status > Status.EXACT_FIT)
        return pd.DataFrame(
            {
                "series": self._fitted.panel.get_index("series")[rows],
                "status": pd.Index([code.name.lower() for code in Status])[status[rows]],
                "reason": pd.Index([STATUS_MEANINGS[code] for code in Status])[status[rows]],
            }
        )

    def summary(self) -> Summary:
        """Summarise the run from its header, without reading any balances or events.

        Returns
        -------
        Summary
            The paper's table, the thresholds, and the accounts left out by reason.
        """
        return summarise(self._store.header)

    def with_threshold(
        self,
        *,
        top: int | None = None,
        quantile: float | None = None,
        save: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Run":
        """The same fit with other events. Nothing is refitted.

        Parameters
        ----------
        top, quantile
            Keep the ``top`` highest events, or those above a ``quantile``. By default the method's own.
        save
            Make these the events of the stored run, which otherwise stays as it is.
        workers, scheduler
            As in ``robustdask.detect``.

        Returns
        -------
        Run
            A run with the same fit and the new events.

        Raises
        ------
        InputError
            If both ``top`` and ``quantile`` are given, or ``save`` is asked of a run in memory.
        StoreError
            If the balances are gone, or the run has changed since it was opened.

        Examples
        --------
        >>> import robustdask as rd
        >>> len(rd.detect(rd.simulate(20, 200), top=3).with_threshold(top=5).events)
        5
        """
        if save and self.path is None:
            raise InputError("This run is in memory. To store one, give detect an out= path.")
        with execution.using(workers=workers, scheduler=scheduler):
            selection = select_events(self._fitted, Rule(top, quantile))
            store = self._store.with_header(**selection.header)
            if save:
                store = save_selection(self._store, selection, self._fitted.analysis.event_columns)
        return Run(store, self._fitted, selection.events)

    def export(self, path: folder.PathLike, *, overwrite: bool = False) -> None:
        """Write the events to a .csv, .parquet or .xlsx file.

        Parameters
        ----------
        path
            The file. Its suffix chooses the format.
        overwrite
            Replace the file if it exists.

        Raises
        ------
        InputError
            If the suffix is not one of the three.
        OutputExistsError
            If the file exists and ``overwrite`` is false.
        """
        exports.export_table(self.events, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"Run         {self.path or 'in memory'}\n{self.summary()!r}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


RunLike = Run | folder.PathLike


def open_run(path: folder.PathLike) -> Run:
    """Open a stored run.

    Parameters
    ----------
    path
        The folder or URL that was given to ``detect`` as ``out``.

    Returns
    -------
    Run
        The run as it now stands. Only its header is read until a member needs more.

    Raises
    ------
    StoreError
        If there is no finished run at ``path``, or its header is damaged or from a later release.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.detect(rd.simulate(20, 200), out="run.zarr", top=3)
    >>> len(rd.open_run("run.zarr").events)
    3
    """
    return Run(RunStore.open(path))


def as_run(run: RunLike) -> Run:
    """A run, or the run at a path."""
    if isinstance(run, Run):
        return run
    if not places.is_path(run):
        raise InputError(f"Expected a run from robustdask.detect, or its path, not {type(run).__name__}.")
    return open_run(run)


def stored_path(run: RunLike, purpose: str) -> Path:
    """The place of a run that must be stored in order to be ``purpose``, such as "updated"."""
    if places.is_path(run):
        path = folder.locate(run)  # type: ignore[arg-type]
        if folder.kind_at(path) != RunHeader.kind:
            folder.read_header(path, RunHeader)  # which says what is wrong
        return path
    if (run_path := as_run(run).path) is None:
        raise InputError(f"Only a stored run can be {purpose}. Give detect an out= path.")
    return run_path


# Every member of Run is public for good, so what only the package needs of one comes through these functions.


def header_of(run: Run) -> RunHeader:
    """A run's header, as it was when the run was opened. It needs no balances."""
    return run._store.header


def fitted_of(run: Run) -> FittedPanel:
    """A run's fit beside its balances."""
    return run._fitted


def fitted_by_position(run: Run) -> tuple[FittedPanel, BalanceStore]:
    """A stored run's fit, whose accounts are numbered so that no id is read, and the store that has them."""
    balances = run._store.open_source()
    return run._fitted_over(replace(balances, known_ids=pd.RangeIndex(balances.shape[0]))), balances


def detector_of(run: Run) -> Detector:
    """A run's detector, with the run's options. It needs no balances."""
    return stored_analysis(run._store.header.plan).detector


def source_of(run: Run) -> Path:
    """The path of a stored run's balances."""
    return run._store.open_source().path


def check_not_refitted(run: Run) -> None:
    """Refuse to write to a stored run if it has been fitted again since it was opened."""
    assert run.path is not None
    if folder.read_header(run.path, RunHeader).fit_id != header_of(run).fit_id:
        raise StoreError(f"{run.path} has changed since it was opened. Open it again.")
