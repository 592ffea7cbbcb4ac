"""The result of a detection, as users hold it."""

import warnings
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError, StoreError
from robustdask.jobs.fitted import Fitted, Selection, stored_analysis
from robustdask.jobs.summary import Summary, count_events
from robustdask.methods.thresholds import Rule
from robustdask.store import folder, tables
from robustdask.store.runs import RunStore
from robustdask.store.schema import STATUS_MEANINGS, Status


def selection_header(selection: Selection, own_rule: str) -> dict[str, Any]:
    """What a run's header records about its events."""
    rule = selection.rule
    name = f"top {rule.top:,}" if rule.top else f"quantile {rule.quantile}" if rule.quantile else own_rule
    return {
        "rule": {"name": name, **asdict(rule)},
        "thresholds": [float(limit) if np.isfinite(limit) else None for limit in selection.limits],
        "counts": count_events(selection.events),
    }


class Run:
    """A finished detection. Get one from ``robustdask.detect`` or ``robustdask.open_run``.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(200), top=5)
    >>> list(run.events.columns)
    ['series', 'day', 'type', 'sign', 'effect', 'change', 'score', 'method']
    >>> len(run.with_threshold(top=8).events)
    8
    """

    def __init__(
        self, store: RunStore, fitted: Fitted | None = None, events: pd.DataFrame | None = None
    ) -> None:
        self._store = store
        if fitted is not None:
            self._fitted = fitted
        if events is not None:
            self.events = events

    @property
    def path(self) -> Path | None:
        """Where the run is stored, or None if it is in memory."""
        return self._store.path

    @property
    def settings(self) -> dict[str, Any]:
        """The method and every option that shaped the scores."""
        return dict(self._store.header["settings"])

    @cached_property
    def _fitted(self) -> Fitted:
        header, balances = self._store.header, self._store.open_source()
        corrected = balances.corrected_since(header["source"]["revision"])
        if corrected is not None and corrected < balances.day_number(header["first_day"]) + header["n_days"]:
            message = f"Balances in {balances.path} were replaced after this run scored them. Update the run."
            warnings.warn(message, stacklevel=4)
        return Fitted.over(self._store, balances, header["n_days"])

    @cached_property
    def events(self) -> pd.DataFrame:
        """One row for each event, highest score first."""
        return self._store.read_events(stored_analysis(self._store).event_columns)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Lazy ``balance``, ``residual``, ``score``, ``score_diff``, ``coef``, ``status`` and more."""
        return self._fitted.dataset()

    @cached_property
    def excluded(self) -> pd.DataFrame:
        """Every account that was left out: ``series``, its ``status`` and the ``reason`` in words."""
        status = self._fitted.state["status"].compute()
        rows = np.flatnonzero(status > Status.EXACT_FIT)
        return pd.DataFrame(
            {
                "series": self._fitted.panel.get_index("series")[rows],
                "status": pd.Index([one.name.lower() for one in Status])[status[rows]],
                "reason": pd.Index([STATUS_MEANINGS[one] for one in Status])[status[rows]],
            }
        )

    def summary(self) -> Summary:
        """The paper's table, the thresholds, and the accounts left out by reason."""
        return Summary.from_header(self._store.header)

    def with_threshold(
        self, *, top: int | None = None, quantile: float | None = None, save: bool = False
    ) -> "Run":
        """The same fit with other events: the ``top`` N, those above a ``quantile``, or the method's own.

        Nothing is refitted. The stored run stays as it is unless ``save`` is true.
        """
        if save and self.path is None:
            raise InputError("This run is in memory. To store one, give detect an out= path.")
        selection = self._fitted.select(Rule(top, quantile))
        analysis = self._fitted.analysis
        changes = selection_header(selection, analysis.detector.own_rule)
        store = RunStore(self.path, self._store.group, self._store.header | changes)
        if save and self.path is not None:
            with folder.locked(self.path):
                folder.read_header(self.path, "run")
                store = RunStore.for_writing(self.path)
                if any(
                    store.header[key] != self._store.header[key] for key in ("fit_id", "source", "n_days")
                ):
                    raise StoreError(f"{self.path} has changed since it was opened. Open it again.")
                store.commit_events(selection.events, analysis.event_columns, **changes, watch=None)
        return Run(store, self._fitted, selection.events)

    def export(self, path: folder.PathLike, *, overwrite: bool = False) -> None:
        """Write the events to a .csv or .parquet file."""
        tables.export_table(self.events, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"Run         {self.path or 'in memory'}\n{self.summary()!r}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def fitted_of(run: Run) -> Fitted:
    """A run's fit and balances, for other parts of the package."""
    return run._fitted


def open_run(path: folder.PathLike) -> Run:
    """Open a stored run.

    Examples
    --------
    >>> import robustdask as rd
    >>> _ = rd.detect(rd.simulate(100), out="run.zarr", top=3)
    >>> len(rd.open_run("run.zarr").events)
    3
    """
    return Run(RunStore.open(path))
