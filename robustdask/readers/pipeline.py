"""The one reader behind ``ingest``, ``detect FILE`` and ``update``: the package's stages, in order."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError
from robustdask.phrases import counted, listed
from robustdask.readers import labelled
from robustdask.readers.closes.entries import close_by_time
from robustdask.readers.closes.kept_transactions import TransactionWriter
from robustdask.readers.closes.ledger import Earlier, close_ledger
from robustdask.readers.formats import open_tables
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.layouts.openings import opening_source, plan_openings
from robustdask.readers.layouts.plan import Plan, plan_tables
from robustdask.readers.lazy_panel import assemble_panel
from robustdask.readers.options import ReadOptions
from robustdask.readers.records.attributes import read_attribute_tables
from robustdask.readers.records.collection import collect
from robustdask.readers.records.openings import add_openings
from robustdask.store.attributes import Attributes, attributes_of, merge_attributes, with_attributes
from robustdask.store.folder import PathLike
from robustdask.store.schema import Origin
from robustdask.store.transactions import Bundle


@dataclass(frozen=True)
class Reading:
    """The balances of a source, lazily, and how they were read.

    Attributes
    ----------
    dataset
        The lazy ``balance(series, day)``. The accounts' attributes are its coordinates along ``series``.
    report
        What the reader understood.
    relative
        For each account, whether a ledger gave it no balance at all. Its levels are then sums of amounts
        from 0, to which the true opening balance has yet to be added.
    origin
        The ``Origin`` of each balance, lazily. None means that all were observed.
    openings
        For a ledger, the balance that it implies for each account before that account's first day in it,
        or NaN where the levels are relative. None for any other source.
    transactions
        A ledger's booked rows, in the scratch folder, if they were asked for.
    """

    dataset: xr.Dataset
    report: Report
    relative: np.ndarray
    origin: da.Array | None = None
    openings: np.ndarray | None = None
    transactions: Bundle | None = None


@contextmanager
def read(
    source: Any,
    options: ReadOptions | None = None,
    *,
    scratch: PathLike | None = None,
    earlier: Earlier | None = None,
    keep_transactions: bool = False,
) -> Iterator[Reading]:
    """Read and check a whole source. The dataset can be computed until the ``with`` block ends.

    Every error in the data is raised on entry. The rows wait in a temporary folder inside ``scratch``, which
    a cluster's workers must be able to see.

    ``earlier`` looks up the balances that accounts had before the source starts, as an update can. They show
    which of a ledger's balances closes its first day. With them there is no warning that levels are
    relative, since the caller can add them.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"account": "A", "date": ["2024-01-01", "2024-01-03"], "amount": [5, -2]})
    >>> with read(rows, ReadOptions(carry="never")) as reading:
    ...     reading.dataset["balance"].values, reading.relative
    (array([[ 5., nan,  3.]]), array([ True]))
    """
    options, report = options or ReadOptions(), Report()
    with ExitStack() as stack:
        if (data := stack.enter_context(labelled.open_if_xarray(source))) is not None:
            dataset, origin = labelled.read_labelled(data, options, report)
            reading = Reading(dataset, report, np.zeros(dataset.sizes["series"], bool), origin)
            id_name = None
        else:
            if scratch is not None:
                Path(scratch).mkdir(parents=True, exist_ok=True)
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".robustdask-", dir=scratch))
            plans = plan_tables(open_tables(source, options, report), options, report)
            reading = _read_tables(plans, Path(os.path.realpath(folder)), report, earlier, keep_transactions)
            id_name = plans[0].layout.id_name
        yield _with_attribute_table(reading, id_name, options)


def _side_file_options(options: ReadOptions) -> ReadOptions:
    """The options that also apply to a second file, such as one of opening balances or of attributes."""
    return ReadOptions(encoding=options.encoding, decimal=options.decimal, date_format=options.date_format)


def _read_tables(
    plans: list[Plan], scratch: Path, report: Report, earlier: Earlier | None, keep_transactions: bool
) -> Reading:
    """Take planned tables through stages 3 to 5."""
    layouts, options = [plan.layout for plan in plans], plans[0].options
    is_ledger = layouts[0].shape is Shape.LEDGER
    given_openings = opening_source(options.opening)
    if given_openings is not None and not is_ledger:
        raise InputError(f"--opening is for ledgers, and {layouts[0].table.name} holds balances.")
    if not isinstance(given_openings, float | None):
        given_openings = plan_openings(
            open_tables(given_openings, _side_file_options(options), report),
            layouts[0],
            _side_file_options(options),
        )

    collection = collect(plans, scratch, report, keeps_details=keep_transactions and is_ledger)
    if given_openings is not None:
        add_openings(collection, given_openings)

    relative = np.zeros(collection.accounts.count, bool)
    openings = None
    bundle = None
    if is_ledger:
        writer = TransactionWriter(collection, scratch / "transactions") if keep_transactions else None
        relative, openings = close_ledger(collection, layouts, options, earlier, writer)
        bundle = writer.finish() if writer else None
    elif collection.entries.count:
        close_by_time(collection)
    for spill in (collection.entries, collection.details):
        spill.path.unlink(missing_ok=True)

    dataset, origin = assemble_panel(collection, {layout.shape for layout in layouts}, options)
    # These accounts' balances are sums of amounts that no row of the source states.
    is_summed = relative | (
        given_openings is not None and not all("value" in layout.roles for layout in layouts)
    )
    if is_summed.any():
        summed_rows = da.from_array(is_summed[:, None], chunks=(origin.chunks[0], 1))
        origin = da.where(summed_rows & (origin == Origin.OBSERVED), np.uint8(Origin.SUMMED), origin)
    if relative.any() and earlier is None:
        report.warn(
            Concern.RELATIVE_LEVELS,
            f"The levels of {counted(int(relative.sum()), 'account')} are relative: no balance is given, "
            "so each starts from 0. Changes are right. For true levels, give --opening.",
        )
    return Reading(
        with_attributes(dataset, collection.attribute_texts()), report, relative, origin, openings, bundle
    )


def read_attributes(options: ReadOptions, ids: pd.Index, id_name: str | None, report: Report) -> Attributes:
    """The attributes of ``ids`` in the table that ``options.attributes`` names.

    If that table has a column headed ``id_name``, it is taken as the column of accounts.
    """
    return read_attribute_tables(
        open_tables(options.attributes, _side_file_options(options), report), ids, id_name, report
    )


def _with_attribute_table(reading: Reading, id_name: str | None, options: ReadOptions) -> Reading:
    """Add the attributes of ``options.attributes`` to those of the source, and name them in the report."""
    dataset, report = reading.dataset, reading.report
    if options.attributes is not None:
        from_table = read_attributes(options, dataset.get_index("series"), id_name, report)
        attributes = merge_attributes(attributes_of(dataset), from_table, dataset.sizes["series"])
        dataset = with_attributes(dataset, attributes or {})
    if names := sorted(map(str, set(dataset.coords) - {"series", "day"})):
        report.add_fact("Attributes", listed(names, 20))
    return replace(reading, dataset=dataset)
