"""A ledger's booked rows, with their signs and their text, as a bundle of kept transactions."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from robustdask.readers.records.collection import Collection
from robustdask.readers.records.details import ORIGIN
from robustdask.readers.spill import line_of, table_of
from robustdask.store.transactions import Bundle, BundleWriter


class Keeper:
    """Called with the booked entries of some accounts at a time, in order of account and day."""

    def __init__(self, collection: Collection, folder: Path) -> None:
        self._collection, self._writer = collection, BundleWriter(folder)
        self._ids = collection.accounts.texts()
        self._names = pa.array([table.name for table in collection.tables], pa.string())

    def __call__(self, booked: np.ndarray) -> None:
        if not len(booked):
            return
        origins, accounts = booked["origin"].copy(), booked["account"].copy()
        columns = {
            "series": self._ids.take(accounts).cast(pa.string()),
            "day": pa.array(booked["day"].copy(), pa.date32()),
            "amount": booked["amount"] + 0.0,
            "balance": booked["value"].copy(),
            "file": self._names.take(table_of(origins)),
            "line": line_of(origins),
        }
        details = self._collection.details.read(range(accounts[0], accounts[-1] + 1))
        if len(details):
            known = details[ORIGIN].to_numpy()
            order, asked = np.argsort(known), np.argsort(origins)  # A search in order stays in the cache.
            rows = np.empty(len(origins), np.intp)
            rows[asked] = order[np.minimum(np.searchsorted(known[order], origins[asked]), len(order) - 1)]
            # A file with no columns of text may be read together with one that has some.
            details = (
                details.drop_columns([ORIGIN])
                .combine_chunks()
                .take(pa.array(rows, mask=known[rows] != origins))
            )
            columns |= dict(zip(details.column_names, details.columns, strict=True))
        self._writer.write(int(accounts[0]), pa.table(columns), np.flatnonzero(np.diff(accounts, prepend=-1)))

    def finish(self) -> Bundle | None:
        """The bundle, or None if no row was a transaction."""
        return self._writer.finish()
