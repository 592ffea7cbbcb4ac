"""Loops over Arrow's text arrays: number the distinct texts, and parse plain numbers.

Text ``i`` of an array is the bytes ``data[offsets[i]:offsets[i + 1]]``. Positions are cast to unsigned
integers throughout, so that numba leaves out its test for negative indices.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from robustdask.kernels.array_tuples import intrinsic
from robustdask.kernels.jit import kernel, subroutine

_WORD = 8  # Texts are hashed and compared this many bytes at a time.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 divided by the golden ratio, for Fibonacci hashing.
_CODE_MASK = 2**32 - 1
# A large table's slot is fetched this many texts before it is needed, so that several cache misses overlap.
_LOOK_AHEAD = 16
# A float64 holds every integer of this many digits exactly.
_EXACT_DIGITS = 15
_POWERS_OF_TEN = np.array([10**power for power in range(_EXACT_DIGITS + 1)], np.float64)
_ZERO, _MINUS = ord("0"), ord("-")


@intrinsic
def _prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start to bring an element of a contiguous array into the cache, without waiting for it."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        # The constants ask for a read, into every level of the cache, of data and not of code.
        builder.call(
            function, [builder.bitcast(element, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]
        )
        return context.get_dummy_value()

    return types.void(array, types.intp), build


@intrinsic
def _word_at(_: Any, data: Any, position: Any) -> Any:
    """The eight bytes from a position on, as one integer."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.gep(context.make_array(data)(context, builder, args[0]).data, [args[1]])
        return builder.load(builder.bitcast(first, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, types.intp), build


@subroutine(inline=True)
def _mix(state: np.uint64, word: np.uint64) -> np.uint64:
    state = (state ^ word) * _GOLDEN
    return state ^ (state >> np.uint64(32))


@kernel(allocates=False)
def hash_texts(offsets: np.ndarray, data: np.ndarray, hashes: np.ndarray) -> None:
    """Fill ``hashes`` with a 31-bit hash of each text."""
    for i in range(len(hashes)):
        position, end = np.int64(offsets[i]), np.int64(offsets[i + 1])
        state = np.uint64(end - position) * _GOLDEN
        if end - position < _WORD:
            word = np.uint64(0)
            while position < end:
                word = word << np.uint64(8) | np.uint64(data[np.uint64(position)])
                position += 1
        else:
            while position + _WORD < end:
                state = _mix(state, _word_at(data, position))
                position += _WORD
            word = _word_at(data, end - _WORD)  # The last word may overlap the one before it.
        hashes[i] = (_mix(state, word) * _GOLDEN) >> np.uint64(33)


@subroutine(inline=True)
def _equals_known_text(
    code: int, data: np.ndarray, start: int, length: int, ends: np.ndarray, known: np.ndarray
) -> bool:
    """Whether the known text ``code`` is ``data[start:start + length]``."""
    k, first = 0, ends[np.uint64(code)]
    if ends[np.uint64(code + 1)] - first != length:
        return False
    if length < _WORD:
        while k < length and known[np.uint64(first + k)] == data[np.uint64(start + k)]:
            k += 1
        return k == length
    last = length - _WORD
    while k < last and _word_at(known, first + k) == _word_at(data, start + k):
        k += _WORD
    return bool(k >= last and _word_at(known, first + last) == _word_at(data, start + last))


@kernel(allocates=False)
def number_texts(
    offsets: np.ndarray,
    data: np.ndarray,
    codes: np.ndarray,
    slots: np.ndarray,
    ends: np.ndarray,
    known: np.ndarray,
    count: int,
) -> tuple[int, int]:
    """Replace each text's hash in ``codes`` by its number, in order of first appearance.

    ``count`` texts are known already, and text ``c`` of them is ``known[ends[c]:ends[c + 1]]``. ``slots`` is
    an open-addressing table of ``hash << 32 | c + 1``, with 0 where it is free. It must have more slots than
    ``ends`` has elements.

    Returns how many texts are known now, and how many of ``codes`` are done. The kernel stops early at a
    new text for which ``ends`` or ``known`` has no room.
    """
    mask, expected_code = len(slots) - 1, -1
    for i in range(len(codes)):
        start: Any = np.int64(offsets[i])
        length = offsets[i + 1] - start
        text_hash = np.int64(codes[i])
        # Daily files list their accounts in the same order each day. So once two texts in a row have
        # consecutive numbers, the next number is tried first, which spares a cache miss in the table.
        if 0 <= expected_code < count and _equals_known_text(expected_code, data, start, length, ends, known):
            codes[i], expected_code = expected_code, expected_code + 1
            continue
        if i + _LOOK_AHEAD < len(codes):
            _prefetch(slots, codes[np.uint64(i + _LOOK_AHEAD)] & mask)
        slot = text_hash & mask
        while True:
            entry = slots[np.uint64(slot)]
            if not entry:
                code, first = count, ends[np.uint64(count)]
                if count + 1 == len(ends) or first + length > len(known):
                    return count, i
                count += 1
                slots[np.uint64(slot)] = text_hash << 32 | count
                for k in range(length):
                    known[np.uint64(first + k)] = data[np.uint64(start + k)]
                ends[np.uint64(count)] = first + length
                break
            code = (entry & _CODE_MASK) - 1
            if entry >> 32 == text_hash and _equals_known_text(code, data, start, length, ends, known):
                break
            slot = (slot + 1) & mask
        codes[i] = code
        expected_code = code + 1 if i and codes[i - 1] + 1 == code else -1
    return count, len(codes)


@kernel(allocates=False)
def rehash(old: np.ndarray, slots: np.ndarray) -> None:
    """Move the entries of ``number_texts``'s table into a larger, empty one."""
    mask = len(slots) - 1
    for entry in old:
        if entry:
            slot = (entry >> 32) & mask
            while slots[np.uint64(slot)]:
                slot = (slot + 1) & mask
            slots[np.uint64(slot)] = entry


@kernel(allocates=False, exact=True)
def parse_decimals(offsets: np.ndarray, data: np.ndarray, mark: int, values: np.ndarray) -> bool:
    """Fill ``values`` with the numbers in some texts, or NaN for empty ones. Return whether all were parsed.

    A text may have a minus, up to 15 digits, and the byte ``mark`` once. Its digits then make an integer
    that a float holds exactly, so one division by a power of ten gives the correctly rounded value.
    """
    for i in range(len(values)):
        start: Any = np.int64(offsets[i])
        end: Any = np.int64(offsets[i + 1])
        if start == end:
            values[i] = np.nan
            continue
        is_negative = data[np.uint64(start)] == _MINUS
        position, mark_position = start + is_negative, end - 1
        digits, n_digits, n_marks = 0, 0, 0
        while position < end:
            byte: Any = np.int64(data[np.uint64(position)])
            is_digit: Any = np.uint64(byte - _ZERO) < np.uint64(10)
            digits = digits * 10 + byte - _ZERO if is_digit else digits
            mark_position = position if byte == mark else mark_position
            n_digits += is_digit
            n_marks += byte == mark
            position += 1
        if (
            not 0 < n_digits <= _EXACT_DIGITS
            or n_marks > 1
            or is_negative + n_digits + n_marks != end - start
        ):
            return False
        values[i] = (1 - 2 * is_negative) * (digits / _POWERS_OF_TEN[np.uint64(end - 1 - mark_position)])
    return True
