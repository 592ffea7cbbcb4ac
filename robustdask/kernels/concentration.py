"""The concentration step of least trimmed squares: keep the h smallest residuals, and refit on them.

Three things make a step cost well under a microsecond at 730 days. Residuals are float32 vectors. The
h-th smallest, the cutoff, is found by counting under a trial value, starting from the last one, with no
sorting. The float64 normal equations are updated only for the days that enter or leave the subset.
"""

from typing import Any

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import subroutine
from robustdask.kernels.problem import CHANGE_FIELDS, PANEL, WORD, Problem, Sizes, words_for

# A residual below this share of the coefficients is float32 rounding. If they are zero, one below _ZERO is.
_ROUNDING, _ZERO = 1e-6, 1e-12
# A regressor with less than this share of its sum of squares left after the others gets no coefficient.
_SINGULAR = 1e-11
_NO_DAYS, _ONE = np.uint64(0), np.uint64(1)
MARKED = -1  # In place of a slot, this stands for the marked subset.


@subroutine(inline=True)
def _fill_distances(problem: Problem, sizes: Sizes) -> None:
    """distance = |y + X weights|, but zero on the days that are never trimmed."""
    columns, distance = problem.columns, problem.distance
    # A column of ones need not be read, which helps the others to stay in the cache.
    constant = simd.splat(problem.weights[0] if problem.has_constant else np.float32(0))
    for word in range(words_for(sizes.n)):
        t = word * WORD
        at = problem.p * problem.days + t
        a, b = constant + simd.load(columns, at), constant + simd.load(columns, at + 16)
        c, d = constant + simd.load(columns, at + 32), constant + simd.load(columns, at + 48)
        for j in range(problem.has_constant, problem.p):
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
def _mark_within(problem: Problem, n: int, cutoff: float) -> int:
    """Mark the days whose distance is within ``cutoff``, and count them."""
    count = 0
    for word in range(words_for(n)):
        bits = simd.word_at_most(problem.distance, word * WORD, np.float32(cutoff))
        problem.marked[word] = bits
        count += simd.count_bits(bits)
    return count


@subroutine(inline=True)
def _find_cutoff(problem: Problem, sizes: Sizes, guess: float, floor: float, slack: int) -> tuple[float, int]:
    """Mark the h smallest distances, give or take ``slack``. Returns the cutoff and the count.

    It takes growing strides from ``guess`` until two cutoffs enclose the answer, and then interpolates. Ties
    are kept together, and so is everything under ``floor``; the count then exceeds h.
    """
    low, high, low_count, high_count = 0.0, np.inf, 0, sizes.n
    # Near the cutoff, 1% more of the days takes about 2.5% more distance.
    cutoff, stride = max(guess, floor), 2.5 / sizes.n
    for attempt in range(200):
        count = _mark_within(problem, sizes.n, cutoff)
        if abs(count - sizes.h) <= slack or (count > sizes.h and cutoff <= floor):
            return cutoff, count
        if count < sizes.h:
            low, low_count = cutoff, count
        else:
            high, high_count = cutoff, count
        if high == np.inf:
            cutoff *= 1.0 + stride * (sizes.h - count)
            stride *= 3.0
        elif low == 0.0:
            cutoff = max(cutoff / (1.0 + stride * (count - sizes.h)), floor)
            stride *= 3.0
        elif high - low <= 1e-7 * high:
            break
        elif attempt < 6 or attempt & 1:
            cutoff = low + (high - low) * (sizes.h - low_count) / (high_count - low_count)
        else:
            cutoff = np.sqrt(low * high)
    return high, _mark_within(problem, sizes.n, high)


@subroutine
def mark_smallest(problem: Problem, slot: int, sizes: Sizes, slack: int) -> int:
    """Mark the days with the h smallest residuals from a slot's coefficients, and count them."""
    simd.keep_loops_rolled()
    magnitude = 0.0
    for j in range(problem.p):
        problem.weights[j] = -problem.coef[slot * problem.width + j]
        magnitude += abs(problem.coef[slot * problem.width + j])
    _fill_distances(problem, sizes)
    floor = _ROUNDING * magnitude + _ZERO
    problem.cutoff[slot], count = _find_cutoff(problem, sizes, problem.cutoff[slot], floor, slack)
    return count


@subroutine(inline=True)
def _note_changes(problem: Problem, slot: int, source: int, n: int) -> int:
    """Give a slot the marked subset. Note in ``changes`` how that differs from ``source``'s, and count it."""
    count, at, words, changes = 0, 0, words_for(problem.days), problem.changes
    for word in range(words_for(n)):
        marked = problem.marked[word]
        changed = marked ^ problem.subset[source * words + word]
        problem.subset[slot * words + word] = marked
        changes[at], changes[at + 1], changes[at + 2] = changed, marked, word * WORD
        at += CHANGE_FIELDS * (changed != _NO_DAYS)
        count += simd.count_bits(changed)
    return count


