"""The concentration step of least trimmed squares: keep the h smallest residuals, and refit on them.

Three things make a step cost well under a microsecond at 730 days. Residuals are float32 vectors. The
h-th smallest is found by counting under a trial cutoff, starting from the last one, with no sorting.
The float64 normal equations are updated only for the days that enter or leave the subset.
"""

from typing import Any, NamedTuple

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import kernel

WORD = 64  # days in one word of a subset's bit mask: four float32 vectors
# A residual below this share of the coefficients is float32 rounding; with none, below _ZERO.
_ROUNDING, _ZERO = 1e-6, 1e-12
# A regressor with less than this share of its sum of squares left after the others gets no coefficient.
_SINGULAR = 1e-11
_PADDING = np.float32(1e30)
_ONE = np.uint64(1)


class Problem(NamedTuple):
    """One regression, laid out twice, and scratch space. The response follows the p regressors."""

    columns: np.ndarray  # float32 (p + 1, padded days)
    rows: np.ndarray  # float64 (padded days, width): the same values
    distance: np.ndarray  # float32 (padded days,): absolute residuals
    subset: np.ndarray  # uint64 (words,): the subset to move to
    moved: np.ndarray  # int64 (padded days,): days that enter or leave
    direction: np.ndarray  # float64 (padded days,): +1 to enter, -1 to leave
    scratch: np.ndarray  # float64 (width, width)


class Candidates(NamedTuple):
    """Fits in progress, one a slot."""

    subset: np.ndarray  # uint64 (slots, words)
    gram: np.ndarray  # float64 (slots, width, width): cross-products of the subset's rows
    coef: np.ndarray  # float64 (slots, width)
    cutoff: np.ndarray  # float64 (slots,): the h-th smallest absolute residual
    objective: np.ndarray  # float64 (slots,)


