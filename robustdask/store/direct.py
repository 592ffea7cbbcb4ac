"""A short cut to local disk: the calling thread decodes or encodes each chunk itself.

Zarr hands every chunk to an event loop and on to other threads. That costs more than decoding a small
chunk, and holds the GIL. Anything that this module does not recognise is left to Zarr.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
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

from robustdask.store import disk, text_chunks

_CHECKSUM_BYTES = 4
_PIPELINES = [(first, BloscCodec, Crc32cCodec) for first in (BytesCodec, VLenUTF8Codec)]


def open_member(group: zarr.Group, name: str) -> zarr.Array | zarr.Group:
    """``group[name]``. An update opens the same few arrays many times, and parses their metadata once."""
    if isinstance(group.store, LocalStore):
        with suppress(OSError, KeyError, TypeError, ValueError):  # Zarr then says what is wrong.
            metadata = _parse_metadata(Path(group.store.root, group.path, name, "zarr.json").read_bytes())
            return zarr.Array(zarr.AsyncArray(metadata, group.store_path / name))
    return group[name]


@lru_cache(maxsize=256)
def _parse_metadata(content: bytes) -> Any:
    return zarr.AsyncArray(json.loads(content), StorePath(MemoryStore())).metadata


@dataclass(frozen=True)
class ChunkFiles:
    """The files of one array's chunks.

    Reading a missing one is FileNotFoundError, a damaged one ValueError.
    """

    folder: str
    keys: Any  # Zarr's encoding of a chunk's index as a name
    shape: tuple[int, ...]  # of a chunk
    dtype: np.dtype  # object for text
    encoder: Blosc
    durable: bool

    def read(self, index: tuple[int, ...], into: np.ndarray | None = None) -> np.ndarray:
        """A whole chunk."""
        chunk, body = np.empty(self.shape, self.dtype) if into is None else into, self._verified_body(index)
        if chunk.dtype == object:
            chunk.reshape(-1)[:] = VLenUTF8().decode(blosc.decompress(body))
        elif int.from_bytes(body[4:8], "little") == chunk.nbytes:  # the size that the Blosc frame decodes to
            blosc.decompress(body, chunk.reshape(-1))
        else:
            raise ValueError(self._file(index))
        return chunk

    def read_text(self, number: int, count: int) -> pa.Array | None:
        """The first ``count`` texts of one chunk, or None if ``text_chunks`` cannot find them."""
        return text_chunks.decode(self.read_bytes((number,)), count)

    def read_bytes(self, index: tuple[int, ...]) -> bytes:
        """A chunk, decompressed."""
        return blosc.decompress(self._verified_body(index))

    def write(self, index: tuple[int, ...], chunk: np.ndarray | bytes) -> None:
        """Write a whole chunk in one atomic step."""
        self.write_encoded(index, self.encoder.encode(chunk))

    def write_encoded(self, index: tuple[int, ...], body: bytes) -> None:
        """Write what the ``encoder`` made of a chunk, with its checksum, in one atomic step."""
        checksum = google_crc32c.value(body).to_bytes(_CHECKSUM_BYTES, "little")
        disk.write(Path(self._file(index)), body, checksum, durable=self.durable)

    def _file(self, index: tuple[int, ...]) -> str:
        return f"{self.folder}/{self.keys.encode_chunk_key(index)}"

    def _verified_body(self, index: tuple[int, ...]) -> bytes:
        file = self._file(index)
        with open(file, "rb") as stream:  # noqa: PTH123  (making a Path costs as much as reading a small chunk)
            body = stream.read(max(os.fstat(stream.fileno()).st_size - _CHECKSUM_BYTES, 0))
            checksum = stream.read(_CHECKSUM_BYTES)
        if not body or google_crc32c.value(body) != int.from_bytes(checksum, "little"):
            raise ValueError(file)
        return body


def files_of(array: zarr.Array) -> ChunkFiles | None:
    """An array's files, if this module knows its store and codecs."""
    metadata: Any = array.metadata
    codecs: Any = getattr(metadata, "codecs", ())
    store, dtype = array.store, array.dtype
    if not (
        isinstance(store, LocalStore)
        and dtype.kind in "fiuT"
        and np.little_endian
        and tuple(map(type, codecs)) in _PIPELINES
        and codecs[0].to_dict().get("configuration", {}).get("endian") != "big"
    ):
        return None
    compression = codecs[1].to_dict()["configuration"]
    return ChunkFiles(
        f"{store.root}/{array.path}".rstrip("/"),
        metadata.chunk_key_encoding,
        array.chunks,
        np.dtype(object) if dtype.kind == "T" else dtype,
        Blosc(compression["cname"], compression["clevel"], Blosc.NOSHUFFLE, compression["blocksize"]),
        getattr(store, "durable", False),
    )


def region_of(array: zarr.Array, selection: Any) -> tuple[range, ...] | None:
    """The selection as a range on each axis, if it is one of plain slices."""
    parts = () if selection is Ellipsis else selection if isinstance(selection, tuple) else (selection,)
    if not all(isinstance(part, slice) and part.step is None for part in parts):
        return None
    parts += (slice(None),) * (array.ndim - len(parts))
    return tuple(range(length)[part] for length, part in zip(array.shape, parts, strict=True))


def read_region(files: ChunkFiles, region: tuple[range, ...]) -> np.ndarray:
    """Read a region, with text as objects."""
    shape, parts = tuple(map(len, region)), list(overlaps(files.shape, region))
    if shape == files.shape and len(parts) == 1:
        return files.read(parts[0][0])
    result, chunk = np.empty(shape, files.dtype), np.empty(files.shape, files.dtype)
    for index, in_chunk, in_region in parts:
        result[in_region] = files.read(index, chunk)[in_chunk]
    return result


def can_write(array: zarr.Array, region: tuple[range, ...]) -> bool:
    """Whether ``write_region`` can write a region: whole chunks of numbers."""
    whole = all(
        axis.start % size == 0 and (axis.stop % size == 0 or axis.stop == length)
        for axis, size, length in zip(region, array.chunks, array.shape, strict=True)
    )
    return whole and array.dtype.kind != "T" and not array.read_only


def write_region(files: ChunkFiles, region: tuple[range, ...], values: Any, fill_value: Any) -> None:
    """Write whole chunks."""
    values = np.broadcast_to(values, [len(axis) for axis in region])
    chunk, last_written = np.empty(files.shape, files.dtype), None
    for index, in_chunk, in_region in overlaps(files.shape, region):
        if in_chunk != last_written and values[in_region].shape != chunk.shape:
            chunk.fill(fill_value)
        chunk[in_chunk], last_written = values[in_region], in_chunk
        files.write(index, chunk)


def overlaps(chunk_shape: tuple[int, ...], region: tuple[range, ...]) -> Iterator[tuple[tuple, tuple, tuple]]:
    """For each chunk that a region meets: its index, and their overlap as a part of each."""
    for of_axes in product(*map(_axis_overlaps, region, chunk_shape)):
        index, in_chunk, in_region = (tuple(overlap[part] for overlap in of_axes) for part in range(3))
        yield index, in_chunk, in_region


def _axis_overlaps(axis: range, size: int) -> list[tuple[Any, ...]]:
    """For each chunk that an axis' range meets: its number, and the part of it and of the result."""
    parts = []
    for number in range(axis.start // size, -(-axis.stop // size) if axis else 0):
        first = number * size
        low, high = max(axis.start, first), min(axis.stop, first + size)
        parts.append((number, slice(low - first, high - first), slice(low - axis.start, high - axis.start)))
    return parts
