"""Reading the morning's file, or data in memory, as rows for a run's store."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from robustdask import execution
from robustdask.jobs import sources
from robustdask.readers.options import ReadOptions
from robustdask.readers.records.numbering import Numbering
from robustdask.store import places
from robustdask.store.attributes import merge_attributes
from robustdask.store.balances import BalanceStore
from robustdask.store.ids import positions
from robustdask.store.incoming import Incoming, align, check_size
from robustdask.store.schema import Origin

# Longer than any holiday, and shorter than the jump from a mistyped month.
_MAX_GAP = 20


def read_feed(source: Any, options: ReadOptions, store: BalanceStore) -> Incoming:
    """What ``source`` has for the store's accounts and for new ones. Nothing is stored."""
    incoming = _read_balances(source, replace(options, attributes=None), store)
    if options.attributes is None:
        return incoming
    from robustdask.readers.ingest_report import Report
    from robustdask.readers.pipeline import read_attributes

    # The table may be of all the store's accounts, and not only of those that have a row today.
    ids, report = store.ids.append(incoming.new_ids), Report()
    from_table = read_attributes(options, ids, options.id if isinstance(options.id, str) else None, report)
    for warning in report.warnings:
        execution.notice(f"Warning: {warning}")
    return replace(
        incoming,
        attributes=merge_attributes(incoming.attributes, from_table, len(ids)) or incoming.attributes,
    )


def _read_balances(source: Any, options: ReadOptions, store: BalanceStore) -> Incoming:
    max_gap = _MAX_GAP if options.max_gap is None else options.max_gap
    if sources.is_store_or_xarray(source):
        with sources.open_input(source, replace(options, max_gap=None)) as opened_input:
            panel, origin = opened_input.panel, opened_input.origin
            rows = _numbering_of_store(store).of_ids(panel.get_index("series"))
            return align(store, _without_carried_values(store, panel, origin), rows, max_gap=max_gap)
    # The store carries balances forward itself, and a zero among a few days is a balance, not padding.
    options = replace(options, carry=options.carry or "never", zero_padding=bool(options.zero_padding))
    keeps_transactions, balances_before = (
        store.header.transactions is not None,
        partial(_balances_before, store),
    )
    with ExitStack() as stack:
        # The store's ids are numbered on the core that is idle while the file's layout is worked out.
        numbering = stack.enter_context(ThreadPoolExecutor(1)).submit(_numbering_of_store, store)
        reading = stack.enter_context(
            sources.read_files(source, options, store.path, balances_before, keeps_transactions)
        )
        origin = None if options.carry == "never" else reading.origin
        # Rows bound for object storage wait in a scratch folder that only this machine sees.
        with execution.in_this_process() if places.is_remote(store.path) else dask.config.set({}):
            panel = _without_carried_values(store, reading.dataset["balance"], origin)
        if keeps_transactions and reading.openings is None:
            execution.notice("The store keeps transactions, and this file has only balances.")
        rows = numbering.result().of_ids(panel.get_index("series"))
        incoming = align(
            store, panel, rows, max_gap=max_gap, relative=reading.relative, openings=reading.openings
        )
        return replace(incoming, bundle=reading.transactions and reading.transactions.in_memory())


def _numbering_of_store(store: BalanceStore) -> Numbering:
    """A numbering that gives each stored account its position, and new accounts those that follow."""
    numbering = Numbering()
    numbering.of_ids(store.ids)
    return numbering


def _without_carried_values(store: BalanceStore, panel: xr.DataArray, origin: Any) -> xr.DataArray:
    """The panel in memory, with NaN on each day for which the file has no row."""
    check_size(store, panel)
    values, origin = dask.compute(panel.data, origin)
    return panel.copy(
        deep=False, data=values if origin is None else np.where(origin == Origin.CARRIED, np.nan, values)
    )


def _balances_before(store: BalanceStore, ids: pd.Index, when: np.datetime64) -> np.ndarray:
    """The accounts' last stored balances before a day; 0 for those not yet open."""
    day = min(store.day_number(when), store.shape[1])
    if day < 1:
        return np.zeros(len(ids))
    last = store.values(slice(day - 1, day)).compute()[:, 0]
    rows = positions(store.ids, ids)
    known = rows[rows >= 0]
    unknown_that_day = np.sort(known[np.isnan(last[known])])
    if len(unknown_that_day):
        histories = store.values(slice(0, day))[unknown_that_day].compute()
        last[unknown_that_day] = pd.DataFrame(histories).ffill(axis=1).iloc[:, -1].fillna(0)
    return np.where(rows >= 0, last[rows], 0)
