"""The arrays and the first header of a new balance store."""

import hashlib
from contextlib import nullcontext
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
import zarr

from robustdask import execution
from robustdask.store import arrays, attributes, folder, ids, places, transactions, zarr_groups
from robustdask.store.headers import BalancesHeader
from robustdask.store.panel import MAX_DAYS, all_observed, reads_scratch, series_per_block, whole_histories
from robustdask.store.schema import BALANCES, DAY_ENCODING, ORIGIN

# Appending a day rewrites only the last chunk of days, so at most this many days of history.
DAYS_PER_CHUNK = 64
# An update's cost goes by the number of chunks in a day, and a fit's memory by a chunk's accounts times all
# their days. This is between the two: 4,096 accounts for up to 2,048 days, which take 67 MB.
_MOST_BLOCK_CELLS = 2**23
_IDS_PER_CHUNK = 2**16
# With few days, a task writes several chunks of accounts, or it would cost more than its work.
_FEWEST_CELLS, _MOST_CHUNKS = 2**18, 16


def write_panel(
    panel: xr.DataArray, origin: da.Array | None, draft: Path, bundle: transactions.Bundle | None = None
) -> None:
    """Write a checked panel into a new folder, which the caller then syncs and commits."""
    group, (n_series, n_days) = zarr_groups.create_group(draft), panel.shape
    size = series_per_block(n_series, n_days, _MOST_BLOCK_CELLS)
    days = panel["day"].values.astype("datetime64[D]")
    revision = hashlib.sha256(str(days[0]).encode())

    day_array = arrays.create(group, BALANCES["day"], (n_days,), (MAX_DAYS,), DAY_ENCODING)
    arrays.write(day_array, Ellipsis, days.astype(np.int32))
    id_array = arrays.create(group, BALANCES["series"], (n_series,), (_IDS_PER_CHUNK,))
    arrays.write_text(id_array, panel.get_index("series"))
    for start in range(0, n_series, _IDS_PER_CHUNK):
        revision.update(ids.join_as_bytes(panel.get_index("series")[start : start + _IDS_PER_CHUNK], "\0"))

    chunks = (size, DAYS_PER_CHUNK)
    balance = arrays.create(group, BALANCES["balance"], panel.shape, chunks)
    targets = dask.delayed(
        (balance, arrays.create(group, ORIGIN, panel.shape, chunks, flat=True)), traverse=False
    )
    # Optimising each array's graph by itself would make a task that yields both run twice.
    rows = size * min(max(_FEWEST_CELLS // (size * n_days), 1), _MOST_CHUNKS)
    blocks = whole_histories(panel, rows).to_delayed(optimize_graph=origin is None).ravel()
    origins = [None] * len(blocks) if origin is None else origin.rechunk((rows, -1)).to_delayed(False).ravel()
    tasks = [
        dask.delayed(_write_block)(targets, index * rows, *pair)
        for index, pair in enumerate(zip(blocks, origins, strict=True))
    ]
    # Rows bound for object storage wait in a scratch folder that only this machine sees.
    with execution.in_this_process() if places.is_remote(draft) and reads_scratch(panel) else nullcontext():
        for digest in execution.compute(tasks, "Writing balances"):
            revision.update(digest)
    header = BalancesHeader(
        n_series=n_series,
        n_days=n_days,
        first_day=days[0].item(),
        revision=revision.hexdigest()[:32],
        ingested_days=n_days,
        attributes=attributes.write(draft, attributes.attributes_of(panel)),
        transactions=None if bundle is None else (transactions.add(draft, bundle),),
    )
    folder.write_header(draft, header)


def _write_block(
    targets: tuple[zarr.Array, zarr.Array], start: int, values: np.ndarray, origin: np.ndarray | None
) -> bytes:
    values, rows = np.ascontiguousarray(values), slice(start, start + len(values))
    arrays.write(targets[0], rows, values)
    arrays.write(targets[1], rows, all_observed(values) if origin is None else origin)
    size = targets[0].chunks[0]
    return b"".join(
        hashlib.sha256(values[first : first + size].data).digest() for first in range(0, len(values), size)
    )
