"""A short cut for reading from local disk: the calling thread decodes each chunk itself.

Zarr hands every chunk to an event loop and on to other threads. That costs more than decoding a small
chunk, and holds the GIL. Anything that this module does not recognise is left to Zarr.
"""

from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import pyarrow as pa
import zarr
from numcodecs import VLenUTF8, blosc
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, VLenUTF8Codec
from zarr.storage import LocalStore

_CHECKSUM_BYTES = 4
_PIPELINES = [(first, BloscCodec, Crc32cCodec) for first in (BytesCodec, VLenUTF8Codec)]


def region_of(array: zarr.Array, selection: Any) -> tuple[range, ...] | None:
    """The selection as a range on each axis, if ``read_region`` can read it."""
    parts = () if selection is Ellipsis else selection if isinstance(selection, tuple) else (selection,)
    codecs: Any = getattr(array.metadata, "codecs", ())
    if not (
        isinstance(array.store, LocalStore)
        and array.dtype.kind in "fiuT"
        and np.little_endian
        and tuple(map(type, codecs)) in _PIPELINES
        and codecs[0].to_dict().get("configuration", {}).get("endian") != "big"
        and all(isinstance(part, slice) and part.step is None for part in parts)
    ):
        return None
    parts += (slice(None),) * (array.ndim - len(parts))
    return tuple(range(length)[part] for length, part in zip(array.shape, parts, strict=True))


def read_region(array: zarr.Array, region: tuple[range, ...]) -> np.ndarray:
    """Read a region, with text as objects. A missing chunk is FileNotFoundError, a damaged one ValueError."""
    folder, sizes = Path(array.store.root, array.path), array.chunks  # type: ignore[attr-defined]
    dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype
    result, chunk = np.empty([len(axis) for axis in region], dtype), np.empty(sizes, dtype)
    for overlaps in product(*map(_overlaps, region, sizes)):
        index, source, target = (tuple(overlap[part] for overlap in overlaps) for part in range(3))
        _decode(folder / array.metadata.encode_chunk_key(index), chunk.reshape(-1))
        result[target] = chunk[source]
    return result


def read_even_text(array: zarr.Array, rows: range) -> pa.Array | None:
    """The leading ``rows`` of one chunk of text, if all are equally long, as ids usually are; else None.

    They then lie at fixed offsets, each after its length in four bytes, and need no Python strings.
    """
    key = array.metadata.encode_chunk_key((rows.start // array.chunks[0],))
    decoded = blosc.decompress(_checked(Path(array.store.root, array.path, key)))  # type: ignore[attr-defined]
    length = int.from_bytes(decoded[4:8], "little")
    if len(decoded) < 4 + len(rows) * (4 + length):
        return None
    records = np.frombuffer(decoded, np.uint8, len(rows) * (4 + length), offset=4).reshape(len(rows), -1)
    if (records[:, :4] != records[0, :4]).any():
        return None
    buffers = np.arange(len(rows) + 1, dtype=np.int64) * length, records[:, 4:].copy()
    return pa.LargeStringArray.from_buffers(len(rows), *map(pa.py_buffer, buffers))


def _checked(file: Path) -> bytes:
    stored = file.read_bytes()
    body, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
    if not body or google_crc32c.value(body) != int.from_bytes(checksum, "little"):
        raise ValueError(file)
    return body


def _decode(file: Path, chunk: np.ndarray) -> None:
    body = _checked(file)
    if chunk.dtype == object:
        chunk[:] = VLenUTF8().decode(blosc.decompress(body))
    elif int.from_bytes(body[4:8], "little") == chunk.nbytes:  # the size that the Blosc frame decodes to
        blosc.decompress(body, chunk)
    else:
        raise ValueError(file)


def _overlaps(axis: range, size: int) -> list[tuple[Any, ...]]:
    """For each chunk that an axis' range meets: its number, and the part of it and of the result."""
    overlaps = []
    for number in range(axis.start // size, -(-axis.stop // size) if axis else 0):
        first = number * size
        low, high = max(axis.start, first), min(axis.stop, first + size)
        overlaps.append(
            (number, slice(low - first, high - first), slice(low - axis.start, high - axis.start))
        )
    return overlaps
