"""A run's accounts, one or a block at a time, at a cost that does not grow with their number."""

from functools import cached_property

import numpy as np
import pandas as pd

from robustdask.jobs.runs.run import Run, fitted_by_position, fitted_of
from robustdask.store import places, transactions
from robustdask.store.attributes import Attributes, attributes_of
from robustdask.store.lookup import Lookup


class AccountReader:
    """Reads accounts from a run's store, or from the balances of a run in memory.

    A *row* is an account's position, and day 0 is the run's first day.
    """

    def __init__(self, run: Run) -> None:
        self._lookup: Lookup | None = None
        if run.path is None:
            self.fitted = fitted_of(run)
        else:
            self.fitted, balances = fitted_by_position(run)
            self._lookup = Lookup(balances)
        self.days: np.ndarray = self.fitted.panel["day"].values

    def row_of(self, account: str) -> int | None:
        """An account's position, or None if the run lacks it."""
        if self._lookup is None:
            return next(map(int, np.flatnonzero(self.fitted.panel.get_index("series") == account)), None)
        row = self._lookup.row_of(account)
        return row if row is not None and row < len(self.fitted.panel) else None

    def block_around(self, row: int) -> slice:
        """The rows of the block that holds ``row``. A short last block is filled up from the one before."""
        size = self.fitted.fit.plan.block_size
        stop = min((row // size + 1) * size, len(self.fitted.panel))
        return slice(max(stop - size, 0), stop)

    def cells(self, name: str, rows: slice, days: slice) -> np.ndarray:
        """The values of "balance" or "origin" for some rows and days."""
        if self._lookup is None:
            lazy = self.fitted.panel.data if name == "balance" else self.fitted.origins_from(0)
            return np.asarray(lazy[rows, days])
        first = self._lookup.store.day_number(self.days[0])
        return self._lookup.cells(name, rows, slice(first + days.start, first + days.stop))

    def attributes(self, rows: slice) -> Attributes:
        """The attributes of some accounts."""
        if self._lookup is None:
            return {name: values[rows] for name, values in self.all_ids_and_attributes[1].items()}
        return self._lookup.attributes(rows)

    @cached_property
    def all_ids_and_attributes(self) -> tuple[pd.Index, Attributes]:
        """The ids and attributes of all accounts. No other member reads them all."""
        if self._lookup is None:
            return self.fitted.panel.get_index("series"), attributes_of(self.fitted.panel)
        return self._lookup.store.ids, self._lookup.store.attributes

    def transactions(self, account: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame | None:
        """An account's transactions on some days, or None if none are kept."""
        if self._lookup is None or (bundles := self._lookup.store.header.transactions) is None:
            return None
        place = places.current_folder(self._lookup.store.path)
        return transactions.fetch(place, bundles, account, first.date(), last.date())[0]
