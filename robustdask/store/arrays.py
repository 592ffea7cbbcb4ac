"""Checksummed Zarr arrays, read so that a missing or damaged chunk is an error and never a fill value."""

import errno
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import zarr
from dask.tokenize import tokenize
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import StorePath, WrapperStore

from robustdask.errors import StoreError
from robustdask.store import direct, ids, text_chunks, zarr_groups
from robustdask.store.schema import Variable

Patch = Callable[..., np.ndarray]
Guard = Callable[[], None]

# Balances repeat from day to day as whole 8-byte values, which byte shuffling would only break up. At
# lower levels LZ4 skips ahead and misses many of the repeats, and small blocks make it a quarter faster.
_CODECS = (BloscCodec(cname="lz4", clevel=9, shuffle="noshuffle", blocksize=2**15), Crc32cCodec())


def create(
    group: zarr.Group,
    variable: Variable,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    attrs: Mapping[str, Any] | None = None,
    *,
    flat: bool = False,
) -> zarr.Array:
    """Create the array that ``variable`` declares. ``flat`` keeps all its chunks in one folder."""
    with zarr_groups.fenced(group):
        return group.create_array(
            variable.name,
            shape=shape,
            chunks=tuple(max(size, 1) for size in chunks),
            dtype=str if variable.dtype == "str" else variable.dtype,
            fill_value=np.nan if variable.dtype.startswith("float") else None,
            chunk_key_encoding={"name": "default", "separator": "." if flat else "/"},
            compressors=_CODECS,
            dimension_names=variable.dims,
            attributes={**variable.attrs, **(attrs or {})},
            overwrite=True,
        )


def require(group: zarr.Group, variable: Variable) -> zarr.Array:
    """Open the array that ``variable`` declares, and check it against the declaration."""
    where = f"{describe(group)}/{variable.name}"
    try:
        array = direct.open_member(group, variable.name)
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(f"{where} is missing or damaged.") from error
    if not isinstance(array, zarr.Array):
        raise StoreError(f"{where} is not an array.")
    dims = tuple(getattr(array.metadata, "dimension_names", None) or ())
    dtype = "str" if array.dtype.kind == "T" else str(array.dtype)
    if (dims, dtype) != (variable.dims, variable.dtype):
        raise StoreError(
            f"{where} is {dtype} over {dims}, and should be {variable.dtype} over {variable.dims}."
        )
    return array


def write(array: zarr.Array, selection: Any, values: Any) -> None:
    """Write values, giving even an all-fill chunk a file so that its loss can be noticed."""
    files, region = direct.files_of(array), direct.region_of(array, selection)
    with zarr_groups.fenced(array):
        if files is not None and region is not None and direct.can_write(array, region):
            direct.write_region(files, region, values, array.fill_value)
        else:
            _with_store(array, array.store, write_empty_chunks=True)[selection] = values


