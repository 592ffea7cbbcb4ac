"""New balances, checked and laid out in a store's order of accounts."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from robustdask.errors import InputError
from robustdask.phrases import counted, quoted
from robustdask.store.attributes import Attributes, attributes_of
from robustdask.store.balances import BalanceStore
from robustdask.store.merging import LEDGER_DECIMALS
from robustdask.store.transactions import Bundle

# New balances are held in memory: this many cells take 512 MB.
MOST_CELLS = 2**26


@dataclass(frozen=True)
class Incoming:
    """What a file has for the store's accounts and then for ``new_ids``, from the day number ``start``."""

    values: np.ndarray  # (account, day); NaN where no row came
    summed: np.ndarray  # for each account, whether its values are the days' amounts and not balances
    start: int
    new_ids: pd.Index
    reordered: bool
    openings: np.ndarray | None  # only for a ledger: the balance that it implies before each account's rows
    attributes: Attributes = field(default_factory=dict)  # empty text where none came
    bundle: Bundle | None = None  # a ledger's transactions, if the store keeps them

    @property
    def stop(self) -> int:
        """The number of the day after the last."""
        return self.start + self.values.shape[1]

    @property
    def days_with_rows(self) -> np.ndarray:
        """The numbers of the days on which any account has a row."""
        return self.start + np.flatnonzero(~np.isnan(self.values).all(axis=0))


def align(
    store: BalanceStore,
    panel: xr.DataArray,
    rows: np.ndarray,
    *,
    max_gap: int,
    relative: np.ndarray | None = None,
    openings: np.ndarray | None = None,
) -> Incoming:
    """Match a panel, in which NaN means no row, to the store by id and date.

    ``rows`` has each account's position in the store. New ones follow the stored ones, in the panel's order.
    The accounts that are ``relative`` have running sums of amounts from 0. More than ``max_gap`` days from
    one new day to the next is taken for a mistyped date.
    """
    stored_ids, ids = store.ids, panel.get_index("series")
    start = _first_day_number(store, panel)
    is_new = rows >= len(stored_ids)
    reordered, new_ids = bool((np.diff(rows[~is_new]) < 0).any()), ids[is_new]

    def placed(values: np.ndarray, blank: float | str) -> np.ndarray:
        result = np.full((len(stored_ids) + len(new_ids), *values.shape[1:]), blank, values.dtype)
        result[rows] = values
        return result

    values = placed(panel.values, np.nan)
    summed = placed(np.zeros(len(ids), bool) if relative is None else relative, False)
    for row, day in np.argwhere(np.isinf(values))[:1]:
        account = quoted(stored_ids.append(new_ids)[row])
        raise InputError(f"The balance of account {account} on {store.first_day + start + day} is infinite.")
    if summed.any():
        values[summed] = _amounts(values[summed])
    openings = None if openings is None else placed(openings, np.nan)
    # One day's file cannot show that a column is an attribute, so it updates only those that the store has.
    attributes = {
        name: placed(column, "") for name, column in attributes_of(panel).items() if name in store.attributes
    }
    incoming = Incoming(values, summed, start, new_ids, reordered, openings, attributes)
    _check_gaps(store, incoming, max_gap)
    return incoming


def _amounts(sums: np.ndarray) -> np.ndarray:
    """Each day's amounts, from their running sums."""
    amounts, total = np.empty_like(sums), np.zeros(len(sums))
    for day, column in enumerate(sums.T):
        amounts[:, day] = (column - total).round(LEDGER_DECIMALS)
        total = np.where(np.isnan(column), total, column)
    return amounts


def _first_day_number(store: BalanceStore, panel: xr.DataArray) -> int:
    first_day = panel["day"].values[0].astype("datetime64[D]")
    start = store.day_number(first_day)
    if start < 0:
        raise InputError(
            f"The new balances start on {first_day}, before the store's first day, {store.first_day}."
        )
    return start


def check_size(store: BalanceStore, panel: xr.DataArray) -> None:
    """Refuse, before it is computed, a panel that would not fit in memory once it is aligned."""
    most = max(MOST_CELLS // max(store.shape[0], panel.shape[0]), 1)
    if panel.shape[1] > most:
        raise InputError(
            f"One update of this store takes at most {counted(most, 'day')}, not {panel.shape[1]:,}."
        )


def _check_gaps(store: BalanceStore, incoming: Incoming, max_gap: int) -> None:
    days = incoming.days_with_rows
    steps = np.r_[store.shape[1] - 1, days[days >= store.shape[1]], incoming.stop - 1]
    for step in np.flatnonzero(np.diff(steps) > max_gap)[:1]:
        before, after = store.first_day + steps[step : step + 2]
        raise InputError(
            f"The balances jump from {before} to {after}. Is the date right? If it is, allow the gap with "
            f"--max-gap {steps[step + 1] - steps[step]} (max_gap=)."
        )