@subroutine(inline=True)
def _first_change(problem: Problem) -> Any:
    """A cursor on ``changes``: a word's position, the days that are left in it, and the next word's days."""
    return 0, problem.changes[0], problem.changes[CHANGE_FIELDS]


@subroutine(inline=True)
def _next_change(problem: Problem, cursor: Any) -> tuple[int, Any, Any]:
    """The day at a cursor, +1 in each lane if it enters or else -1, and the cursor after it.

    The next word is read ahead, so that the end of a word needs no branch, which could not be predicted.
    """
    at, days, upcoming = cursor
    changes, bit, rest = problem.changes, simd.lowest_bit(days), days & (days - _ONE)
    day = np.int64(changes[at + 2]) + bit
    sign = simd.repeat_half(problem.signs, (changes[at + 1] >> np.uint64(bit)) & _ONE)
    at += CHANGE_FIELDS * (rest == _NO_DAYS)
    return day, sign, (at, upcoming if rest == _NO_DAYS else rest, changes[at + CHANGE_FIELDS])


@subroutine(inline=True)
def _load_tile(problem: Problem, slot: int, i: int, j: int) -> Any:
    """A tile: the four by four cross-products of the panels that start at columns i and j."""
    gram, width = problem.gram, problem.width
    at = (slot * width + i) * width + j
    a, b = simd.load_half(gram, at), simd.load_half(gram, at + width)
    return a, b, simd.load_half(gram, at + 2 * width), simd.load_half(gram, at + 3 * width)


@subroutine(inline=True)
def _store_tile(problem: Problem, slot: int, i: int, j: int, tile: Any) -> None:
    gram, width = problem.gram, problem.width
    at = (slot * width + i) * width + j
    simd.store(gram, at, tile[0])
    simd.store(gram, at + width, tile[1])
    simd.store(gram, at + 2 * width, tile[2])
    simd.store(gram, at + 3 * width, tile[3])


@subroutine(inline=True)
def _add_day(problem: Problem, i: int, j: int, day: int, sign: Any, tile: Any) -> Any:
    """A tile with one day's products added, or taken away if ``sign`` is negative."""
    rows, at = problem.rows, i * problem.days + PANEL * day
    row = simd.load_half(rows, j * problem.days + PANEL * day) * sign
    return (
        simd.multiply_add(simd.repeat_half(rows, at), row, tile[0]),
        simd.multiply_add(simd.repeat_half(rows, at + 1), row, tile[1]),
        simd.multiply_add(simd.repeat_half(rows, at + 2), row, tile[2]),
        simd.multiply_add(simd.repeat_half(rows, at + 3), row, tile[3]),
    )


@subroutine(inline=True)
def _update_response(problem: Problem, slot: int, source: int, count: int) -> None:
    """Update the cross-products of a response that follows two whole panels, in one pass instead of three."""
    rows, work, panel, cursor = problem.rows, problem.work, PANEL * problem.days, _first_change(problem)
    a = b = c = simd.repeat_half(problem.one_hot, 0)
    for _ in range(count):
        day, sign, cursor = _next_change(problem, cursor)
        response = simd.repeat_half(rows, 2 * panel + PANEL * day)
        signed = sign * response
        a = simd.multiply_add(signed, simd.load_half(rows, PANEL * day), a)
        b = simd.multiply_add(signed, simd.load_half(rows, panel + PANEL * day), b)
        c = simd.multiply_add(signed, response, c)
    simd.store(work, 0, a)
    simd.store(work, PANEL, b)
    simd.store(work, 2 * PANEL, c)
    width, p = problem.width, problem.p
    for i in range(p + 1):
        problem.gram[(slot * width + i) * width + p] = (
            problem.gram[(source * width + i) * width + p] + work[i]
        )


@subroutine
def adopt_marked(problem: Problem, slot: int, source: int, n: int) -> int:
    """Give a slot the marked subset, and its cross-products by updating those of the ``source`` slot.

    Returns how many days entered or left.
    """
    simd.keep_loops_rolled()
    count, columns_done = _note_changes(problem, slot, source, n), 0
    if problem.p >= PANEL:  # The first three tiles share their loads, and are all that the usual trend has.
        a, b = _load_tile(problem, source, 0, 0), _load_tile(problem, source, 0, 4)
        c, cursor = _load_tile(problem, source, 4, 4), _first_change(problem)
        for _ in range(count):
            day, sign, cursor = _next_change(problem, cursor)
            a, b = _add_day(problem, 0, 0, day, sign, a), _add_day(problem, 0, 4, day, sign, b)
            c = _add_day(problem, 4, 4, day, sign, c)
        _store_tile(problem, slot, 0, 0, a)
        _store_tile(problem, slot, 0, 4, b)
        _store_tile(problem, slot, 4, 4, c)
        columns_done = 2 * PANEL
    if problem.p == 2 * PANEL:  # With a dummy regressor added to that trend, only the response is left.
        _update_response(problem, slot, source, count)
        return count
    for j in range(columns_done, problem.p + 1, PANEL):
        for i in range(0, j + 1, PANEL):
            a, cursor = _load_tile(problem, source, i, j), _first_change(problem)
            for _ in range(count):
                day, sign, cursor = _next_change(problem, cursor)
                a = _add_day(problem, i, j, day, sign, a)
            _store_tile(problem, slot, i, j, a)
    return count


