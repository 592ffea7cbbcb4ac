"""The accounts' attributes as further columns of events and alerts."""

import pandas as pd

from robustdask.errors import StoreError
from robustdask.store.attributes import joined
from robustdask.store.runs import RunStore


def with_stored_attributes(table: pd.DataFrame, store: RunStore) -> pd.DataFrame:
    """A table with a column ``series``, and the attributes that the run's store now has for each account."""
    try:
        balances = store.open_source(any_revision=True)
    except StoreError:  # Events and alerts can be read without the store.
        return table
    return joined(table, balances.ids, balances.attributes) if balances.attributes else table
