"""Number texts in order of first appearance, across any number of batches."""

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask.readers.cells import strings
from robustdask.readers.kernels import placing
from robustdask.store.ids import as_arrow, unchunked

# Room is made for every text of a batch to be new, so small batches keep the table from growing in vain.
_IDS_AT_ONCE = 2**16


class Numbering:
    """A growing dictionary from texts to numbers. Arrow's own would have to be rebuilt for each batch."""

    def __init__(self) -> None:
        self.count = 0
        # These are the arrays of ``placing.number_texts``: a hash table, and the known texts end to end.
        self._slots = np.full(2, -1, np.int64)
        self._ends = np.zeros(1, np.int64)
        self._known = np.empty(0, np.uint8)

    def codes(self, texts: pa.Array) -> np.ndarray:
        """Each text's number. A text that is new gets the next one."""
        offsets, data = strings.buffers(texts)
        data.flags.writeable = False  # numba compiles a kernel again for an array that differs in this.
        codes = np.empty(len(texts), np.int32)
        placing.hash_texts(offsets, data, codes)
        self._reserve(self.count + len(texts), int(self._ends[self.count]) + len(data))
        self.count = placing.number_texts(
            offsets, data, codes, self._slots, self._ends, self._known, self.count
        )
        return codes

    def of_ids(self, ids: pd.Index) -> np.ndarray:
        """Each id's number, as ``codes`` gives it, for a pandas index of any size."""
        texts = as_arrow(ids)
        self._reserve(len(ids) + _IDS_AT_ONCE, texts.nbytes)
        parts = (unchunked(texts[start : start + _IDS_AT_ONCE]) for start in range(0, len(ids), _IDS_AT_ONCE))
        return np.concatenate([self.codes(part.cast(pa.string())) for part in parts])

    def _reserve(self, count: int, size: int) -> None:
        """Make room for ``count`` texts of ``size`` bytes in all, keeping the hash table at most two thirds
        full.
        """
        if 3 * count > 2 * len(self._slots):
            old = self._slots
            self._slots = np.full(1 << (3 * count // 2).bit_length(), -1, np.int64)
            placing.rehash(old, self._slots)
        if count >= len(self._ends):
            self._ends = np.concatenate([self._ends, np.empty(count + 1, np.int64)])
        if size > len(self._known):
            self._known = np.concatenate([self._known, np.empty(size, np.uint8)])

    def texts(self) -> pa.Array:
        """All the texts, by number."""
        ends = self._ends[: self.count + 1]
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(self._known[: ends[-1]])]
        return pa.Array.from_buffers(pa.large_string(), self.count, buffers)
