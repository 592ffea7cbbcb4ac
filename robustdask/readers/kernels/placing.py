"""The inner loops of reading: number the accounts, group the records, and lay them out by day."""

import numpy as np

from robustdask.kernels.jit import kernel, subroutine

NO_ROW, BLANK, GIVEN = 0, 1, 2
CARRY_NEVER, CARRY_TO_LAST_ROW, CARRY_TO_END = 0, 1, 2
# What ``survey`` counts.
INNER_DAYS, INNER_ROWS, INNER_BLANKS, PADDED_ACCOUNTS, PADDED_CELLS, WITH_BALANCE = range(6)

_FNV_BASIS, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW = 2**32 - 1
_KEY_WORDS = 2  # A record's account, day and origin come before its values.


@kernel(allocates=False)
def hash_texts(offsets: np.ndarray, data: np.ndarray, hashes: np.ndarray) -> None:
    """A 31-bit hash of each text ``data[offsets[i]:offsets[i + 1]]``: FNV-1a, then a Fibonacci multiply."""
    for i in range(len(hashes)):
        state = _FNV_BASIS
        for position in range(offsets[i], offsets[i + 1]):
            state = (state ^ np.uint64(data[np.uint64(position)])) * _FNV_PRIME
        hashes[i] = ((state ^ (state >> np.uint64(29))) * _GOLDEN) >> np.uint64(33)


@subroutine(inline=True)
def _is_text(
    code: int, data: np.ndarray, start: int, length: int, ends: np.ndarray, known: np.ndarray
) -> bool:
    """Whether the known text ``code`` is ``data[start:start + length]``."""
    k, first = 0, ends[code]
    if ends[code + 1] - first != length:
        return False
    while k < length and known[np.uint64(first + k)] == data[np.uint64(start + k)]:
        k += 1
    return k == length


@kernel(allocates=False)
def number_texts(
    offsets: np.ndarray,
    data: np.ndarray,
    codes: np.ndarray,
    slots: np.ndarray,
    ends: np.ndarray,
    known: np.ndarray,
    count: int,
) -> int:
    """Replace each text's hash in ``codes`` by its number in order of first appearance. Return the count.

    Text ``c`` is ``known[ends[c]:ends[c + 1]]``. ``slots`` is an open-addressing table of
    ``hash << 32 | c``, with -1 where free. The caller leaves room in all three for every text to be new.
    """
    mask, following = len(slots) - 1, -1
    for i in range(len(codes)):
        start, length, hashed = offsets[i], offsets[i + 1] - offsets[i], np.int64(codes[i])
        # Daily files list their accounts in one order. Once two follow it, the next is tried without the
        # table.
        if 0 <= following < count and _is_text(following, data, start, length, ends, known):
            codes[i], following = following, following + 1
            continue
        slot = hashed & mask
        while True:
            entry = slots[slot]
            if entry < 0:
                code = count
                count += 1
                slots[slot] = hashed << 32 | code
                for k in range(length):
                    known[np.uint64(ends[code] + k)] = data[np.uint64(start + k)]
                ends[count] = ends[code] + length
                break
            code = entry & _LOW
            if entry >> 32 == hashed and _is_text(code, data, start, length, ends, known):
                break
            slot = (slot + 1) & mask
        codes[i] = code
        following = code + 1 if i and codes[i - 1] + 1 == code else -1
    return count


@kernel(allocates=False)
def rehash(old: np.ndarray, slots: np.ndarray) -> None:
    """Move the entries of ``number_texts``'s table into a larger, empty one."""
    mask = len(slots) - 1
    for entry in old:
        if entry >= 0:
            slot = (entry >> 32) & mask
            while slots[slot] >= 0:
                slot = (slot + 1) & mask
            slots[slot] = entry