@subroutine
def solve(problem: Problem, slot: int, stretch: float) -> float:
    """Move a slot's coefficients ``stretch`` times the way to least squares on its subset.

    That ``solution`` is kept too. Returns its sum of squares.

    This is Gaussian elimination on the upper triangle. Left of the diagonal, each row collects its column's
    coefficients on the regressors eliminated so far, so the response's row ends as the solution.
    """
    simd.keep_loops_rolled()
    work, p, width, zero = problem.work, problem.p, problem.width, simd.splat(0.0)
    gram = slot * width * width
    for at in range(((p + 1) * width) >> 3):
        simd.store(work, 8 * at, simd.load(problem.gram, gram + 8 * at))
    pivot = problem.gram[gram]
    for j in range(p):
        diagonal = j * width + j
        inverse = 1.0 / pivot if pivot > _SINGULAR * problem.gram[gram + diagonal] + _ZERO * _ZERO else 0.0
        # Each division waits for the last, so the next pivot is worked out ahead of the rest of its row.
        pivot = work[diagonal + width + 1] - work[diagonal + 1] * work[diagonal + 1] * inverse
        for vector in range(width >> 3):
            k = 8 * vector
            is_column_j = simd.load(problem.one_hot, width - j + k)
            row = simd.choose_at_most(is_column_j, zero, simd.load(work, j * width + k), simd.splat(-1.0))
            row = row * simd.splat(inverse)
            for i in range(j + 1, p + 1):
                others = simd.where_at_most(is_column_j, zero, simd.load(work, i * width + k))
                simd.store(work, i * width + k, others - simd.repeat(work, j * width + i) * row)
    for vector in range(width >> 3):
        at, solution = slot * width + 8 * vector, simd.load(work, p * width + 8 * vector)
        coef = simd.load(problem.coef, at)
        simd.store(problem.solution, at, solution)
        simd.store(problem.coef, at, coef + simd.splat(stretch) * (solution - coef))
    return max(pivot, 0.0)


@subroutine(inline=True)
def days_apart(problem: Problem, slot: int, other: int, n: int) -> int:
    """On how many days two slots' subsets differ. ``other`` may be MARKED."""
    count, words = 0, words_for(problem.days)
    for word in range(words_for(n)):
        bits = problem.marked[word] if other == MARKED else problem.subset[other * words + word]
        count += simd.count_bits(problem.subset[slot * words + word] ^ bits)
    return count


@subroutine
def concentration_step(
    problem: Problem, slot: int, sizes: Sizes, slack: int, stretch: float, source: int, donors: int
) -> int:
    """Trim and refit one slot, keeping h days give or take ``slack``. Returns how many entered or left.

    The cross-products are updated from those of the ``source`` slot, or from those of one of the ``donors``
    slots before this one, if its subset is nearer.
    """
    simd.keep_loops_rolled()
    count = mark_smallest(problem, slot, sizes, slack)
    if donors:
        fewest = days_apart(problem, source, MARKED, sizes.n)
        for other in range(slot - 1, slot - donors - 1, -1):
            apart = days_apart(problem, other, MARKED, sizes.n)
            source, fewest = other if apart <= fewest else source, min(apart, fewest)
    moved = adopt_marked(problem, slot, source, sizes.n)
    squares = solve(problem, slot, stretch)
    # Days beyond h, or short of it, lie at the cutoff, unless they were kept for being within rounding.
    surplus = min(count - sizes.h, slack)
    problem.objective[slot] = squares - surplus * problem.cutoff[slot] * problem.cutoff[slot]
    return moved


@subroutine
def trimmed_squares(problem: Problem, slot: int, sizes: Sizes) -> float:
    """The sum of the h smallest squared residuals from a slot's coefficients."""
    simd.keep_loops_rolled()
    mark_smallest(problem, slot, sizes, 0)
    # That cutoff has a floor which grows with the coefficients, and would reward large ones.
    exact, _ = _find_cutoff(problem, sizes, problem.cutoff[slot], _ZERO, 0)
    cutoff, total = np.float64(np.float32(exact)), 0.0
    for t in range(sizes.n):
        distance = min(np.float64(problem.distance[t]), cutoff)
        total += distance * distance
    return total - (sizes.n - sizes.h) * cutoff * cutoff
