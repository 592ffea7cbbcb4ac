"""A few accounts of a balance store, found and read without the others."""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import zarr

from robustdask.store import arrays, attributes, places, text_chunks
from robustdask.store.attributes import Attributes
from robustdask.store.balances import JOURNAL_COLUMNS, BalanceStore, apply_cells, check_not_replaced
from robustdask.store.panel import all_observed


@dataclass(frozen=True)
class Lookup:
    """Finds and reads accounts in a store. It caches the chunks of ids that it has read."""

    store: BalanceStore
    _chunks: dict[int, bytes | None] = field(default_factory=dict)
    _decoded_ids: dict[tuple[int, int], pa.Array] = field(default_factory=dict)

    def row_of(self, account: str) -> int | None:
        """An account's position, or None if the store lacks it.

        Ids are often sorted, so the chunk that would then hold it is searched first.
        """
        starts = range(0, self.store.shape[0], self._arrays["series"].chunks[0])
        likely_chunk = (
            bisect_right(
                starts, account, lo=1, key=lambda first: self._decode_ids(first, first + 1)[0].as_py()
            )
            - 1
        )
        wanted = pa.scalar(account, pa.large_string())
        for start in (starts[likely_chunk], *starts[:likely_chunk], *starts[likely_chunk + 1 :]):
            if self._may_hold(start, account):
                ids = self._decode_ids(start, min(start + starts.step, starts.stop))
                if (offset := pc.index(ids, wanted).as_py()) >= 0:
                    return start + offset
        return None

    def _may_hold(self, start: int, account: str) -> bool:
        """Whether the chunk at ``start`` may hold an id. Searching its bytes is far quicker than decoding."""
        return (chunk := self._chunk_bytes(start)) is None or account.encode() in chunk

    def _chunk_bytes(self, start: int) -> bytes | None:
        if start not in self._chunks:
            self._chunks[start] = arrays.read_chunk_bytes(self._arrays["series"], start)
        return self._chunks[start]

    def _decode_ids(self, start: int, stop: int) -> pa.Array:
        """The ids from ``start``, which is the first row of a chunk, up to ``stop``."""
        if (start, stop) not in self._decoded_ids:
            chunk = self._chunk_bytes(start)
            ids = None if chunk is None else text_chunks.decode(chunk, stop - start)
            if ids is None:
                ids = arrays.read_text_chunk(self._arrays["series"], start, stop)
            self._decoded_ids[start, stop] = ids
        return self._decoded_ids[start, stop]

    def cells(self, name: str, rows: slice, days: slice) -> np.ndarray:
        """A region of "balance" or "origin". It raises if the store has been replaced since it was opened."""
        if name not in self._arrays:
            return all_observed(self.cells("balance", rows, days))
        try:
            values = arrays.read(self._arrays[name], (rows, days))
        finally:
            check_not_replaced(str(self.store.path), self.store.header.revision)
        if self._journal is None:
            return values
        return apply_cells(values, rows, days, self._journal, JOURNAL_COLUMNS[name])

    def attributes(self, rows: slice) -> Attributes:
        """The attributes of some accounts."""
        name = self.store.header.attributes
        if name is None:
            return {}
        return attributes.read(
            places.current_folder(self.store.path), name, rows.stop - rows.start, rows.start
        )

    @cached_property
    def _arrays(self) -> dict[str, zarr.Array]:
        return {name: self.store.array(name) for name in ("series", *self.store.cell_arrays)}

    @cached_property
    def _journal(self) -> pd.DataFrame | None:
        return self.store.journal()
