"""Transactions that stand in two files, as when statements' periods overlap."""

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.closes.entries import day_numbers
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.spill import table_of


def find_repeats(entries: np.ndarray) -> tuple[np.ndarray, int]:
    """Which entries an earlier file also has, and how many are on a day that an earlier file has."""
    table, repeats = table_of(entries["origin"]), np.zeros(len(entries), bool)
    if table.min() == table.max():
        return repeats, 0
    numbers = day_numbers(entries)
    later = table > np.minimum.reduceat(table, np.flatnonzero(np.diff(numbers, prepend=-1)))[numbers]
    rows = np.flatnonzero(np.isin(numbers, numbers[later]))
    frame = pd.DataFrame({name: entries[name][rows] for name in ("amount", "value", "second", "kind")})
    frame["day"] = numbers[rows]
    # Two equal payments in one file are two payments, so the second matches only another file's second.
    frame["nth"] = frame.groupby([*frame.columns, table[rows]], dropna=False).cumcount()
    repeats[rows] = frame.duplicated()
    return repeats, int(later.sum())


def check_doubtful(doubtful: int, shared: int, first: str, report: Report) -> None:
    """Without a running balance, a row in two files may be one payment or two.

    If most of the ``shared`` rows, those on days that two files have, are such rows, the user must choose.
    """
    found = (
        f"{counted(doubtful, 'row')} with the same account, day and amount as a row in another file "
        f"(first: {first})"
    )
    if 2 * doubtful >= shared:
        raise InputError(
            f"The files seem to overlap: they have {found}. Give --overlaps drop to count them once, or "
            "--overlaps keep if they are separate transactions."
        )
    report.warn(Concern.OVERLAP, f"Kept {found}. If the files overlap, give --overlaps drop.")
