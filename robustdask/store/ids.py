"""Finding accounts among millions by their ids. Arrow does this without making Python strings."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def as_arrow(ids: pd.Index | pd.Series) -> Any:
    """Ids as an Arrow array, which may be in chunks."""
    return pa.array(ids.array, pa.large_string())


def positions(known: pd.Index, sought: pd.Index | pd.Series) -> np.ndarray:
    """The position of each ``sought`` id among the ``known``, or -1."""
    haystack, needles = as_arrow(known), as_arrow(sought)
    if len(needles) * 2 > len(haystack):
        return _index_in(needles, haystack)
    # Looking the many up among the few is far quicker than the other way round.
    rows = np.flatnonzero(pc.is_in(haystack, needles))
    return np.append(rows, -1)[_index_in(needles, haystack.take(rows))]


def _index_in(wanted: Any, known: Any) -> np.ndarray:
    return np.asarray(pc.index_in(wanted, known).fill_null(-1), np.int64)


def unchunked(ids: Any) -> pa.Array:
    """A result of ``as_arrow``, or a slice of one, without chunks."""
    return ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids


def join_as_bytes(ids: pd.Index, separator: str) -> pa.Buffer:
    """The same bytes as ``separator.join(ids).encode()``."""
    as_list = pa.LargeListArray.from_arrays([0, len(ids)], unchunked(as_arrow(ids)))
    return pc.binary_join(as_list, pa.scalar(separator, pa.large_string()))[0].as_buffer()
