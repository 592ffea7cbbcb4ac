"""The fixed-size records that rows become. Each is a whole number of 8-byte words."""

import numpy as np

_LINE_BITS = 40
_KEY = [("account", "i4"), ("day", "i4"), ("origin", "i8")]

# A transaction, or a balance at a time of day.
# ``kind`` numbers its type; kernels.reading_ledger has the roles.
ENTRY = np.dtype([*_KEY, ("value", "f8"), ("amount", "f8"), ("second", "f8"), ("kind", "i4"), ("role", "i4")])


ONE_DAY = np.zeros(1, np.int32)


def closes(width: int = 1) -> np.dtype:
    """An account's closing balances on ``width`` days, which lie at fixed offsets from ``day``."""
    return np.dtype([*_KEY, ("value", "f8", (width,))])


def origin(table: int, lines: np.ndarray) -> np.ndarray:
    """Where rows came from, as one number each."""
    return lines + (table << _LINE_BITS)


def table_of(origins: np.ndarray) -> np.ndarray:
    """The number of the table that each row came from."""
    return origins >> _LINE_BITS


def line_of(one: int) -> int:
    """The line that a row came from."""
    return int(one) & (2**_LINE_BITS - 1)


def words(records: np.ndarray) -> np.ndarray:
    """Records as rows of int64, so that one compiled kernel serves records of any size."""
    return records.view(np.int64).reshape(len(records), records.dtype.itemsize // 8)
