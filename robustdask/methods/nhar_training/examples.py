"""What RobNHAR learns from: a seeded sample of accounts, each on its own scale, streamed from a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr

from robustdask.execution import results_in_groups
from robustdask.kernels import nhar as kernel
from robustdask.methods.mapping import as_kernel_array
from robustdask.methods.screening import NO_SCREENING, account_status
from robustdask.methods.subsets import sample_positions
from robustdask.methods.trend import Trend
from robustdask.store.panel import whole_histories
from robustdask.store.schema import Status
from robustdask.store.scratch_rows import ScratchMatrix, scratch_matrix

# The longest lag, and as many days again to score: fewer give no usable spread.
MIN_DAYS = 2 * kernel.LAGS[-1]
# One day in this many is held out. Which one shifts from account to account, so no calendar day is left out.
_HELD_OUT_EVERY = 10
# Scaled residuals are cut off here, so that their squares stay finite in float32. They are trimmed anyway.
_LARGEST_RESIDUAL = 1e6


@dataclass(frozen=True)
class Source:
    """Accounts to draw from: balances with the ``trend`` to remove from them, or residuals and no trend."""

    panel: xr.DataArray
    trend: Trend | None = None
    status: np.ndarray | da.Array | None = None  # from screening


@dataclass(frozen=True)
class Sample:
    """Scaled residuals (account, day) in a seeded order; the rows of accounts that were left out are NaN."""

    rows: ScratchMatrix
    accounts: int  # that were not left out
    known_days: int  # in all of them

    def first(self, count: int) -> np.ndarray:
        """The first ``count`` accounts that were not left out, in float64."""
        accounts = np.empty((0, self.rows.width))
        for _, slab in self.rows.slabs():
            accounts = np.concatenate([accounts, slab[~np.isnan(slab).all(axis=1)][: count - len(accounts)]])
            if len(accounts) == count:
                break
        return accounts

    def examples(self, count: int, rng: np.random.Generator, *, held_out: bool) -> Iterator[np.ndarray]:
        """About ``count`` shuffled rows of ``kernels.nhar.examples``, from random days of every account."""
        n_days = self.rows.width
        draws = -(-count * n_days // self.known_days)
        for positions, slab in self.rows.slabs():
            shape = (len(slab), draws)
            shift = 0 if held_out else rng.integers(1, _HELD_OUT_EVERY, shape)
            within = (np.arange(positions.start, positions.stop)[:, None] + shift) % _HELD_OUT_EVERY
            days = _HELD_OUT_EVERY * rng.integers(-(-n_days // _HELD_OUT_EVERY), size=shape) + within
            rows = kernel.examples(slab, days)
            yield rows.take(rng.permutation(rows.shape[1]), axis=1)


@contextmanager
def draw_sample(source: Source, size: int, seed: int, folder: Path | None) -> Iterator[Sample]:
    """Draw ``size`` accounts and remove the trend of those alone. Their order depends only on their ids."""
    ids = source.panel.get_index("series")
    positions = sample_positions(ids, size, seed)
    places = np.empty(len(positions), np.int64)
    places[ids[positions].argsort()] = np.random.default_rng(seed).permutation(len(positions))
    tasks, n_days = _residual_tasks(source, positions), source.panel.shape[1]
    blocks = results_in_groups(tasks, "Drawing the training sample", 4 * n_days * len(places) // len(tasks))
    known = np.empty(len(places), np.int64)
    with scratch_matrix(n_days, np.float32, folder) as rows:
        for place, row in zip(places.tolist(), (row for block in blocks for row in block), strict=True):
            rows.write(place, row[None])
            known[place] = np.count_nonzero(row == row)
        yield Sample(rows, int(np.count_nonzero(known)), int(known.sum()))


def _residual_tasks(source: Source, positions: np.ndarray) -> list:
    values = whole_histories(source.panel)
    status = np.zeros(len(values), np.uint8) if source.status is None else source.status
    statuses = da.asarray(status).rechunk(values.chunks[:1]).to_delayed(optimize_graph=False)
    blocks, starts = values.to_delayed(optimize_graph=False).ravel(), np.cumsum((0, *values.chunks[0]))
    trend = dask.delayed(source.trend, traverse=False)
    return [
        dask.delayed(_scaled_residuals)(blocks[block], statuses[block], rows - starts[block], trend)
        for block, rows in enumerate(np.split(positions, np.searchsorted(positions, starts[1:-1])))
        if len(rows)
    ]


def _scaled_residuals(
    block: np.ndarray, screened: np.ndarray, rows: np.ndarray, trend: Trend | None
) -> np.ndarray:
    values = as_kernel_array(block[rows])
    status = account_status(values, NO_SCREENING, max(MIN_DAYS, trend.min_days if trend else 0))
    status = np.where(screened[rows] > Status.EXACT_FIT, screened[rows], status).astype(np.uint8)
    if trend is not None:
        values = trend.residuals(values, trend.fit(values, status))
    values[status != Status.OK] = np.nan
    scale = kernel.account_scales(values)
    values /= np.where(scale > 0, scale, np.nan)[:, None]
    return values.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL, out=values).astype(np.float32)
