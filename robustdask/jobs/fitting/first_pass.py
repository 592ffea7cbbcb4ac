"""The first pass of a detection: every block screened, fitted and scored, resuming where it stopped."""

from dataclasses import replace
from functools import partial

import dask
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.jobs.runs.fitted import FittedPanel
from robustdask.kernels.scores import N_BINS
from robustdask.methods.analysis import Analysis
from robustdask.methods.detectors.base import Preparation
from robustdask.methods.fitted_accounts import Arrays
from robustdask.methods.mapping import map_accounts
from robustdask.methods.trend import lazy_fit
from robustdask.phrases import counted
from robustdask.store import disk
from robustdask.store.fits import SCRATCH, BlockWriter, FitStore
from robustdask.store.schema import LABELS, ORIGIN, RUN, Status


def fit_blocks(fitted: FittedPanel, analysis: Analysis, verdicts: pd.DataFrame | None) -> None:
    """Fit the blocks that the fit's store lacks, and make it durable."""
    store = fitted.fit
    if not store.is_prepared:
        shapes = {item: analysis.shape_of(item, store.plan.n_series) for item in analysis.variables.values()}
        store.prepare(shapes, (len(LABELS["stream"]), N_BINS), _prepare(fitted, analysis, verdicts))

    shared, per_account = fitted.analysis.shared, fitted.state_before_fit
    writer, balances = store.writer(analysis.variables), fitted.panel.data.to_delayed().ravel()
    remaining = sorted(set(range(len(balances))) - _finished_blocks(store, writer))
    prepared = {name: item.to_delayed().ravel() for name, item in per_account.items()}
    if len(remaining) < len(balances):
        execution.notice(
            f"Resuming: {len(balances) - len(remaining):,} of {counted(len(balances), 'chunk')} already done."
        )
    # A worker cannot write into this process's memory, so a run with no path gets its blocks back.
    fit_block = dask.delayed(
        partial(_fit_block, replace(analysis, shared=shared), writer if store.path else None)
    )
    tasks = [
        fit_block(block, balances[block], {name: item[block] for name, item in prepared.items()})
        for block in remaining
    ]
    for block, result in zip(remaining, execution.compute(tasks, "Fitting"), strict=True):
        if result is not None:
            writer.write(block, *result)
    if store.path is not None:
        disk.sync_tree(store.path)


def _finished_blocks(store: FitStore, writer: BlockWriter) -> set[int]:
    marked = store.marked_blocks()
    if not marked:
        return set()
    is_whole = dask.delayed(partial(BlockWriter.is_whole, writer))
    checks = execution.compute([is_whole(block) for block in marked], "Checking earlier work")
    return {block for block, whole in zip(marked, checks, strict=True) if whole}


def _prepare(fitted: FittedPanel, analysis: Analysis, verdicts: pd.DataFrame | None) -> xr.Dataset:
    panel, detector, path = fitted.panel, analysis.detector, fitted.fit.path
    status = map_accounts(analysis.status, panel, dtype=np.uint8)
    data = lazy_fit(panel, analysis.trend, status) if detector.needs_trend else xr.Dataset()
    data = data.assign(balance=panel, screened=("series", status))
    if detector.needs_origin:
        data["origin"] = ORIGIN.dims, fitted.origins_from(0)
    if detector.attribute is not None:
        data["attribute"] = "series", fitted.attribute(detector.attribute)
    return detector.prepare(Preparation(data, analysis.trend, path and path / SCRATCH, verdicts))


def _fit_block(
    analysis: Analysis, writer: BlockWriter | None, block: int, balance: np.ndarray, prepared: Arrays
) -> tuple[Arrays, np.ndarray] | None:
    result = analysis.fit(balance, prepared)
    if writer is None:
        return result
    writer.write(block, *result)
    return None


def count_statuses(store: FitStore) -> dict[str, int]:
    """How many accounts have each status that occurs."""
    counts = np.sum(list(store.slabs(RUN["status"], partial(np.bincount, minlength=len(Status)))), axis=0)
    return {status.name.lower(): int(counts[status]) for status in Status if counts[status]}