@kernel(allocates=False)
def group(records: np.ndarray, keys: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    """Stable counting sort by keys from 0. Key ``k`` ends up at ``out[bounds[k]:bounds[k + 1]]``.

    ``bounds`` comes in as zeros, three more of them than the largest key.
    """
    for key in keys:
        bounds[np.uint64(key + 2)] += 1
    for key in range(2, len(bounds)):
        bounds[key] += bounds[key - 1]
    for i in range(len(keys)):
        following = np.uint64(keys[i] + 1)
        out[np.uint64(bounds[following])] = records[i]
        bounds[following] += 1


@kernel(allocates=False, exact=True)
def place(
    keys: np.ndarray,
    values: np.ndarray,
    offsets: np.ndarray,
    first_account: int,
    out: np.ndarray,
    seen: np.ndarray,
) -> tuple[int, int, int]:
    """Put records of closing balances into ``out`` (account, day), and note in ``seen`` what was given.

    ``keys`` and ``values`` are the same records, seen as rows of int32 and of float64. A record's value
    ``j`` goes to column ``day + offsets[j]``. Return how many records only repeat what was there, and the
    record and the value that contradict it, or -1 for both.
    """
    repeats = 0
    for i in range(len(keys)):
        row, news = np.uint64(keys[i, 0] - first_account), False
        for j in range(len(offsets)):
            column, value = np.uint64(keys[i, 1] + offsets[j]), values[i, _KEY_WORDS + j]
            state = BLANK if np.isnan(value) else GIVEN
            if state > seen[row, column]:
                # Adding zero turns -0.0 into 0.0, so that the two spellings give the same store.
                out[row, column], seen[row, column], news = value + 0.0, state, True
            elif state == GIVEN and out[row, column] != value:
                return repeats, i, j
        repeats += not news
    return repeats, -1, -1


@subroutine(exact=True)
def _edges(values: np.ndarray, seen: np.ndarray) -> tuple[int, int, int, int]:
    """An account's first and last day with a row, and the same within the zeros at either end."""
    first, last = 0, len(seen) - 1
    while first <= last and seen[first] == NO_ROW:
        first += 1
    while last > first and seen[last] == NO_ROW:
        last -= 1
    opens, closes = first, last
    while opens <= last and (seen[opens] == NO_ROW or values[opens] == 0):
        opens += 1
    if opens > last:  # An account that is zero throughout has no shift to hide.
        return first, last, first, last
    while seen[closes] == NO_ROW or values[closes] == 0:
        closes -= 1
    return first, last, opens, closes


@kernel(allocates=False, exact=True)
def survey(values: np.ndarray, seen: np.ndarray, listed: np.ndarray, counts: np.ndarray) -> None:
    """Add to ``counts`` what tells daily extracts from lists of changes, what looks like padding, and the
    accounts that have any balance.

    ``listed[d]`` is the number of days before ``d`` on which any account has a row.
    """
    for row in range(len(values)):
        first, last, opens, closes = _edges(values[row], seen[row])
        rows, blanks, run, begun = 0, 0, 0, False
        for day in range(first, last + 1):
            state = seen[row, day]
            rows += state != NO_ROW
            run += begun and state == BLANK
            if state == GIVEN:
                blanks, run, begun = blanks + run, 0, True
        counts[WITH_BALANCE] += begun
        if last <= first:
            continue
        counts[INNER_DAYS] += listed[last] - listed[first + 1]
        counts[INNER_ROWS] += rows - 2
        counts[INNER_BLANKS] += blanks
        counts[PADDED_ACCOUNTS] += opens > first or closes < last
        counts[PADDED_CELLS] += opens - first + last - closes


@kernel(allocates=False, exact=True)
def fill(values: np.ndarray, seen: np.ndarray, carry: int, over_blanks: bool, padding: bool) -> None:
    """Carry each account's balance over the days without a row, and set NaN wherever it is not known."""
    days = values.shape[1]
    for row in range(len(values)):
        first, last, opens, closes = _edges(values[row], seen[row])
        end = days - 1 if carry == CARRY_TO_END else last
        if padding:
            first, end = opens, closes if closes < last else end
        if over_blanks and carry != CARRY_TO_END:
            while first <= end and seen[row, end] != GIVEN:
                end -= 1
        level = np.nan
        for day in range(days):
            state = seen[row, day]
            if day < first or day > end:
                level = np.nan
            elif state == GIVEN:
                level = values[row, day]
            elif carry == CARRY_NEVER or (state == BLANK and not over_blanks):
                level = np.nan
            values[row, day] = level
