"""Exact order statistics of short float64 rows, found by counting.

Counting the values under a trial threshold is one vector comparison for every eight values. A few trials,
each aimed by interpolation, leave at most 16 candidates, which are then ranked directly. The caller's
guesses change only how many trials that takes, never the result. NaN is a missing value and pads the rows.
"""

from typing import Any

import numpy as np

from robustdask.kernels.jit import kernel, subroutine
from robustdask.kernels.simd import (
    at_most,
    choose_at_most,
    count_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    word_at_most,
)

LANES = 8
WORD = 64  # values compared for each word of a bit mask
_CANDIDATES = 2 * LANES
# Trials aim this many ranks beside the wanted ones, so that two of them enclose few values.
_MARGIN = 4
# Ties and gaps defeat interpolation. After this many trials the thresholds are values of the row.
_AIMED_TRIALS = 7


def padded(rows: np.ndarray) -> np.ndarray:
    """A copy of ``rows`` (series, day), filled with NaN to whole words and aligned to cache lines."""
    count, width = len(rows), -(-rows.shape[1] // WORD) * WORD
    memory = np.full(count * width + LANES, np.nan)
    start = -memory.ctypes.data % (8 * LANES) // 8
    result = memory[start : start + count * width].reshape(count, width)
    result[:, : rows.shape[1]] = rows
    return result


def padded_pair(rows: np.ndarray, columns: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, int]:
    """Both blocks padded, or ``rows`` twice if there are no ``columns``, and how many days they have.

    That number is 0 if any value is missing, because each pair of rows then shares its own number of days.
    """
    left = padded(rows)
    has_gaps = np.isnan(rows).any() or (columns is not None and np.isnan(columns).any())
    return left, left if columns is None else padded(columns), 0 if has_gaps else rows.shape[1]


@kernel
def workspace(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What ``select`` needs for rows of up to ``width`` values: bit masks, positions and candidates."""
    return np.zeros((3, width // WORD), np.uint64), np.zeros(width + 4, np.int64), np.zeros(_CANDIDATES)


@subroutine(inline=True)
def count_present(values: np.ndarray) -> int:
    """How many values of a padded row are not NaN."""
    count = 0
    for word in range(len(values) // WORD):
        count += count_bits(word_at_most(values, word * WORD, np.inf))
    return count


@subroutine(inline=True)
def _mark(values: np.ndarray, threshold: float, masks: np.ndarray, row: int) -> int:
    """Count the values up to ``threshold``, and note which they are in ``masks[row]``."""
    count = 0
    for word in range(len(values) // WORD):
        bits = word_at_most(values, word * WORD, threshold)
        masks[row, word] = bits
        count += count_bits(bits)
    return count


@subroutine(inline=True)
def _list_between(masks: np.ndarray, low_row: int, high_row: int, words: int, positions: np.ndarray) -> None:
    """Write the positions that are marked in one row of ``masks`` and not in the other."""
    one, count = np.uint64(1), 0
    for word in range(words):
        bits = masks[high_row, word] & ~masks[low_row, word]
        place, count = count, count + count_bits(bits)
        # Four positions are written at a time, needed or not, since a branch for each would be mispredicted.
        while True:
            for step in range(4):
                positions[np.uint64(place + step)] = word * WORD + lowest_bit(bits)
                bits &= bits - one
            place += 4
            if not bits:
                break


@subroutine(inline=True)
def _rank_candidates(candidates: np.ndarray, count: int, first: int, last: int) -> float:
    """The mean of the values of ranks ``first`` and ``last`` among ``count`` candidates, padded with NaN."""
    left, right = load(candidates, 0), load(candidates, LANES)
    lower = upper = np.inf
    for index in range(count):
        value = candidates[index]
        rank = count_bits(at_most(left, splat(value))) + count_bits(at_most(right, splat(value)))
        lower = min(lower, value if rank > first else np.inf)
        upper = min(upper, value if rank > last else np.inf)
    return 0.5 * (lower + upper)


@subroutine
def _mean_of_neighbours(values: np.ndarray, threshold: float, lanes: np.ndarray) -> float:
    """Halfway between the last value up to ``threshold`` and the first above it."""
    limit, lower, upper = splat(threshold), splat(-np.inf), splat(np.inf)
    for offset in range(0, len(values), LANES):
        vector = load(values, offset)
        lower = choose_at_most(vector, limit, maximum(vector, lower), lower)
        upper = choose_at_most(vector, limit, upper, minimum(vector, upper))
    store(lanes, 0, lower)
    store(lanes, LANES, upper)
    before, after = -np.inf, np.inf
    for lane in range(LANES):
        before, after = max(before, lanes[lane]), min(after, lanes[LANES + lane])
    return 0.5 * (before + after)


@kernel(allocates=False, exact=True)
def select(values: np.ndarray, first: int, last: int, guess: float, gap: float, work: Any) -> float:
    """The mean of the values of ranks ``first`` and ``last`` (equal or adjacent, from 0) in a padded row.

    ``guess`` is the first threshold tried, and ``gap`` the expected distance between neighbours there.
    """
    masks, positions, candidates = work
    words = len(values) // WORD
    # The answer lies in (low, high]; `below` values are at most low, and `through` at most high.
    low, high, below, through = -np.inf, np.inf, 0, 2 * len(values)
    low_row, high_row = 0, 1  # the rows of `masks` that mark those values
    for word in range(words):
        masks[low_row, word] = 0
    threshold, trial = guess, 0
    while True:
        row = 3 - low_row - high_row  # the row that is free
        count = _mark(values, threshold, masks, row)
        trial += 1
        if count <= first:
            low, below, low_row = threshold, count, row
        elif count > last:
            high, through, high_row = threshold, count, row
        else:
            return _mean_of_neighbours(values, threshold, candidates)
        if through - below <= _CANDIDATES:
            break
        if trial < _AIMED_TRIALS:
            aim = first - _MARGIN if first - below > through - last else last + 1 + _MARGIN
            if low > -np.inf and high < np.inf:
                threshold = low + (high - low) / (through - below) * (aim - below)
            else:
                aim = last + 1 + _MARGIN if high == np.inf else first - _MARGIN
                threshold += gap * (aim - count)
                gap *= 2
            if low < threshold < high:
                continue
            trial = _AIMED_TRIALS
        if through > len(values):
            threshold = np.inf
            continue
        _list_between(masks, low_row, high_row, words, positions)
        threshold = min(values[positions[(through - below) // 2]], np.nextafter(high, -np.inf))
        if threshold <= low:
            return high
    _list_between(masks, low_row, high_row, words, positions)
    store(candidates, 0, splat(np.nan))
    store(candidates, LANES, splat(np.nan))
    for index in range(through - below):
        candidates[index] = values[np.uint64(positions[index])]
    return _rank_candidates(candidates, through - below, first - below, last - below)


@kernel(allocates=False, inline=True)
def median(values: np.ndarray, count: int, guess: float, gap: float, work: Any) -> float:
    """The median of the ``count`` values present in a padded row. See ``select`` for the rest."""
    return select(values, (count - 1) // 2, count // 2, guess, gap, work)
