"""A short cut to local disk: the calling thread decodes or encodes each chunk itself.

Zarr hands every chunk to an event loop and on to other threads. That costs more than decoding a small
chunk, and holds the GIL. Anything that this module does not recognise is left to Zarr.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import pyarrow as pa
import zarr
from numcodecs import Blosc, VLenUTF8, blosc
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, VLenUTF8Codec
from zarr.storage import LocalStore, MemoryStore, StorePath

from robustdask.store import disk

_CHECKSUM_BYTES = 4
_PIPELINES = [(first, BloscCodec, Crc32cCodec) for first in (BytesCodec, VLenUTF8Codec)]


def open_member(group: zarr.Group, name: str) -> zarr.Array | zarr.Group:
    """``group[name]``. An update opens the same few arrays many times, and parses their metadata once."""
    if isinstance(group.store, LocalStore):
        with suppress(OSError, KeyError, TypeError, ValueError):  # Zarr then says what is wrong.
            metadata = _parsed(Path(group.store.root, group.path, name, "zarr.json").read_bytes())
            return zarr.Array(zarr.AsyncArray(metadata, group.store_path / name))
    return group[name]


@lru_cache(maxsize=256)
def _parsed(content: bytes) -> Any:
    return zarr.AsyncArray(json.loads(content), StorePath(MemoryStore())).metadata


def region_of(array: zarr.Array, selection: Any) -> tuple[range, ...] | None:
    """The selection as a range on each axis, if this module knows the array's store and codecs."""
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
    dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype
    result, chunk = np.empty([len(axis) for axis in region], dtype), np.empty(array.chunks, dtype)
    for file, in_chunk, in_region in _chunks(array, region):
        _decode(file, chunk.reshape(-1))
        result[in_region] = chunk[in_chunk]
    return result


def can_write(array: zarr.Array, region: tuple[range, ...]) -> bool:
    """Whether ``write_region`` can write a region: whole chunks of numbers."""
    whole = all(
        axis.start % size == 0 and (axis.stop % size == 0 or axis.stop == length)
        for axis, size, length in zip(region, array.chunks, array.shape, strict=True)
    )
    return whole and array.dtype.kind != "T" and not array.read_only


def write_region(array: zarr.Array, region: tuple[range, ...], values: Any) -> None:
    """Write whole chunks, each in one atomic step."""
    values = np.broadcast_to(values, [len(axis) for axis in region])
    codec: Any = array.metadata.codecs[1].to_dict()["configuration"]  # type: ignore[union-attr]
    encoder = Blosc(codec["cname"], codec["clevel"], Blosc.NOSHUFFLE)
    chunk = np.empty(array.chunks, array.dtype)
    for file, in_chunk, in_region in _chunks(array, region):
        if values[in_region].shape != chunk.shape:
            chunk.fill(array.fill_value)
        chunk[in_chunk] = values[in_region]
        body = encoder.encode(chunk)
        checksum = google_crc32c.value(body).to_bytes(_CHECKSUM_BYTES, "little")
        disk.write(file, body, checksum, durable=getattr(array.store, "durable", False))


def read_even_text(array: zarr.Array, rows: range) -> pa.Array | None:
    """The leading ``rows`` of one chunk of text, if all are equally long, as ids usually are; else None.

    They then lie at fixed offsets, each after its length in four bytes, and need no Python strings.
    """
    decoded = blosc.decompress(_checked(next(_chunks(array, (rows,)))[0]))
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


def _chunks(array: zarr.Array, region: tuple[range, ...]) -> Iterator[tuple[Path, tuple, tuple]]:
    """For each chunk that a region meets: its file, and their overlap as a part of each."""
    folder = Path(array.store.root, array.path)  # type: ignore[attr-defined]
    for overlaps in product(*map(_overlaps, region, array.chunks)):
        index, in_chunk, in_region = (tuple(overlap[part] for overlap in overlaps) for part in range(3))
        yield folder / array.metadata.encode_chunk_key(index), in_chunk, in_region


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
