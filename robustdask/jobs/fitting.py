"""The first pass of a detection: every block screened, fitted and scored, resuming where it stopped."""

import uuid
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from robustdask import execution
from robustdask.jobs.fitted import split_prepared
from robustdask.kernels.scores import N_BINS
from robustdask.methods.accounts import Arrays
from robustdask.methods.analysis import Analysis
from robustdask.methods.mapping import map_accounts
from robustdask.methods.trend import lazy_fit
from robustdask.store import staging
from robustdask.store.runs import SCRATCH, BlockWriter, RunStore
from robustdask.store.schema import LABELS, RUN, Status


def fit_blocks(store: RunStore, panel: xr.DataArray, analysis: Analysis, plan: dict[str, Any]) -> None:
    """Fit the blocks that ``store`` lacks. Work from another ``plan``, such as other data, is discarded."""
    if any(store.header.get(key) != value for key, value in plan.items()):
        if "fit_id" in store.header:
            execution.notice("The balances have changed since the unfinished run, so it starts again.")
        _start(store, analysis, plan)
    if not store.header["prepared"]:
        store.write_prepared(_prepare(store, panel, analysis))
        store.commit(prepared=True)

    shared, per_account = split_prepared(store.read_prepared(), plan["block_size"])
    writer, todo = store.writer(analysis.variables), store.unfinished_blocks()
    balances = panel.data.to_delayed().ravel()
    prepared = {name: one.to_delayed().ravel() for name, one in per_account.items()}
    if len(todo) < len(balances):
        execution.notice(
            f"Resuming: {len(balances) - len(todo):,} of {len(balances):,} chunks are already done."
        )
    # A worker cannot write into this process's memory, so a run with no path gets its blocks back.
    job = dask.delayed(partial(_fit_block, replace(analysis, shared=shared), writer if store.path else None))
    tasks = [
        job(block, balances[block], {name: one[block] for name, one in prepared.items()}) for block in todo
    ]
    for block, result in zip(todo, execution.compute(tasks, "Fitting"), strict=True):
        if result is not None:
            writer.write(block, *result)


def _start(store: RunStore, analysis: Analysis, plan: dict[str, Any]) -> None:
    store.commit(block_size=None)  # matches no plan, so a kill here cannot mix old blocks with new
    if store.path is not None:
        staging.remove(store.path / SCRATCH)
    shapes = {one: analysis.shape_of(one, plan["n_series"]) for one in analysis.variables.values()}
    store.create_arrays(shapes, plan["block_size"], (len(LABELS["stream"]), N_BINS))
    store.commit(**plan, fit_id=uuid.uuid4().hex, prepared=False)


def _prepare(store: RunStore, panel: xr.DataArray, analysis: Analysis) -> xr.Dataset:
    status = map_accounts(analysis.status, panel, dtype=np.uint8)
    fit = lazy_fit(panel, analysis.trend, status).assign(balance=panel, screened=("series", status))
    return analysis.detector.prepare(fit, analysis.trend, store.path and store.path / SCRATCH)


def _fit_block(
    analysis: Analysis, writer: BlockWriter | None, block: int, balance: np.ndarray, prepared: Arrays
) -> tuple[Arrays, np.ndarray] | None:
    result = analysis.fit(balance, prepared)
    if writer is None:
        return result
    writer.write(block, *result)
    return None


def count_statuses(store: RunStore) -> dict[str, int]:
    """How many accounts have each status that occurs."""
    counts = np.sum([np.bincount(one, minlength=len(Status)) for one in store.slabs(RUN["status"])], axis=0)
    return {status.name.lower(): int(counts[status]) for status in Status if counts[status]}
