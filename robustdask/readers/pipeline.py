"""The one reader behind ``ingest``, ``detect FILE`` and ``update``: the package's stages, in order."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from robustdask.phrases import counted
from robustdask.readers.closes.entries import close_by_time
from robustdask.readers.closes.ledger import Earlier, close_ledger
from robustdask.readers.closes.opening import add_openings
from robustdask.readers.labelled import read_labelled
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.roles import find_layouts
from robustdask.readers.options import ReadOptions
from robustdask.readers.panel import assemble
from robustdask.readers.records.collection import Collection, collect
from robustdask.readers.report import Report
from robustdask.readers.tables.formats import open_tables
from robustdask.store.folder import PathLike
from robustdask.store.schema import Origin


@dataclass(frozen=True)
class Reading:
    """The balances of a source, lazily, and how they were read.

    ``relative`` has a flag for each account: True if a ledger gave it no balance, so that its levels
    are sums of amounts from 0, and the true opening balance has yet to be added.

    ``origin`` has the ``Origin`` of each balance, lazily; None means that all were observed. ``openings``
    is None unless the source is a ledger. It then has the balance that the ledger implies for each account
    before that account's first day in it, or NaN where the levels are relative.
    """

    dataset: xr.Dataset
    report: Report
    relative: np.ndarray
    origin: da.Array | None = None
    openings: np.ndarray | None = None


@contextmanager
def read(
    source: Any,
    options: ReadOptions | None = None,
    *,
    scratch: PathLike | None = None,
    earlier: Earlier | None = None,
) -> Iterator[Reading]:
    """Read and check a whole source. The dataset can be computed until the block ends.

    The rows are kept in a temporary folder inside ``scratch``, which a cluster's workers must be able
    to see. Every error in the data is raised on entry.

    A caller that has the ``earlier`` balances gets no warning of relative levels, since it can add them.
    They also show which of a ledger's balances closes its first day.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"account": "A", "date": ["2024-01-01", "2024-01-03"], "amount": [5, -2]})
    >>> with read(rows, ReadOptions(carry="never")) as reading:
    ...     reading.dataset["balance"].values, reading.relative
    (array([[ 5., nan,  3.]]), array([ True]))
    """
    options, report = options or ReadOptions(), Report()
    if isinstance(source, xr.Dataset | xr.DataArray):
        dataset, listed = read_labelled(source, options, report)
        yield Reading(dataset, report, np.zeros(dataset.sizes["series"], bool), listed)
        return
    if scratch is not None:
        Path(scratch).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".robustdask-", dir=scratch) as folder:
        layouts = find_layouts(open_tables(source, options, report), options, report)
        collection = collect(layouts, options, Path(folder).resolve(), report)
        relative, openings = _close_days(collection, layouts, options, earlier)
        dataset, origin = assemble(collection, {layout.shape for layout in layouts}, options)
        summed = relative | (options.opening is not None and not all("value" in one.roles for one in layouts))
        if summed.any():
            flags = da.from_array(summed[:, None], chunks=(origin.chunks[0], 1))
            origin = da.where(flags & (origin == Origin.OBSERVED), np.uint8(Origin.SUMMED), origin)
        if relative.any() and earlier is None:
            report.warnings.append(
                f"The levels of {counted(int(relative.sum()), 'account')} are relative: no balance is given, "
                "so each starts from 0. Changes are right. For true levels, give --opening."
            )
        yield Reading(dataset, report, relative, origin, openings)


def _close_days(
    collection: Collection, layouts: list[Layout], options: ReadOptions, earlier: Earlier | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Reduce the entries to closes, and return the ``relative`` and ``openings`` of a ``Reading``."""
    relative, openings = np.zeros(collection.accounts.count, bool), None
    if layouts[0].shape is Shape.LEDGER:
        if options.opening is not None:
            add_openings(collection, layouts[0], options)
        running = all("value" in one.roles for one in layouts)
        relative, openings = close_ledger(collection, options, earlier, running=running)
    elif collection.entries.count:
        close_by_time(collection)
    collection.entries.path.unlink(missing_ok=True)
    return relative, openings
