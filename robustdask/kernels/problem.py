"""How a trimmed regression lies in memory, for concentration steps to work on."""

import math
from typing import Any, NamedTuple

import numpy as np

from robustdask.kernels.jit import subroutine

WORD = 64  # days in one word of a subset's bit mask: four float32 vectors
_LINE = 128  # bytes in the pair of cache lines that a processor fetches together
PANEL = 4  # columns side by side in ``rows``: half a float64 vector
_PADDING = np.float32(1e30)
_GOLDEN = (5**0.5 - 1) / 2


class Problem(NamedTuple):
    """One regression, laid out twice, with a slot for each fit in progress. The response is column p.

    Subroutines take it after ``simd.pointers``, so they index each array by flat offset.
    """

    p: int
    days: int  # the most that it can hold, a whole number of words
    width: int  # p + 1, rounded up to whole float64 vectors
    columns: np.ndarray  # float32 (width, days)
    rows: np.ndarray  # float64 (panels, days, PANEL): the same values
    # For each slot:
    subset: np.ndarray  # uint64 (slots, words)
    gram: np.ndarray  # float64 (slots, width, width): upper triangle of the subset's cross-products
    coef: np.ndarray  # float64 (slots, width)
    cutoff: np.ndarray  # float64 (slots,): the h-th smallest absolute residual
    objective: np.ndarray  # float64 (slots,)
    # Scratch:
    weights: np.ndarray  # float32 (width,): one slot's coefficients, negated
    distance: np.ndarray  # float32 (days,): its absolute residuals
    marked: np.ndarray  # uint64 (words,): the subset to move to
    moved: np.ndarray  # int64 (days + 8,): the days that enter or leave, or that a sample takes
    signs: np.ndarray  # float64 (2,): -1 to leave, +1 to enter
    work: np.ndarray  # float64 (width + 1, width): an elimination, then its pivots' inverses


class Sizes(NamedTuple):
    """A regression keeps h of its n days. Those in ``range(keep_from, keep_to)`` are never trimmed."""

    n: int
    h: int
    keep_from: int
    keep_to: int


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Flat zeros on cache lines of their own: no vector straddles two, and no other thread writes to one."""
    size, margin = math.prod(shape), _LINE // np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * margin, dtype)
    start = -raw.__array_interface__["data"][0] % _LINE // raw.itemsize
    return raw[start : start + size]


def sample_places(size: int) -> np.ndarray:
    """Places in [0, 1), one in each of equal stretches, uneven so as to fall in step with no cycle."""
    stretches = np.arange(size)
    return (stretches + stretches * _GOLDEN % 1) / max(size, 1)


def allocate_problem(n_days: int, p: int, slots: int) -> Problem:
    """Space for regressions of up to ``n_days`` days on ``p`` regressors."""
    words, width = max(-(-n_days // WORD), 1), -(-(p + 1) // 8) * 8
    days = words * WORD
    return Problem(
        p,
        days,
        width,
        columns=aligned((width, days), np.float32),
        rows=aligned((p // PANEL + 1, days, PANEL), np.float64),
        subset=aligned((slots, words), np.uint64),
        gram=aligned((slots, width, width), np.float64),
        coef=aligned((slots, width), np.float64),
        cutoff=aligned((slots,), np.float64),
        objective=aligned((slots,), np.float64),
        weights=aligned((width,), np.float32),
        distance=aligned((days,), np.float32),
        marked=aligned((words,), np.uint64),
        moved=aligned((days + 8,), np.int64),
        signs=np.array([-1.0, 1.0]),
        work=aligned((width + 1, width), np.float64),
    )


@subroutine(inline=True)
def words_for(n: int) -> int:
    """How many words a subset of n days takes."""
    return (n + WORD - 1) >> 6


@subroutine(inline=True)
def subset_size(n: int, p: int, coverage: float) -> int:
    """h = floor(coverage * n), and always more than half of the days."""
    return min(max(int(coverage * n + 1e-9), (n + p + 1) >> 1), n)


@subroutine
def lay_out(problem: Problem, first: int, n: int) -> None:
    """After columns ``first`` to p were given n days: pad them, and copy them to ``rows``."""
    columns, rows, days = problem.columns, problem.rows, problem.days
    for j in range(first, problem.p + 1):
        for t in range(j * days + n, j * days + words_for(n) * WORD):
            columns[t] = _PADDING if j == problem.p else 0.0
    for j in range(first & -PANEL, problem.p + 1, PANEL):
        at = j * days
        for t in range(n):
            rows[at + 4 * t] = columns[at + t]
            rows[at + 4 * t + 1] = columns[at + days + t]
            rows[at + 4 * t + 2] = columns[at + 2 * days + t]
            rows[at + 4 * t + 3] = columns[at + 3 * days + t]
