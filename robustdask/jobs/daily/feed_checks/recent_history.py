"""The store's recent days beside a file's, for some of the accounts, and the limits that the checks share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import dask
import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.store.balances import BalanceStore
from robustdask.store.incoming import Incoming
from robustdask.store.schema import Origin
from robustdask.store.windows import CellArrays, StoreBlock

# Five of each weekday, and a month's end.
RECENT_DAYS = 36
# Balances are compared on this many chunks of accounts, spread from the first to the last.
_SAMPLED_BLOCKS = 12
# Fewer accounts than this with one symptom are for the detector to report.
FEWEST_ACCOUNTS = 3
# A symptom is the feed's if this share of the accounts has it, and this many times as many as on any
# recent day.
SYMPTOM_SHARE, EXCESS_OVER_RECENT = 0.1, 3
# Where the evidence from one account is weaker, a symptom needs this share.
WEAK_SYMPTOM_SHARE = 0.5
# Real accounts move in bursts, so a small bank has days with no move by chance. Chance does not explain one
# if its weekday usually has this many moves.
BUSY_DAY_MOVES = 20
# Nor does it if no recent working day had fewer than this many.
_QUIETEST_DAY_MOVES = 5


@dataclass(frozen=True)
class FeedSample:
    """Some accounts: their recent days in the store, and then the file's days."""

    rows: np.ndarray
    balance: np.ndarray  # (account, recent day)
    had_row: np.ndarray
    stated: np.ndarray  # (account, day of the file); NaN where no row came, or where it holds amounts
    amounts: np.ndarray  # the same for the accounts whose rows hold amounts
    has_row: np.ndarray
    awaited: np.ndarray  # for each day of the file, whether the store has had no rows for it yet
    gap: int  # days between the last recent day and the file's first

    @cached_property
    def previous(self) -> np.ndarray:
        """The balance before each of the file's days."""
        joined = np.column_stack([self.balance[:, -1], self.stated[:, :-1]])
        return joined if joined.shape[1] == 1 else pd.DataFrame(joined.T).ffill().to_numpy().T

    @cached_property
    def moves(self) -> np.ndarray:
        """How many balances changed on each recent day but the first."""
        return (np.abs(np.diff(self.balance, axis=1)) > 0).sum(axis=0)

    def same_weekday(self, recent: np.ndarray, day: int) -> np.ndarray:
        """The last axis of ``recent``, latest first, on the weekday of one of the file's days."""
        return recent[..., ::-1][..., (6 - day - self.gap) % 7 :: 7]

    def expects_moves(self, day: int) -> bool:
        """Whether a day with no move at all would be out of character. One recent holiday is allowed for."""
        usual = [np.sort(self.same_weekday(self.moves, day + later)) for later in range(7)]
        if len(usual[0]) < 2 or not np.median(usual[0]):
            return False
        working_days = np.sort(np.concatenate([moves for moves in usual if moves.size and np.median(moves)]))
        return bool(usual[0][1] >= BUSY_DAY_MOVES or working_days[1] >= _QUIETEST_DAY_MOVES)


def take_sample(store: BalanceStore, incoming: Incoming) -> FeedSample:
    """Read the recent days of some chunks of accounts."""
    source, stop = CellArrays.of(store), min(incoming.start, store.shape[1])
    blocks, first = source.blocks(store.shape[0]), max(stop - RECENT_DAYS, 0)
    blocks = [
        blocks[number]
        for number in np.unique(np.linspace(0, len(blocks) - 1, _SAMPLED_BLOCKS).round().astype(int))
    ]
    read = dask.delayed(partial(_read_recent, source, slice(first, min(incoming.stop, store.shape[1]))))
    parts = execution.compute([read(rows) for rows in blocks], "Checking the feed")
    rows = np.concatenate([np.arange(block.start, block.stop) for block in blocks])
    values = incoming.values[rows]
    balance, had_row = (np.concatenate(part) for part in zip(*parts, strict=True))
    stated = np.where(incoming.summed[rows, None], np.nan, values)
    amounts = np.where(incoming.summed[rows, None], values, np.nan)
    awaited = np.arange(incoming.start, incoming.stop) >= store.header.ingested_days
    awaited[: had_row.shape[1] - (stop - first)] &= ~had_row[:, stop - first :].any(axis=0)
    recent = slice(stop - first)
    return FeedSample(
        rows,
        balance[:, recent],
        had_row[:, recent],
        stated,
        amounts,
        ~np.isnan(values),
        awaited,
        incoming.start - stop,
    )


def _read_recent(source: CellArrays, days: slice, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    cells = StoreBlock(source, rows).read(days)
    return cells.balance, (cells.origin == Origin.OBSERVED) | (cells.origin == Origin.SUMMED)


def new_days(
    store: BalanceStore, incoming: Incoming, sample: FeedSample
) -> Iterator[tuple[int, np.datetime64]]:
    """The position and date of each of the file's days that has rows and is new, or comes late."""
    for number in incoming.days_with_rows:
        if sample.awaited[number - incoming.start]:
            yield int(number) - incoming.start, store.first_day + number
