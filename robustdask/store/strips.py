"""One block's row of chunks in an array over accounts and days, for a task that needs a small part of it.

A morning touches every chunk of the last days, and uses only some days or some accounts of each. So no chunk
is copied whole, and one that all accounts need is decoded once.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from robustdask.store import direct
from robustdask.store.arrays import Chunks

# Takes a function that writes a chunk, and arranges for it to be called.
SubmitWrite = Callable[[Callable[[], None]], object]

# Each write that waits holds a chunk in memory.
_WRITING_THREADS, _MOST_WAITING = 4, 8


@contextmanager
def background_writes() -> Iterator[SubmitWrite]:
    """Make writes on other threads, so that this one need not wait for each sync.

    All of them have ended when the context does.
    """
    waiting: deque[Future[None]] = deque()

    def submit(write: Callable[[], None]) -> None:
        if len(waiting) == _MOST_WAITING:
            waiting.popleft().result()
        waiting.append(pool.submit(write))

    with ThreadPoolExecutor(_WRITING_THREADS) as pool:
        yield submit
    for future in waiting:
        future.result()


class Strip:
    """The chunks that hold ``rows``, which begin a chunk. Only the first ``stored_days`` have files."""

    def __init__(self, chunks: Chunks, rows: slice, stored_days: int) -> None:
        self._chunks, self._stored_days = chunks, stored_days
        self._block, self._count = rows.start // chunks.shape[0], rows.stop - rows.start
        self._decoded: dict[int, np.ndarray] = {}

    def read(self, days: slice, accounts: np.ndarray | None = None) -> np.ndarray:
        """Some days of all the accounts, or of those at some positions in the block."""
        count = self._count if accounts is None else len(accounts)
        values = np.empty((count, days.stop - days.start), self._chunks.dtype)
        # Decoding each chunk into the same buffer keeps that in the processor's cache.
        buffer = np.empty(self._chunks.shape, self._chunks.dtype)
        for number, in_chunk, in_values in self._overlaps(days) if count else ():
            if accounts is None:
                values[:, in_values] = self._cached(number)[:count, in_chunk]
            else:
                chunk = self._decoded[number] if number in self._decoded else self._decode(number, buffer)
                values[:, in_values] = chunk.take(accounts, 0)[:, in_chunk]
        return values

    def write(self, days: slice, values: np.ndarray, submit: SubmitWrite) -> None:
        """Store some days of all the accounts. Each chunk that they meet is replaced in one step."""
        for number, in_chunk, in_values in self._overlaps(days):
            chunk = self._cached(number)
            chunk[: len(values), in_chunk] = values[:, in_values]
            submit(self._chunks.prepare_write((self._block, number), chunk))

    def _cached(self, number: int) -> np.ndarray:
        if number not in self._decoded:
            self._decoded[number] = self._decode(number, None)
        return self._decoded[number]

    def _decode(self, number: int, buffer: np.ndarray | None) -> np.ndarray:
        if number * self._chunks.shape[1] < self._stored_days:
            return self._chunks.read((self._block, number), buffer)
        return np.full(self._chunks.shape, self._chunks.array.fill_value, self._chunks.dtype)

    def _overlaps(self, days: slice) -> Iterator[tuple[int, slice, slice]]:
        """For each chunk that ``days`` meet: its number, and the overlap as a part of it and of the days."""
        for index, in_chunk, in_days in direct.overlaps(
            self._chunks.shape[1:], (range(days.start, days.stop),)
        ):
            yield index[0], in_chunk[0], in_days[0]