class Sizes(NamedTuple):
    """The shape of one regression. Days in ``range(keep_from, keep_to)`` are never trimmed."""

    n: int
    p: int
    h: int
    keep_from: int
    keep_to: int


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def allocate(n_days: int, p: int, slots: int) -> tuple[Problem, Candidates]:
    """Space for regressions of up to ``n_days`` days on ``p`` regressors."""
    words, width = max(-(-n_days // WORD), 1), -(-(p + 1) // 8) * 8
    padded = words * WORD
    problem = Problem(
        _aligned((p + 1, padded), np.float32),
        _aligned((padded, width), np.float64),
        _aligned((padded,), np.float32),
        np.zeros(words, np.uint64),
        np.zeros(padded, np.int64),
        np.zeros(padded),
        _aligned((width, width), np.float64),
    )
    candidates = Candidates(
        np.zeros((slots, words), np.uint64),
        _aligned((slots, width, width), np.float64),
        _aligned((slots, width), np.float64),
        np.zeros(slots),
        np.zeros(slots),
    )
    return problem, candidates


@kernel(allocates=False)
def set_column(problem: Problem, j: int, values: np.ndarray, n: int, factor: float, limit: float) -> None:
    """Make ``values[:n] * factor``, clipped to ``limit`` and rounded to float32, column j."""
    column, rows = problem.columns[j], problem.rows
    for t in range(n):
        column[t] = min(max(values[t] * factor, -limit), limit)
    for t in range(n):
        rows[t, j] = column[t]
    for t in range(n, len(column)):
        column[t] = _PADDING if j == len(problem.columns) - 1 else 0.0


@kernel(allocates=False, inline=True)
def _measure(problem: Problem, coef: np.ndarray, sizes: Sizes) -> None:
    """distance = |y - X coef|."""
    columns, distance = problem.columns, problem.distance
    stride = columns.shape[1]
    for t in range(0, sizes.n, WORD):
        at = sizes.p * stride + t
        a, b = simd.load(columns, at), simd.load(columns, at + 16)
        c, d = simd.load(columns, at + 32), simd.load(columns, at + 48)
        for j in range(sizes.p):
            weight, at = simd.splat(np.float32(-coef[j])), j * stride + t
            a = simd.multiply_add(weight, simd.load(columns, at), a)
            b = simd.multiply_add(weight, simd.load(columns, at + 16), b)
            c = simd.multiply_add(weight, simd.load(columns, at + 32), c)
            d = simd.multiply_add(weight, simd.load(columns, at + 48), d)
        simd.store(distance, t, simd.absolute(a))
        simd.store(distance, t + 16, simd.absolute(b))
        simd.store(distance, t + 32, simd.absolute(c))
        simd.store(distance, t + 48, simd.absolute(d))
    for t in range(sizes.keep_from, sizes.keep_to):
        distance[t] = 0.0


@kernel(allocates=False, inline=True)
def _mark(problem: Problem, n: int, cutoff: float) -> int:
    """Put the days within ``cutoff`` in the problem's subset, and count them."""
    limit, distance, count = simd.splat(np.float32(cutoff)), problem.distance, 0
    for word in range((n + WORD - 1) // WORD):
        t = word * WORD
        bits = simd.at_most(simd.load(distance, t), limit)
        bits |= simd.at_most(simd.load(distance, t + 16), limit) << np.uint64(16)
        bits |= simd.at_most(simd.load(distance, t + 32), limit) << np.uint64(32)
        bits |= simd.at_most(simd.load(distance, t + 48), limit) << np.uint64(48)
        problem.subset[word] = bits
        count += simd.count_bits(bits)
    return count


@kernel(allocates=False, inline=True)
def _trim(problem: Problem, sizes: Sizes, guess: float, floor: float, slack: int) -> tuple[float, int]:
    """Mark the h smallest distances, give or take ``slack``. Returns the cutoff and the count.

    Ties are kept together, and so is everything under ``floor``; the count then exceeds h.
    """
    low, high, below, above = 0.0, np.inf, 0, sizes.n
    # Near the cutoff, 1% more of the days takes about 2.5% more distance.
    cutoff, stride = max(guess, floor), 2.5 / sizes.n
    for attempt in range(200):
        count = _mark(problem, sizes.n, cutoff)
        if abs(count - sizes.h) <= slack or (count > sizes.h and cutoff <= floor):
            return cutoff, count
        if count < sizes.h:
            low, below = cutoff, count
        else:
            high, above = cutoff, count
        if high == np.inf:
            cutoff *= 1.0 + stride * (sizes.h - count)
            stride *= 3.0
        elif low == 0.0:
            cutoff = max(cutoff / (1.0 + stride * (count - sizes.h)), floor)
            stride *= 3.0
        elif high - low <= 1e-7 * high:
            break
        elif attempt < 6 or attempt % 2:
            cutoff = low + (high - low) * (sizes.h - below) / (above - below)
        else:
            cutoff = np.sqrt(low * high)
    return high, _mark(problem, sizes.n, high)


@kernel(allocates=False)
def move(problem: Problem, fits: Candidates, slot: int, sizes: Sizes) -> int:
    """Give a slot the problem's subset, updating its cross-products. Returns how many days moved."""
    count = 0
    for word in range((sizes.n + WORD - 1) // WORD):
        wanted = problem.subset[word]
        changed = wanted ^ fits.subset[slot, word]
        fits.subset[slot, word] = wanted
        while changed:
            bit = simd.lowest_bit(changed)
            problem.moved[count] = word * WORD + bit
            problem.direction[count] = 2 * np.int64((wanted >> np.uint64(bit)) & _ONE) - 1
            changed &= changed - _ONE
            count += 1
    rows, gram, width = problem.rows, fits.gram, problem.rows.shape[1]
    for i in range(0, sizes.p + 1, 4):
        for j in range(0, width, 8):
            at = (slot * width + i) * width + j
            a, b = simd.load(gram, at), simd.load(gram, at + width)
            c, d = simd.load(gram, at + 2 * width), simd.load(gram, at + 3 * width)
            for k in range(count):
                start = problem.moved[k] * width
                row, own = simd.load(rows, start + j) * simd.splat(problem.direction[k]), start + i
                a = simd.multiply_add(simd.repeat(rows, own), row, a)
                b = simd.multiply_add(simd.repeat(rows, own + 1), row, b)
                c = simd.multiply_add(simd.repeat(rows, own + 2), row, c)
                d = simd.multiply_add(simd.repeat(rows, own + 3), row, d)
            simd.store(gram, at, a)
            simd.store(gram, at + width, b)
            simd.store(gram, at + 2 * width, c)
            simd.store(gram, at + 3 * width, d)
    return count


@kernel(allocates=False)
def solve(problem: Problem, fits: Candidates, slot: int, p: int, stretch: float) -> float:
    """Move a slot's coefficients ``stretch`` times the way to least squares on its subset.

    Gauss-Jordan elimination. Returns the subset's least sum of squares.
    """
    work, width = problem.scratch, problem.scratch.shape[1]
    for at in range(0, (p + 1) * width, 8):
        simd.store(work, at, simd.load(fits.gram, slot * width * width + at))
    for j in range(p):
        pivot = work[j, j]
        inverse = 1.0 / pivot if pivot > _SINGULAR * fits.gram[slot, j, j] + _ZERO * _ZERO else 0.0
        # The vector that holds column j goes last, because the others still need that column.
        for k in range(width - 8, j // 8 * 8 - 1, -8):
            row = simd.load(work, j * width + k) * simd.splat(inverse)
            for i in range(p + 1):
                at = i * width
                simd.store(work, at + k, simd.load(work, at + k) - simd.repeat(work, at + j) * row)
            simd.store(work, j * width + k, row)
    for j in range(p):
        fits.coef[slot, j] += stretch * (work[j, p] - fits.coef[slot, j])
    return max(work[p, p], 0.0)


@kernel(allocates=False)
def select(problem: Problem, fits: Candidates, slot: int, sizes: Sizes, slack: int) -> int:
    """Mark the days with the h smallest residuals from a slot's coefficients, and count them."""
    coef, magnitude = fits.coef[slot], 0.0
    for j in range(sizes.p):
        magnitude += abs(coef[j])
    _measure(problem, coef, sizes)
    fits.cutoff[slot], count = _trim(problem, sizes, fits.cutoff[slot], _ROUNDING * magnitude + _ZERO, slack)
    return count


@kernel(allocates=False)
def concentration_step(
    problem: Problem, fits: Candidates, slot: int, sizes: Sizes, slack: int, stretch: float
) -> int:
    """Trim and refit one slot. Returns how many days entered or left its subset."""
    count = select(problem, fits, slot, sizes, slack)
    moved = move(problem, fits, slot, sizes)
    squares = solve(problem, fits, slot, sizes.p, stretch)
    # Days beyond h, or short of it, lie at the cutoff, unless they were kept for being within rounding.
    surplus = min(count - sizes.h, slack)
    fits.objective[slot] = squares - surplus * fits.cutoff[slot] ** 2
    return moved


@kernel(allocates=False)
def trimmed_squares(problem: Problem, fits: Candidates, slot: int, sizes: Sizes) -> float:
    """The sum of the h smallest squared residuals from a slot's coefficients."""
    select(problem, fits, slot, sizes, 0)
    cutoff, total = np.float64(np.float32(fits.cutoff[slot])), 0.0
    for t in range(sizes.n):
        total += min(np.float64(problem.distance[t]), cutoff) ** 2
    return total - (sizes.n - sizes.h) * cutoff**2
