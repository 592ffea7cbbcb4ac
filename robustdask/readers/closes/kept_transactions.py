"""Write a ledger's booked rows, with their signs and their text, for a store that keeps transactions."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from robustdask.readers.records.collection import Collection
from robustdask.readers.records.details import LOCATION
from robustdask.readers.spill import line_number_of, table_number_of
from robustdask.store.transactions import Bundle, BundleWriter


class TransactionWriter:
    """Writes a bundle of transactions. It is called with the booked entries of some accounts at a time.

    The entries are in order of account and day. Their text is joined to them by their location.
    """

    def __init__(self, collection: Collection, folder: Path) -> None:
        self._collection, self._writer = collection, BundleWriter(folder)
        self._ids = collection.accounts.texts()
        self._names = pa.array([table.name for table in collection.tables], pa.string())

    def __call__(self, booked: np.ndarray) -> None:
        if not len(booked):
            return
        locations, accounts = booked["location"].copy(), booked["account"].copy()
        columns = {
            "series": self._ids.take(accounts).cast(pa.string()),
            "day": pa.array(booked["day"].copy(), pa.date32()),
            "amount": booked["amount"] + 0.0,  # Adding zero turns -0.0 into 0.0.
            "balance": booked["value"].copy(),
            "file": self._names.take(table_number_of(locations)),
            "line": line_number_of(locations),
        }
        details = self._collection.details.read(range(accounts[0], accounts[-1] + 1))
        if len(details):
            detail_locations = details[LOCATION].to_numpy()
            # The locations are looked up in sorted order, because such a search stays in the processor's
            # cache.
            detail_order = np.argsort(detail_locations)
            entry_order = np.argsort(locations)
            rows = np.empty(len(locations), np.intp)
            rows[entry_order] = detail_order[
                np.minimum(
                    np.searchsorted(detail_locations[detail_order], locations[entry_order]),
                    len(detail_order) - 1,
                )
            ]
            # A file with no columns of text may be read together with one that has some.
            details = (
                details.drop_columns([LOCATION])
                .combine_chunks()
                .take(pa.array(rows, mask=detail_locations[rows] != locations))
            )
            columns |= dict(zip(details.column_names, details.columns, strict=True))
        self._writer.write(int(accounts[0]), pa.table(columns), np.flatnonzero(np.diff(accounts, prepend=-1)))

    def finish(self) -> Bundle | None:
        """The bundle, or None if no row was a transaction."""
        return self._writer.finish()
