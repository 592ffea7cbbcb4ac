"""Calling a function with each block of a run's accounts, so that a pass need not know where they are.

There are two readers with one interface, ``AccountBlock``. The first takes Dask arrays, so it serves any
panel. The second decodes a store's chunks itself, and only for the accounts and days that the pass asks for.
An update and a stored fit use that one, because few accounts have anything to report.

Days are counted from the run's first day.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import dask.array as da
import numpy as np

from robustdask import execution
from robustdask.execution.calls import map_calls
from robustdask.methods.block_tasks import block_tasks
from robustdask.methods.fitted_accounts import Arrays
from robustdask.store.arrays import Chunks
from robustdask.store.windows import CellArrays, StoreBlock

Result = TypeVar("Result")

# The most memory that the results of a pass may take before the caller has consumed them.
_MOST_RESULT_BYTES = 2**27


@dataclass(frozen=True)
class BlockRows:
    """Rows of a block with all that a detector needs for them. They may include some that are not wanted."""

    balance: np.ndarray  # (account, day)
    state: Arrays
    wanted: np.ndarray
    positions: np.ndarray  # of each account in the run

    def renumbered(self, parts: list[Arrays]) -> list[Arrays]:
        """Results for these rows, with their ``row`` counted from the run's first account."""
        return [part | {"row": self.positions[part["row"]]} for part in parts]


class AccountBlock(Protocol):
    """One block of accounts, as a pass sees it."""

    wanted: np.ndarray  # the accounts that the pass was asked to look at
    state: Arrays  # the fit, and whatever else is known of each account

    def balances(self, first_day: int) -> np.ndarray:
        """All the accounts' balances from a day on."""

    def rows(self, first_day: int, wanted: np.ndarray | None = None) -> BlockRows:
        """At least the ``wanted`` accounts, or all of them, from a day on."""


BlockFunction = Callable[[AccountBlock], Result]


@dataclass
class _ArrayBlock:
    start: int
    wanted: np.ndarray
    balance: np.ndarray
    state: Arrays
    first_day: int  # of ``balance``, and of the origins in ``state``

    def balances(self, first_day: int) -> np.ndarray:
        assert first_day >= self.first_day
        return self.balance[:, first_day - self.first_day :]

    def rows(self, first_day: int, wanted: np.ndarray | None = None) -> BlockRows:
        assert first_day == self.first_day
        count = len(self.balance)
        wanted = np.ones(count, bool) if wanted is None else wanted
        return BlockRows(self.balance, self.state, wanted, self.start + np.arange(count))


def map_array_blocks(
    function: BlockFunction[Result],
    balance: da.Array,
    state: Mapping[str, da.Array],
    *,
    first_day: int,
    wanted: np.ndarray,
    label: str,
    result_bytes: int,
) -> Iterator[Result]:
    """Apply a pass to each block of Dask arrays that has a ``wanted`` account, from ``first_day`` on."""
    tasks = block_tasks(partial(_on_array_block, function, first_day), balance, state, wanted)
    return execution.results_in_groups(tasks, label, result_bytes)


def _on_array_block(
    function: BlockFunction[Result],
    first_day: int,
    start: int,
    wanted: np.ndarray,
    balance: np.ndarray,
    state: Arrays,
) -> Result:
    return function(_ArrayBlock(start, wanted, balance, state, first_day))


@dataclass(frozen=True)
class StoredRun:
    """Where a task finds a run's days in a store with no journal, and the arrays of its fit."""

    cells: CellArrays
    days: range  # the store's numbers of the run's days
    fit_arrays: Mapping[str, Chunks]
    needs_origin: bool


class _StoredBlock:
    def __init__(self, run: StoredRun, rows: slice, wanted: np.ndarray, state: Arrays) -> None:
        self._run, self._block, self.wanted = run, StoreBlock(run.cells, rows), wanted
        self._positions = np.arange(rows.start, rows.stop)
        # A fit's arrays have one chunk for each of the store's blocks.
        number = rows.start // run.cells.balance.shape[0]
        self.state = state | {
            name: chunks.read((number, *[0] * (len(chunks.shape) - 1)))[: len(wanted)]
            for name, chunks in run.fit_arrays.items()
        }

    def balances(self, first_day: int) -> np.ndarray:
        return self._block.balance.read(self._store_days(first_day))

    def rows(self, first_day: int, wanted: np.ndarray | None = None) -> BlockRows:
        days, state, positions, rows = self._store_days(first_day), self.state, self._positions, None
        if wanted is not None:
            rows = np.flatnonzero(wanted)
            state, positions = {name: values[rows] for name, values in state.items()}, positions[rows]
        if self._run.needs_origin:
            state = state | {"origin": self._block.origins(days, rows)}
        return BlockRows(
            self._block.balance.read(days, rows), state, np.ones(len(positions), bool), positions
        )

    def _store_days(self, first_day: int) -> slice:
        return slice(self._run.days.start + first_day, self._run.days.stop)


def map_stored_blocks(
    function: BlockFunction[Result],
    run: StoredRun,
    state: Arrays,
    *,
    wanted: np.ndarray,
    label: str,
    result_bytes: int,
) -> Iterator[Result]:
    """Apply a pass to each block of a store that has a ``wanted`` account."""
    calls = [
        (rows, wanted[rows], {name: values[rows] for name, values in state.items()})
        for rows in run.cells.blocks(len(wanted))
        if wanted[rows].any()
    ]
    group_size = max(_MOST_RESULT_BYTES // max(result_bytes, 1), 1)
    for start in range(0, len(calls), group_size):
        yield from map_calls(
            partial(_on_stored_block, function, run), calls[start : start + group_size], label
        )


def _on_stored_block(
    function: BlockFunction[Result], run: StoredRun, rows: slice, wanted: np.ndarray, state: Arrays
) -> Result:
    return function(_StoredBlock(run, rows, wanted, state))
