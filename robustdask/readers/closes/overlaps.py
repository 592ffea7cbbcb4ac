"""Transactions that stand in two files, as when statements' periods overlap."""

import numpy as np
import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.closes.entries import account_day_numbers
from robustdask.readers.ingest_report import Concern, Report
from robustdask.readers.kernels.ledger import WITH_OPENING
from robustdask.readers.spill import table_number_of


def drop_repeats(entries: np.ndarray, choice: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Drop the entries that an earlier file also has, as far as ``choice``, the ``overlaps`` option, allows.

    Returns the entries that stay, the locations of the dropped ones, the locations of the doubtful ones that
    stay for want of a choice, and how many entries are on a day that an earlier file has.
    """
    locations = entries["location"].copy()
    if table_number_of(locations.min()) == table_number_of(locations.max()):
        return entries, locations[:0], locations[:0], 0
    is_repeat, n_shared = _find_repeats(entries)
    # A repeat with the same running balance is surely the same transaction. Without one, the user decides.
    has_balance = ~np.isnan(entries["value"]) & (entries["role"] != WITH_OPENING)
    is_dropped = is_repeat & (choice != "keep") & (has_balance | (choice == "drop"))
    is_doubtful = is_repeat & ~is_dropped & (choice is None)
    remaining = entries[~is_dropped] if is_dropped.any() else entries
    return remaining, locations[is_dropped], locations[is_doubtful], n_shared


def _find_repeats(entries: np.ndarray) -> tuple[np.ndarray, int]:
    """Which entries an earlier file also has, and how many entries are on a day that an earlier file has."""
    table, repeats = table_number_of(entries["location"]), np.zeros(len(entries), bool)
    numbers = account_day_numbers(entries)
    is_later_file = table > np.minimum.reduceat(table, np.flatnonzero(np.diff(numbers, prepend=-1)))[numbers]
    rows = np.flatnonzero(np.isin(numbers, numbers[is_later_file]))
    frame = pd.DataFrame({name: entries[name][rows] for name in ("amount", "value", "second", "kind")})
    frame["day"] = numbers[rows]
    # Two equal payments in one file are two payments, so the second matches only another file's second.
    frame["nth"] = frame.groupby([*frame.columns, table[rows]], dropna=False).cumcount()
    repeats[rows] = frame.duplicated()
    return repeats, int(is_later_file.sum())


def check_doubtful(n_doubtful: int, n_shared: int, first_place: str, report: Report) -> None:
    """Warn of rows that stand in two files without a running balance. Each may be one payment or two.

    ``n_shared`` rows are on days that two files have. If most of them are doubtful, the user must choose.
    """
    finding = (
        f"{counted(n_doubtful, 'row')} with the same account, day and amount as a row in another file "
        f"(first: {first_place})"
    )
    if 2 * n_doubtful >= n_shared:
        raise InputError(
            f"The files seem to overlap: they have {finding}. Give --overlaps drop to count them once, or "
            "--overlaps keep if they are separate transactions."
        )
    report.warn(Concern.OVERLAP, f"Kept {finding}. If the files overlap, give --overlaps drop.")
