"""Convert cells to text, and examine Arrow's text arrays.

Many checks read an array's bytes with NumPy, which is far faster than Arrow's functions on each value.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SPACE = 32
_FIRST_CELLS = 256
_PADDING = " \t\r\n\0\u00a0"


def is_text(array: pa.Array) -> bool:
    """Whether an array holds text, as against numbers or dates that have a type."""
    return bool(pa.types.is_string(array.type))


def buffers(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets, counted from 0, and the bytes of a text array. Both are read-only."""
    offsets, data = np.zeros(1, np.int32), np.empty(0, np.uint8)
    if len(array):
        _, offset_buffer, data_buffer = array.buffers()
        offsets = np.frombuffer(offset_buffer, np.int32, len(array) + 1, 4 * array.offset)
        data = np.frombuffer(data_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
        offsets = offsets - offsets[0] if offsets[0] else offsets
    # Only some of Arrow's buffers are writable, and numba would compile a kernel once for each kind.
    offsets.flags.writeable = data.flags.writeable = False
    return offsets, data


def has_any_character(array: pa.Array, characters: bytes) -> bool:
    """Whether any value has one of the ASCII ``characters``."""
    data = buffers(array)[1]
    return any((data == character).any() for character in characters)


def is_constant(array: pa.Array) -> bool:
    """Whether all the values are the same. If so, the array's bytes match themselves shifted by one value."""
    offsets, data = buffers(array)
    size = int(offsets[min(1, len(array))])
    has_equal_ends = len(data) == size * len(array) and bytes(data[:size]) == bytes(data[len(data) - size :])
    return (
        has_equal_ends
        and np.array_equal(data[size:], data[: len(data) - size])
        and bool((np.diff(offsets) == size).all())
    )


def may_contain(array: pa.Array, fragments: Iterable[bytes]) -> bool:
    """Whether any value may contain one of some lower-case ``fragments``, in either letter case.

    This is much faster than a pattern. It may say yes wrongly, since a match can span two values.
    """
    # Setting the bit of a space turns an upper-case ASCII letter into a lower-case one.
    data = (buffers(array.dictionary if pa.types.is_dictionary(array.type) else array)[1] | _SPACE).tobytes()
    return any(fragment in data for fragment in fragments)


def is_ascii(array: pa.Array) -> bool:
    """Whether every value is ASCII."""
    return bool(buffers(array)[1].max(initial=0) < 128)


def trim(array: pa.Array) -> pa.Array:
    """The values without the spaces and NULs that pad them."""
    # As signed bytes, all that is not ASCII is negative. So one minimum finds any byte that may be padding.
    if buffers(array)[1].view(np.int8).min(initial=127) > _SPACE:
        return array
    return pc.utf8_trim(array, _PADDING)


def to_mask(condition: pa.Array) -> np.ndarray:
    """A boolean Arrow array in NumPy, with nulls as False."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False))


def full_matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match ``pattern`` as a whole, in any letter case, ignoring asterisks and a final colon."""
    anchored = rf"^[\s*]*(?:{pattern})[\s*:]*$"
    if not pa.types.is_dictionary(cells.type):
        first_cells = cells[:_FIRST_CELLS]
        if 4 * len(first_cells.unique()) >= len(first_cells):
            return to_mask(pc.match_substring_regex(cells, anchored, ignore_case=True))
    # The values repeat, so it is far quicker to match each distinct one once.
    encoded = cells.dictionary_encode()
    is_match = to_mask(pc.match_substring_regex(encoded.dictionary, anchored, ignore_case=True))
    return np.asarray(is_match[encoded.indices.to_numpy()])


def rows_containing(cells: pa.Array, pattern: str) -> np.ndarray:
    """The rows of a column whose text holds a pattern somewhere, in any letter case."""
    return (
        np.flatnonzero(full_matches(cells, f"(?s:.*(?:{pattern}).*)"))
        if is_text(cells)
        else np.empty(0, np.int64)
    )


def map_distinct(cells: pa.Array, function: Callable[[str], Any]) -> np.ndarray:
    """Apply a function to each cell's trimmed text, calling it once for each distinct text."""
    encoded = trim(as_text(cells)).dictionary_encode()
    results = np.array([function(text) for text in encoded.dictionary.to_pylist()])
    return np.asarray(results[encoded.indices.to_numpy()])


def cell_text(value: Any) -> str:
    """A typed cell as text that means the same under any decimal mark and any order of dates.

    A fraction is written with an exponent and no mark: 12.5 becomes "125e-1".
    """
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float | Decimal) and math.isfinite(value):
        if value == int(value):
            return str(int(value))
        sign, digits, exponent = Decimal(str(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_text(cells: pa.Array) -> pa.Array:
    """Any column as text without nulls."""
    try:
        # A whole number is written without zeros for its decimals.
        if pa.types.is_decimal(cells.type) and cells.type.scale > 0:
            text = pc.replace_substring_regex(cells.cast(pa.string()), r"^0E-\d+$", "0")
            return pc.replace_substring_regex(text, r"\.0+$", "").fill_null("")
        return cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.array([cell_text(value) for value in cells.to_pylist()], pa.string())
