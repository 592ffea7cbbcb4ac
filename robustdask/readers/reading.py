"""The one reader behind ``ingest``, ``detect FILE`` and ``update``.

Data moves one way: sources (bytes) -> formats (tables of cells) -> roles (a layout) -> rows (records) ->
collect (a spill on disk) -> ledger (closing balances) -> assemble (a lazy panel).
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from robustdask.errors import InputError
from robustdask.readers import ledger, vocabulary
from robustdask.readers.assemble import assemble
from robustdask.readers.collect import Collection
from robustdask.readers.describe import describe
from robustdask.readers.formats import open_tables
from robustdask.readers.labelled import read_labelled
from robustdask.readers.layout import Layout
from robustdask.readers.opening import add_openings
from robustdask.readers.options import ReadOptions
from robustdask.readers.report import Report
from robustdask.readers.roles import find_layout
from robustdask.readers.rows import RowReader
from robustdask.readers.spelling import spellings
from robustdask.store.folder import PathLike
from robustdask.store.panel import make_dataset


@dataclass(frozen=True)
class Reading:
    """The balances of a source, lazily, and how they were read.

    ``relative`` has a flag for each account: True if a ledger gave it no balance, so that its levels
    are sums of amounts from 0, and the true opening balance has yet to be added.
    """

    dataset: xr.Dataset
    report: Report
    relative: np.ndarray


@contextmanager
def read(
    source: Any, options: ReadOptions | None = None, *, scratch: PathLike | None = None
) -> Iterator[Reading]:
    """Read and check a whole source. The dataset can be computed until the block ends.

    The rows are kept in a temporary folder inside ``scratch``, which a cluster's workers must be able
    to see. Every error in the data is raised on entry.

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
        dataset = read_labelled(source, options, report)
        yield Reading(dataset, report, np.zeros(dataset.sizes["series"], bool))
        return
    if scratch is not None:
        Path(scratch).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".robustdask-", dir=scratch) as folder:
        yield _read_tables(source, options, Collection(Path(folder).resolve(), report))


def _read_tables(source: Any, options: ReadOptions, collection: Collection) -> Reading:
    report, passed_over = collection.report, list[str]()
    layouts = _layouts(source, options, passed_over, report)
    readers = [
        RowReader(layout, spelling, options, number)
        for number, (layout, spelling) in enumerate(zip(layouts, spellings(layouts, options), strict=True))
    ]
    collection.read(readers)
    if not report.rows_used:
        reasons = ", ".join(f"{count:,} {reason}" for reason, (count, _) in report.skipped.items())
        raise InputError(f"{layouts[0].table.name} has no rows of data. Skipped: {reasons}.")
    describe(readers, passed_over, report)
    _check_ids(layouts[0], collection, options)
    _warn_of_twins(collection.accounts.texts(), report)

    shapes, relative = {layout.shape for layout in layouts}, np.zeros(collection.accounts.count, bool)
    if "ledger" in shapes:
        if options.opening is not None:
            roles, names = layouts[0].roles, layouts[0].table.names
            add_openings(collection, options, names[roles["id"]] if "id" in roles else None)
        relative = ledger.close_ledger(
            collection, options, running=all("value" in one.roles for one in layouts)
        )
    elif collection.entries.count:
        ledger.close_snapshots(collection)
    collection.entries.path.unlink(missing_ok=True)
    values, first_day = assemble(collection, shapes, options)
    ids = pd.Index(collection.accounts.texts().to_pandas())
    return Reading(make_dataset(values, ids, first_day), report, relative)


def _layouts(source: Any, options: ReadOptions, passed_over: list[str], report: Report) -> list[Layout]:
    layouts, empty = [], []
    for table in open_tables(source, options, passed_over):
        if table.sample:
            layouts.append(find_layout(table, options).without_sample())
        else:  # A day without transactions, or an empty part of a partitioned table.
            empty.append(table.name)
    if not layouts:
        raise InputError(f"{empty[0]} has a header and no rows of data." if empty else "No source was given.")
    if empty:
        report.warnings.append(
            f"{empty[0]} has no rows" + (f", nor have {len(empty) - 1:,} more." if empty[1:] else ".")
        )
    ledgers = {layout.shape == "ledger": layout.table.name for layout in layouts}
    if len(ledgers) > 1:
        raise InputError(
            f"{ledgers[True]} is a ledger and {ledgers[False]} holds balances. Read one kind at a time, or "
            "give the balances with --opening."
        )
    return layouts


def _check_ids(layout: Layout, collection: Collection, options: ReadOptions) -> None:
    """A column that is just called "id" may number the rows and not the accounts."""
    if options.id is not None or "id" not in layout.roles or layout.shape == "rows":
        return
    table, column = layout.table, layout.roles["id"]
    vague = vocabulary.rank(table.names[column], "id") != 0
    several_days = len(set(table.filled(layout.roles["date"]))) > 1
    if vague and several_days and collection.accounts.count == collection.report.rows_used:
        raise InputError(
            f"{table.name}: no two rows share a value in column {table.label(column)}, so it may number the "
            "rows and not the accounts. Name the account's column with --id, or give --no-id."
        )


def _warn_of_twins(ids: pa.Array, report: Report) -> None:
    """Ids stay as written, so two that differ by a no-break space or a composed accent are two accounts."""
    if pc.all(pc.string_is_ascii(ids)).as_py():
        return
    plain = pd.Index(pc.utf8_normalize(ids, "NFKD").to_pandas())
    for twin in np.flatnonzero(plain.duplicated())[:1]:
        first = int(np.argmax(plain == plain[twin]))
        report.warnings.append(
            f"The ids {ids[first].as_py()!a} and {ids[twin].as_py()!a} look alike, and were kept apart."
        )
