"""The concentration step of least trimmed squares: keep the h smallest residuals, and refit on them.

Three things make a step cost well under a microsecond at 730 days. Residuals are float32 vectors. The
h-th smallest is found by counting under a trial cutoff, starting from the last one, with no sorting.
The float64 normal equations are updated only for the days that enter or leave the subset.
"""

from typing import Any

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import subroutine
from robustdask.kernels.problem import PANEL, WORD, Problem, Sizes, words_for

# A residual below this share of the coefficients is float32 rounding; with none, below _ZERO.
_ROUNDING, _ZERO = 1e-6, 1e-12
# A regressor with less than this share of its sum of squares left after the others gets no coefficient.
_SINGULAR = 1e-11
_NONE, _ONE = np.uint64(0), np.uint64(1)


@subroutine(inline=True)
def _measure(problem: Problem, sizes: Sizes) -> None:
    """distance = |y + X weights|."""
    columns, distance = problem.columns, problem.distance
    for word in range(words_for(sizes.n)):
        t = word * WORD
        at = problem.p * problem.days + t
        a, b = simd.load(columns, at), simd.load(columns, at + 16)
        c, d = simd.load(columns, at + 32), simd.load(columns, at + 48)
        for j in range(problem.p):
            weight, at = simd.repeat(problem.weights, j), j * problem.days + t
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


@subroutine(inline=True)
def _mark(problem: Problem, n: int, cutoff: float) -> int:
    """Mark the days within ``cutoff``, and count them."""
    limit, distance, count = simd.splat(np.float32(cutoff)), problem.distance, 0
    for word in range(words_for(n)):
        t = word * WORD
        bits = simd.at_most(simd.load(distance, t), limit)
        bits |= simd.at_most(simd.load(distance, t + 16), limit) << np.uint64(16)
        bits |= simd.at_most(simd.load(distance, t + 32), limit) << np.uint64(32)
        bits |= simd.at_most(simd.load(distance, t + 48), limit) << np.uint64(48)
        problem.marked[word] = bits
        count += simd.count_bits(bits)
    return count


@subroutine(inline=True)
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
        elif attempt < 6 or attempt & 1:
            cutoff = low + (high - low) * (sizes.h - below) / (above - below)
        else:
            cutoff = np.sqrt(low * high)
    return high, _mark(problem, sizes.n, high)


@subroutine
def select(problem: Problem, slot: int, sizes: Sizes, slack: int) -> int:
    """Mark the days with the h smallest residuals from a slot's coefficients, and count them."""
    simd.keep_loops_rolled()
    magnitude = 0.0
    for j in range(problem.p):
        problem.weights[j] = -problem.coef[slot * problem.width + j]
        magnitude += abs(problem.coef[slot * problem.width + j])
    _measure(problem, sizes)
    floor = _ROUNDING * magnitude + _ZERO
    problem.cutoff[slot], count = _trim(problem, sizes, problem.cutoff[slot], floor, slack)
    return count


@subroutine(inline=True)
def _list_moves(problem: Problem, slot: int, n: int) -> int:
    """Give a slot the marked subset, list the days that enter or leave it, and count them."""
    count, subset, moved = 0, slot * words_for(problem.days), problem.moved
    for word in range(words_for(n)):
        changed = problem.marked[word] ^ problem.subset[subset + word]
        problem.subset[subset + word] = problem.marked[word]
        at, count = count, count + simd.count_bits(changed)
        while True:  # Writing past the last day costs less than a branch that cannot be predicted.
            for k in range(4):
                moved[at + k] = word * WORD + simd.lowest_bit(changed)
                changed &= changed - _ONE
            at += 4
            if at >= count:
                break
    return count


@subroutine(inline=True)
def _load_tile(problem: Problem, slot: int, i: int, j: int) -> Any:
    """The four by four cross-products of the panels that start at columns i and j."""
    gram, width = problem.gram, problem.width
    at = (slot * width + i) * width + j
    a, b = simd.load_half(gram, at), simd.load_half(gram, at + width)
    return a, b, simd.load_half(gram, at + 2 * width), simd.load_half(gram, at + 3 * width)


@subroutine(inline=True)
def _store_tile(problem: Problem, slot: int, i: int, j: int, tile: Any) -> None:
    for k in range(PANEL):
        simd.store(problem.gram, (slot * problem.width + i + k) * problem.width + j, tile[k])


@subroutine(inline=True)
def _add_day(problem: Problem, i: int, j: int, day: int, tile: Any) -> Any:
    """A tile with one day's products added if the day is marked, else taken away."""
    rows, own = problem.rows, i * problem.days + PANEL * day
    sign = simd.repeat_half(problem.signs, (problem.marked[day >> 6] >> np.uint64(day & 63)) & _ONE)
    row = simd.load_half(rows, j * problem.days + PANEL * day) * sign
    return (
        simd.multiply_add(simd.repeat_half(rows, own), row, tile[0]),
        simd.multiply_add(simd.repeat_half(rows, own + 1), row, tile[1]),
        simd.multiply_add(simd.repeat_half(rows, own + 2), row, tile[2]),
        simd.multiply_add(simd.repeat_half(rows, own + 3), row, tile[3]),
    )


