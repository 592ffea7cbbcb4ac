"""The accounts' attributes as further columns of events and alerts."""

import pandas as pd

from robustdask.errors import StoreError
from robustdask.store.attributes import Attributes, join_attributes
from robustdask.store.runs import RunStore

_LAST_READ: dict[tuple[str, str, str], tuple[pd.Index, Attributes]] = {}


def with_stored_attributes(table: pd.DataFrame, store: RunStore) -> pd.DataFrame:
    """A table with a column ``series``, and the attributes that the run's store now has for each account."""
    try:
        balances = store.open_source(any_revision=True)
    except StoreError:  # Events and alerts can be read without the store.
        return table
    if balances.header.attributes is None:
        return table
    # An update asks for several tables in a row, and must not read a million ids for each.
    key = (str(balances.path), balances.header.attributes, balances.header.revision)
    ids_and_attributes = _LAST_READ.get(key) or (balances.ids, balances.attributes)
    _LAST_READ.clear()
    _LAST_READ[key] = ids_and_attributes
    return join_attributes(table, *ids_and_attributes)