def write_text(array: zarr.Array, texts: pd.Index, start: int = 0) -> None:
    """Write the chunks that hold ``texts`` from ``start`` on."""
    files, size, arrow_texts = direct.files_of(array), array.chunks[0], ids.as_arrow(texts)
    for number in range(start // size, -(-len(texts) // size)):
        rows = slice(number * size, (number + 1) * size)
        if files is None:
            write(array, rows, np.array(arrow_texts[rows].to_pylist(), array.dtype))
            continue
        with zarr_groups.fenced(array):
            files.write((number,), text_chunks.encode(ids.unchunked(arrow_texts[rows]), size))


def read(array: zarr.Array, selection: Any = Ellipsis) -> np.ndarray:
    """Read values, verifying that every chunk is there and matches its checksum."""
    files, region = direct.files_of(array), direct.region_of(array, selection)
    with _reporting_damage(array):
        if files is not None and region is not None:
            return direct.read_region(files, region)
        return np.asarray(_with_store(array, _EveryChunkPresent(array.store))[selection])


class Chunks:
    """An array of numbers, for a task that takes many whole chunks, with their part beyond its shape."""

    def __init__(self, array: zarr.Array) -> None:
        self.array, self.shape, self.dtype = array, array.chunks, array.dtype
        self._files = direct.files_of(array)

    def read(self, index: tuple[int, ...], buffer: np.ndarray | None = None) -> np.ndarray:
        """A chunk, which may be put in ``buffer``."""
        if self._files is None:
            return read(*self._region_of_chunk(index))
        with _reporting_damage(self.array):
            return self._files.read(index, buffer)

    def prepare_write(self, index: tuple[int, ...], chunk: np.ndarray) -> Callable[[], None]:
        """The call that replaces a chunk. It mostly waits for the storage, so another thread may make it."""
        if self._files is None or self.array.read_only:
            return partial(write, *self._region_of_chunk(index), chunk)
        return partial(self._write_encoded, self._files, index, self._files.encoder.encode(chunk))

    def _write_encoded(self, files: direct.ChunkFiles, index: tuple[int, ...], body: bytes) -> None:
        with zarr_groups.fenced(self.array):
            files.write_encoded(index, body)

    def _region_of_chunk(self, index: tuple[int, ...]) -> tuple[zarr.Array, tuple[slice, ...]]:
        """The array with a shape that ends with a chunk, and that chunk's region."""
        region = tuple(
            slice(number * size, (number + 1) * size) for number, size in zip(index, self.shape, strict=True)
        )
        return with_shape(self.array, tuple(part.stop for part in region)), region


@contextmanager
def _reporting_damage(array: zarr.Array) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise StoreError(f"{describe(array)} is damaged: chunk {error.filename} is missing.") from None
    except (ValueError, RuntimeError) as error:
        raise StoreError(f"{describe(array)} is damaged: a chunk fails its checksum ({error})") from None


def read_text(array: zarr.Array, count: int) -> pd.Index:
    """The first ``count`` texts, read a chunk at a time so that they never all exist as Python strings."""
    parts = [read_text_chunk(array, start, count) for start in range(0, count, array.chunks[0])]
    return pd.Index(pa.chunked_array(parts, pa.large_string()).to_pandas())


def read_text_chunk(array: zarr.Array, start: int, count: int) -> pa.Array:
    """The chunk that begins at row ``start``, as far as it is among the first ``count`` texts."""
    files, rows = direct.files_of(array), slice(start, min(start + array.chunks[0], count))
    with _reporting_damage(array):
        part = None if files is None else files.read_text(start // array.chunks[0], rows.stop - start)
    return pa.array(read(array, rows).astype(object), pa.large_string()) if part is None else part


def read_chunk_bytes(array: zarr.Array, start: int) -> bytes | None:
    """The chunk that begins at row ``start``, not yet decoded; or None if only Zarr can read it."""
    files = direct.files_of(array)
    with _reporting_damage(array):
        return None if files is None else files.read_bytes((start // array.chunks[0],))


def lazy(
    array: zarr.Array,
    token: str,
    region: tuple[slice, ...] | None = None,
    patch: Patch | None = None,
    *,
    after_read: Guard | None = None,
    on_error: Guard | None = None,
) -> da.Array:
    """An array, or a ``region`` that starts at its first row, in Dask: a task for each chunk of rows.

    ``token`` must change whenever the data does, or Dask would serve stale results. ``patch`` is called
    with each block's values and slices. The two guards raise if the array is no longer the one that was
    opened: one is called after each read that succeeds, and the other after one that fails.
    """
    region = region or tuple(slice(0, length) for length in array.shape)
    shape = tuple(part.stop - part.start for part in region)
    return da.map_blocks(
        _BlockReader(array, region, patch, after_read, on_error),
        chunks=da.core.normalize_chunks((array.chunks[0], *shape[1:]), shape),
        dtype=array.dtype,
        meta=np.empty((0,) * len(shape), array.dtype),
        name=f"{array.basename}-{tokenize(token, region, after_read is None)}",
    )


def with_shape(array: zarr.Array, shape: tuple[int, ...]) -> zarr.Array:
    """The array with another shape, known to this object alone until ``save_shape``."""
    return zarr.Array(zarr.AsyncArray(array.metadata.update_shape(shape), array.store_path))


def save_shape(array: zarr.Array) -> None:
    """Store the shape of an array from ``reshaped``."""
    with zarr_groups.fenced(array):
        array.update_attributes({})


@dataclass(frozen=True, eq=False)
class _BlockReader:
    array: zarr.Array
    region: tuple[slice, ...]
    patch: Patch | None
    after_read: Guard | None
    on_error: Guard | None

    def __call__(self, block_id: tuple[int, ...] = (0,)) -> np.ndarray:
        start, size = block_id[0] * self.array.chunks[0], self.array.chunks[0]
        slices = (slice(start, min(start + size, self.region[0].stop)), *self.region[1:])
        try:
            values = read(self.array, slices)
        except StoreError:
            if self.on_error is not None:
                self.on_error()
            raise
        if self.after_read is not None:
            self.after_read()
        return values if self.patch is None else self.patch(values, *slices)


class _EveryChunkPresent(WrapperStore):
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if value is None:
            raise FileNotFoundError(errno.ENOENT, "missing chunk", key)
        return value


def _with_store(array: zarr.Array, store: Any, **config: Any) -> zarr.Array:
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path), config=config))  # type: ignore


def describe(node: zarr.Array | zarr.Group) -> str:
    """Where an array or group is, for a message."""
    return f"{getattr(node.store, 'root', 'memory')}/{node.path}".rstrip("/")
