"""Zarr's chunks of text as Arrow arrays, with no Python string in between.

Such a chunk is a count, and then each text after its length. The numbers take four bytes, the lowest first.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_NUMBER = np.dtype("<u4")
_WIDTH = _NUMBER.itemsize


def encode(texts: pa.Array, chunk_size: int) -> bytes:
    """A chunk that begins with ``texts``, and is filled up with empty ones."""
    texts = texts.cast(pa.large_binary())
    lengths = pc.binary_length(texts).to_numpy().astype(_NUMBER)
    prefixes = _binary(np.arange(len(texts) + 1) * _WIDTH, lengths)
    joined = pc.binary_join_element_wise(prefixes, texts, pa.scalar(b"", pa.large_binary()))
    records = memoryview(joined.buffers()[2])[: lengths.nbytes + int(lengths.sum())]
    filling = bytes(_WIDTH * (chunk_size - len(texts)))
    return b"".join([chunk_size.to_bytes(_WIDTH, "little"), records, filling])


def decode(chunk: bytes, count: int) -> pa.Array | None:
    """The first ``count`` texts of a chunk, or None if they can only be found one after another."""
    codes = np.frombuffer(chunk, np.uint8)
    for guess in (_starts_if_same_length, _starts_by_zeros):
        starts = guess(codes, count)
        if len(starts) == count and starts[0] == _WIDTH and starts[-1] + _WIDTH <= len(codes):
            at_any_byte = np.ndarray(len(codes) - _WIDTH + 1, _NUMBER, chunk, strides=(1,))
            ends = starts + _WIDTH + at_any_byte[starts]
            if np.array_equal(ends[:-1], starts[1:]) and ends[-1] <= len(codes):
                return _without_lengths(codes, np.append(starts, ends[-1])).cast(pa.large_string())
    return None


def _without_lengths(codes: np.ndarray, bounds: np.ndarray) -> pa.Array:
    sizes = np.diff(bounds)
    if (sizes != sizes[0]).any():
        return pc.binary_replace_slice(_binary(bounds, codes), 0, _WIDTH, b"")
    texts = codes[bounds[0] : bounds[-1]].reshape(len(sizes), -1)[:, _WIDTH:]
    return _binary(np.arange(len(bounds)) * texts.shape[1], texts.copy())


def _starts_if_same_length(codes: np.ndarray, count: int) -> np.ndarray:
    """Where the records start if all texts are as long as the first, as ids usually are."""
    length = int.from_bytes(codes[_WIDTH : 2 * _WIDTH].tobytes(), "little")
    return _WIDTH + np.arange(count) * (_WIDTH + length)


def _starts_by_zeros(codes: np.ndarray, count: int) -> np.ndarray:
    """Where they start if no text is empty or holds a zero byte. Each length then ends in two zeros."""
    is_zero = codes[_WIDTH:] == 0
    return np.flatnonzero(is_zero[:-2] & is_zero[1:-1] & ~is_zero[2:])[:count] + 2


def _binary(offsets: np.ndarray, data: np.ndarray) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)
