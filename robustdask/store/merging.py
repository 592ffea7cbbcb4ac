"""What new rows do to stored balances. This is the one rule for new days, late files and corrections.

A day's balance is what a file stated, or the day before plus a ledger's amounts, or else the day before.
The store records which of these holds for each cell. So the result depends on what has arrived, and never
on the order in which it did.
"""

from dataclasses import dataclass

import numpy as np

from robustdask.store.schema import Origin

# More than any currency has, and few enough to remove the rounding of a sum.
LEDGER_DECIMALS = 6


@dataclass(frozen=True)
class Cells:
    """Balances and their origins, over (account, day)."""

    balance: np.ndarray
    origin: np.ndarray

    def __getitem__(self, part: tuple[slice, slice]) -> "Cells":
        return Cells(self.balance[part], self.origin[part])

    @classmethod
    def without_rows(cls, shape: tuple[int, int]) -> "Cells":
        """Cells for which nothing has come yet."""
        return cls(np.full(shape, np.nan), np.full(shape, Origin.CARRIED, np.uint8))


@dataclass(frozen=True)
class Merged:
    """The new cells, and where a given value disagrees with what was stored."""

    cells: Cells
    disagrees: np.ndarray


def merge(
    stored: Cells, incoming: np.ndarray, summed: np.ndarray, day_before: np.ndarray, last_known: np.ndarray
) -> Merged:
    """Apply ``incoming`` (account, day), in which NaN means no row, to cells of the same shape.

    For the accounts that are ``summed`` it holds each day's amounts, and for the others balances.
    ``day_before`` is each account's balance on the day before the first column. ``last_known`` is the last
    one that is not NaN, or 0: amounts are added to that. Amounts never override a stated balance.
    """
    new = Cells(stored.balance.copy(), stored.origin.copy())
    disagrees = np.zeros(incoming.shape, bool)
    previous, old_base, base = day_before, last_known, last_known
    for day in range(incoming.shape[1]):
        old, origin, arrived = stored.balance[:, day], stored.origin[:, day], incoming[:, day]
        has_row, stated = ~np.isnan(arrived), origin == Origin.OBSERVED
        # A zero outside an account's life is the padding that ingest left out.
        has_balance = has_row & ~summed & ~((arrived == 0) & (origin == Origin.UNKNOWN))
        has_amounts = has_row & summed
        value = np.where(origin == Origin.CARRIED, previous, old)
        is_resummed = (origin == Origin.SUMMED) & (base != old_base)
        if has_amounts.any() or is_resummed.any():
            stored_amounts = old - old_base
            amounts = np.where(has_amounts, arrived, stored_amounts)
            disagrees[:, day] = has_amounts & ~_same_money(
                arrived, np.where(stated, old - base, stored_amounts), old
            )
            is_resummed |= has_amounts & ~stated & (disagrees[:, day] | (origin != Origin.SUMMED))
            value = np.where(is_resummed, (base + amounts).round(LEDGER_DECIMALS), value)
            new.origin[has_amounts & ~stated, day] = Origin.SUMMED
        disagrees[:, day] |= has_balance & (arrived != old)
        new.balance[:, day] = previous = np.where(has_balance, arrived, value)
        new.origin[has_balance, day] = Origin.OBSERVED
        old_base, base = np.where(np.isnan(old), old_base, old), np.where(np.isnan(previous), base, previous)
    return Merged(new, disagrees)


def _same_money(first: np.ndarray, second: np.ndarray, balance: np.ndarray) -> np.ndarray:
    """Whether two amounts agree, allowing for the digits lost in taking one from two large balances."""
    return np.abs(first - second) <= 10.0**-LEDGER_DECIMALS + 4 * np.spacing(np.abs(balance))
