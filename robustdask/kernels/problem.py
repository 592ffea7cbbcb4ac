"""How a trimmed regression lies in memory, for concentration steps to work on.

A subset of the days is a bit mask, in words of 64 days. A slot holds one fit in progress: its subset, that
subset's cross-products, and its coefficients.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.jit import subroutine
from robustdask.kernels.workspaces import aligned

WORD = 64  # The days in one word of a subset, which fill four float32 vectors.
PANEL = 4  # The columns that lie side by side in ``rows``, which fill half a float64 vector.
CHANGE_FIELDS = 3  # The values that ``changes`` holds for each word.
_PADDING = np.float32(1e30)  # The response on the days that pad a column, which no cutoff keeps.
_GOLDEN_RATIO_CONJUGATE = (5**0.5 - 1) / 2


class Problem(NamedTuple):
    """One regression on p regressors, held by column and by day, with its slots. The response is column p.

    Subroutines take it after ``simd.pointers``, so they index each array by flat offset.
    """

    p: int
    has_constant: bool  # whether column 0 is all ones
    days: int  # the most days that it can hold, a whole number of words
    width: int  # p + 1, rounded up to whole float64 vectors
    columns: np.ndarray  # float32 (width, days)
    rows: np.ndarray  # float64 (panels, days, PANEL): the same values
    # For each slot:
    subset: np.ndarray  # uint64 (slots, words)
    gram: np.ndarray  # float64 (slots, width, width): upper triangle of the subset's cross-products
    coef: np.ndarray  # float64 (slots, width)
    solution: np.ndarray  # float64 (slots, width): least squares on the subset; ``coef`` may lie beyond it
    cutoff: np.ndarray  # float64 (slots,): the h-th smallest absolute residual
    objective: np.ndarray  # float64 (slots,)
    # Scratch:
    weights: np.ndarray  # float32 (width,): one slot's coefficients, negated
    distance: np.ndarray  # float32 (days,): its absolute residuals
    marked: np.ndarray  # uint64 (words,): the subset to move to
    # uint64 (words + 2, CHANGE_FIELDS): for each word in which days enter or leave, those days, the marked
    # ones, and the word's first day
    changes: np.ndarray
    signs: np.ndarray  # float64 (2,): -1 to leave, +1 to enter
    work: np.ndarray  # float64 (width, width): the cross-products after elimination
    one_hot: np.ndarray  # float64 (2 * width,): a one at position ``width``, among zeros


class Sizes(NamedTuple):
    """A regression keeps h of its n days. Those in ``range(keep_from, keep_to)`` are never trimmed."""

    n: int
    h: int
    keep_from: int
    keep_to: int


def sample_places(size: int) -> np.ndarray:
    """One place in each of ``size`` equal parts of [0, 1), spaced unevenly so as to follow no cycle."""
    parts = np.arange(size)
    return (parts + parts * _GOLDEN_RATIO_CONJUGATE % 1) / max(size, 1)


def allocate_problem(n_days: int, p: int, has_constant: bool, slots: int) -> Problem:
    """Space for regressions of up to ``n_days`` days on ``p`` regressors."""
    words, width = max(-(-n_days // WORD), 1), -(-(p + 1) // 8) * 8
    days = words * WORD
    return Problem(
        p,
        has_constant,
        days,
        width,
        columns=aligned((width, days), np.float32),
        rows=aligned((p // PANEL + 1, days, PANEL), np.float64),
        subset=aligned((slots, words), np.uint64),
        gram=aligned((slots, width, width), np.float64),
        coef=aligned((slots, width), np.float64),
        solution=aligned((slots, width), np.float64),
        cutoff=aligned((slots,), np.float64),
        objective=aligned((slots,), np.float64),
        weights=aligned((width,), np.float32),
        distance=aligned((days,), np.float32),
        marked=aligned((words,), np.uint64),
        changes=aligned((words + 2, CHANGE_FIELDS), np.uint64),
        signs=np.array([-1.0, 1.0]),
        work=aligned((width, width), np.float64),
        one_hot=np.eye(1, 2 * width, width)[0],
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
    """Pad the columns from ``first`` on, which were given n days, and copy them to ``rows``."""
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


@subroutine(inline=True)
def bits_before(day: int, word: int) -> np.uint64:
    """One word of the subset of all days before ``day``."""
    count = min(max(day - word * WORD, 0), WORD)
    return ~np.uint64(0) if count == WORD else (np.uint64(1) << np.uint64(count)) - np.uint64(1)


@subroutine
def sum_all_days(problem: Problem, slot: int, first: int, n: int) -> None:
    """Give a slot all n days, and bring its cross-products up to date for the columns from ``first`` on."""
    columns, days, width = problem.columns, problem.days, problem.width
    for word in range(words_for(n)):
        problem.subset[slot * words_for(days) + word] = bits_before(n, word)
    for j in range(first, problem.p + 1):
        for i in range(j + 1):
            total = 0.0
            for t in range(words_for(n) * WORD if i < problem.p else n):  # A regressor's padding is zero.
                total += np.float64(columns[i * days + t]) * np.float64(columns[j * days + t])
            problem.gram[(slot * width + i) * width + j] = total
