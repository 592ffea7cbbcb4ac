"""A scratch matrix on disk, for rows that are read many times and need not fit in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from robustdask.store.places import is_remote

_SLAB_BYTES = 2**22


class ScratchMatrix:
    """A matrix in a file. It is read by copying and never mapped, so it adds nothing to resident memory."""

    def __init__(self, file: IO[bytes], width: int, dtype: Any) -> None:
        self._file, self.width, self.dtype = file, width, np.dtype(dtype)
        self._row_bytes, self._length = width * self.dtype.itemsize, 0

    def __len__(self) -> int:
        return self._length

    def write(self, start: int, rows: np.ndarray) -> None:
        """Write consecutive rows from position ``start``."""
        self._file.seek(start * self._row_bytes)
        self._file.write(np.ascontiguousarray(rows, self.dtype).data)
        self._length = max(self._length, start + len(rows))

    def append(self, rows: np.ndarray) -> None:
        """Write rows after the last."""
        self.write(self._length, rows)

    def slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """All rows in order, a few megabytes at a time, each slab with its positions."""
        size = max(_SLAB_BYTES // self._row_bytes, 1)
        for start in range(0, self._length, size):
            slab = np.empty((min(size, self._length - start), self.width), self.dtype)
            self._file.seek(start * self._row_bytes)
            self._file.readinto(slab.data)  # type: ignore[attr-defined]
            yield slice(start, start + len(slab)), slab


@contextmanager
def scratch_matrix(width: int, dtype: Any, folder: Path | None) -> Iterator[ScratchMatrix]:
    """Open an empty matrix in ``folder``, or in the temporary folder if that is None or remote.

    Its file has no name, so a process that is killed leaves nothing behind.
    """
    with tempfile.TemporaryFile(dir=None if is_remote(folder) else folder) as file:
        yield ScratchMatrix(file, width, dtype)
