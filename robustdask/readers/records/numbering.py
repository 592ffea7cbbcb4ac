"""Number texts in order of first appearance, across any number of batches."""

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask.readers.cells import strings
from robustdask.readers.kernels import texts as kernels
from robustdask.store.ids import as_arrow, unchunked

# The kernels take 32-bit offsets, so an index of any size is numbered in parts.
_IDS_AT_ONCE = 2**16
_FEWEST_SLOTS = 2**10
# The share of the hash table's slots that may be filled. Beyond it, searches soon grow long.
_MAX_LOAD = 0.75


class Numbering:
    """A growing dictionary from texts to numbers. Arrow's own would have to be rebuilt for each batch."""

    def __init__(self) -> None:
        self.count = 0
        # These are the arrays of ``kernels.number_texts``: a hash table, and the known texts end to end.
        self._slots = np.zeros(1, np.int64)
        self._ends = np.zeros(1, np.int64)
        self._known = np.empty(0, np.uint8)

    def codes(self, texts: pa.Array) -> np.ndarray:
        """Each text's number. A text that is new gets the next one."""
        offsets, data = strings.buffers(texts)
        codes, done = np.empty(len(texts), np.int32), 0
        kernels.hash_texts(offsets, data, codes)
        while True:
            self.count, n_numbered = kernels.number_texts(
                offsets[done:], data, codes[done:], self._slots, self._ends, self._known, self.count
            )
            done += n_numbered
            if done == len(codes):
                return codes
            self._reserve(self.count + 1, int(self._ends[self.count] + offsets[done + 1] - offsets[done]))

    def of_ids(self, ids: pd.Index) -> np.ndarray:
        """Each id's number, as ``codes`` gives it, for a pandas index of any size."""
        texts = as_arrow(ids)
        self._reserve(len(ids), 0 if self.count else texts.nbytes)
        parts = (unchunked(texts[start : start + _IDS_AT_ONCE]) for start in range(0, len(ids), _IDS_AT_ONCE))
        return np.concatenate([self.codes(part.cast(pa.string())) for part in parts])

    def _reserve(self, count: int, size: int) -> None:
        """Make room for ``count`` texts of ``size`` bytes in all. An array that grows at least doubles."""
        if count >= len(self._ends):
            n_slots = max(1 << int(count / _MAX_LOAD).bit_length(), _FEWEST_SLOTS)
            old_slots, self._slots = self._slots, np.zeros(n_slots, np.int64)
            kernels.rehash(old_slots, self._slots)
            self._ends = _with_room(self._ends[: self.count + 1], int(n_slots * _MAX_LOAD) + 1)
        if size > len(self._known):
            self._known = _with_room(self._known[: self._ends[self.count]], 2 * size)

    def texts(self) -> pa.Array:
        """All the texts, by number."""
        ends = self._ends[: self.count + 1]
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(self._known[: ends[-1]])]
        return pa.Array.from_buffers(pa.large_string(), self.count, buffers)


def _with_room(values: np.ndarray, length: int) -> np.ndarray:
    """A longer array that starts with ``values``. The rest is not touched, so it takes no memory yet."""
    longer = np.empty(length, values.dtype)
    longer[: len(values)] = values
    return longer