@subroutine
def move(problem: Problem, slot: int, n: int) -> int:
    """Give a slot the marked subset, updating its cross-products. Returns how many days moved."""
    simd.keep_loops_rolled()
    count, done = _list_moves(problem, slot, n), 0
    if problem.p >= PANEL:  # The first three tiles share their loads, and are all that the usual trend has.
        a, b, c = (
            _load_tile(problem, slot, 0, 0),
            _load_tile(problem, slot, 0, 4),
            _load_tile(problem, slot, 4, 4),
        )
        for k in range(count):
            day = problem.moved[k]
            a, b, c = (
                _add_day(problem, 0, 0, day, a),
                _add_day(problem, 0, 4, day, b),
                _add_day(problem, 4, 4, day, c),
            )
        _store_tile(problem, slot, 0, 0, a)
        _store_tile(problem, slot, 0, 4, b)
        _store_tile(problem, slot, 4, 4, c)
        done = 2 * PANEL
    for j in range(done, problem.p + 1, PANEL):
        for i in range(0, j + 1, PANEL):
            a = _load_tile(problem, slot, i, j)
            for k in range(count):
                a = _add_day(problem, i, j, problem.moved[k], a)
            _store_tile(problem, slot, i, j, a)
    return count


@subroutine
def solve(problem: Problem, slot: int, stretch: float) -> float:
    """Move a slot's coefficients ``stretch`` times the way to least squares on its subset.

    Gauss-Jordan elimination on the upper triangle. Returns the subset's least sum of squares.
    """
    simd.keep_loops_rolled()
    work, p, width = problem.work, problem.p, problem.width
    gram, inverses = slot * width * width, width * width
    for at in range(((p + 1) * width) >> 3):
        simd.store(work, 8 * at, simd.load(problem.gram, gram + 8 * at))
    for j in range(p):
        pivot, least = work[j * width + j], _SINGULAR * problem.gram[gram + j * width + j] + _ZERO * _ZERO
        inverse = 1.0 / pivot if pivot > least else 0.0
        work[inverses + j] = inverse
        # The vector that holds column j goes last, because the others still need that column.
        for k in range(width - 8, (j & -8) - 1, -8):
            row = simd.load(work, j * width + k) * simd.splat(inverse)
            for i in range(j + 1, p + 1):
                at = i * width + k
                simd.store(work, at, simd.load(work, at) - simd.repeat(work, j * width + i) * row)
            for i in range(j):
                at = i * width + k
                simd.store(work, at, simd.load(work, at) - simd.repeat(work, i * width + j) * row)
    for j in range(p):
        at = slot * width + j
        problem.coef[at] += stretch * (work[j * width + p] * work[inverses + j] - problem.coef[at])
    return max(work[p * width + p], 0.0)


@subroutine
def copy(problem: Problem, source: int, target: int) -> None:
    """Copy a slot's subset and cross-products, or clear them if ``source`` is negative."""
    simd.keep_loops_rolled()
    words, size = words_for(problem.days), problem.width * problem.width
    for word in range(words):
        problem.subset[target * words + word] = (
            problem.subset[source * words + word] if source >= 0 else _NONE
        )
    for at in range(size >> 3):
        value = simd.load(problem.gram, source * size + 8 * at) if source >= 0 else simd.splat(0.0)
        simd.store(problem.gram, target * size + 8 * at, value)


@subroutine(inline=True)
def days_apart(problem: Problem, slot: int, other: int, n: int) -> int:
    """On how many days two slots' subsets differ. A negative ``other`` stands for the marked subset."""
    count, words = 0, words_for(problem.days)
    for word in range(words_for(n)):
        bits = problem.subset[other * words + word] if other >= 0 else problem.marked[word]
        count += simd.count_bits(problem.subset[slot * words + word] ^ bits)
    return count


@subroutine
def concentration_step(
    problem: Problem, slot: int, sizes: Sizes, slack: int, stretch: float, donors: int
) -> int:
    """Trim and refit one slot. Returns how many days entered or left its subset.

    The cross-products are updated from its own, or from the nearest of the ``donors`` slots before it.
    """
    simd.keep_loops_rolled()
    count = select(problem, slot, sizes, slack)
    if donors:
        nearest, fewest = slot, sizes.n + 1
        for other in range(slot - donors, slot + 1):
            apart = days_apart(problem, other, -1, sizes.n)
            nearest, fewest = other if apart < fewest else nearest, min(apart, fewest)
        copy(problem, nearest, slot)
    moved = move(problem, slot, sizes.n)
    squares = solve(problem, slot, stretch)
    # Days beyond h, or short of it, lie at the cutoff, unless they were kept for being within rounding.
    surplus = min(count - sizes.h, slack)
    problem.objective[slot] = squares - surplus * problem.cutoff[slot] * problem.cutoff[slot]
    return moved


@subroutine
def trimmed_squares(problem: Problem, slot: int, sizes: Sizes) -> float:
    """The sum of the h smallest squared residuals from a slot's coefficients."""
    simd.keep_loops_rolled()
    select(problem, slot, sizes, 0)
    # That cutoff has a floor which grows with the coefficients, and would reward large ones.
    exact, _ = _trim(problem, sizes, problem.cutoff[slot], _ZERO, 0)
    cutoff, total = np.float64(np.float32(exact)), 0.0
    for t in range(sizes.n):
        distance = min(np.float64(problem.distance[t]), cutoff)
        total += distance * distance
    return total - (sizes.n - sizes.h) * cutoff * cutoff
