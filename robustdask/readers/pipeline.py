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
from robustdask.readers.closes.kept import Keeper
from robustdask.readers.closes.ledger import Earlier, close_ledger
from robustdask.readers.formats import open_tables
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.layouts.layout import Shape
from robustdask.readers.layouts.openings import opening_source, plan_openings
from robustdask.readers.layouts.plan import Plan, plan_tables
from robustdask.readers.lazy_panel import assemble
from robustdask.readers.options import ReadOptions
from robustdask.readers.records.attributes import from_tables
from robustdask.readers.records.collection import collect
from robustdask.readers.records.openings import add_openings
from robustdask.store.attributes import Attributes, attributes_of, merged, with_attributes
from robustdask.store.folder import PathLike
from robustdask.store.schema import Origin
from robustdask.store.transactions import Bundle


@dataclass(frozen=True)
class Reading:
    """The balances of a source, lazily, and how they were read.

    ``relative`` has a flag for each account: True if a ledger gave it no balance, so that its levels
    are sums of amounts from 0, and the true opening balance has yet to be added.

    ``origin`` has the ``Origin`` of each balance, lazily; None means that all were observed. ``openings``
    is None unless the source is a ledger. It then has the balance that the ledger implies for each account
    before that account's first day in it, or NaN where the levels are relative.

    The accounts' attributes are the dataset's coordinates along ``series``. ``transactions`` has a ledger's
    booked rows, in the scratch folder, if they were asked for.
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
    with ExitStack() as stack:
        if (data := stack.enter_context(labelled.opened(source))) is not None:
            dataset, origin = labelled.read_labelled(data, options, report)
            reading, id_name = Reading(dataset, report, np.zeros(dataset.sizes["series"], bool), origin), None
        else:
            if scratch is not None:
                Path(scratch).mkdir(parents=True, exist_ok=True)
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".robustdask-", dir=scratch))
            plans = plan_tables(open_tables(source, options, report), options, report)
            reading = _read_tables(plans, Path(os.path.realpath(folder)), report, earlier, keep_transactions)
            id_name = plans[0].layout.id_name
        yield _with_attribute_table(reading, id_name, options)


def _plain(options: ReadOptions) -> ReadOptions:
    """The options that also hold for a second file, of opening balances or attributes."""
    return ReadOptions(encoding=options.encoding, decimal=options.decimal, date_format=options.date_format)


def _read_tables(
    plans: list[Plan], scratch: Path, report: Report, earlier: Earlier | None, keep_transactions: bool
) -> Reading:
    layouts, options = [plan.layout for plan in plans], plans[0].options
    is_ledger = layouts[0].shape is Shape.LEDGER
    given = opening_source(options.opening)
    if given is not None and not is_ledger:
        raise InputError(f"--opening is for ledgers, and {layouts[0].table.name} holds balances.")
    if not isinstance(given, float | None):
        given = plan_openings(open_tables(given, _plain(options), report), layouts[0], _plain(options))

    collection = collect(plans, scratch, report, keeps_details=keep_transactions and is_ledger)
    if given is not None:
        add_openings(collection, given)

    relative, openings, bundle = np.zeros(collection.accounts.count, bool), None, None
    if is_ledger:
        keeper = Keeper(collection, scratch / "transactions") if keep_transactions else None
        relative, openings = close_ledger(collection, layouts, options, earlier, keeper)
        bundle = keeper.finish() if keeper else None
    elif collection.entries.count:
        close_by_time(collection)
    for spill in (collection.entries, collection.details):
        spill.path.unlink(missing_ok=True)

    dataset, origin = assemble(collection, {layout.shape for layout in layouts}, options)
    summed = relative | (given is not None and not all("value" in one.roles for one in layouts))
    if summed.any():
        flags = da.from_array(summed[:, None], chunks=(origin.chunks[0], 1))
        origin = da.where(flags & (origin == Origin.OBSERVED), np.uint8(Origin.SUMMED), origin)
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
    """What the table in ``options.attributes`` says of some accounts. ``id_name`` may be its ids' header."""
    return from_tables(open_tables(options.attributes, _plain(options), report), ids, id_name, report)


def _with_attribute_table(reading: Reading, id_name: str | None, options: ReadOptions) -> Reading:
    dataset, report = reading.dataset, reading.report
    if options.attributes is not None:
        given, own = (
            read_attributes(options, dataset.get_index("series"), id_name, report),
            attributes_of(dataset),
        )
        dataset = with_attributes(dataset, merged(own, given, dataset.sizes["series"]) or {})
    if names := sorted(map(str, set(dataset.coords) - {"series", "day"})):
        report.say("Attributes", listed(names, 20))
    return replace(reading, dataset=dataset)
