"""Least trimmed squares: the search for the coefficients whose h smallest squared residuals sum least."""

from typing import NamedTuple

import numpy as np

from robustdask.kernels import concentration, simd
from robustdask.kernels.concentration import WORD, Candidates, Problem, Sizes
from robustdask.kernels.jit import kernel

_MOST_STEPS = 100
# Starts that disagree on under one day in this many are heading for the same fit.
_SAME_BASIN = 24
# When the kept residuals are below this share of the largest value, float32 has too few digits for
# them, and the search is repeated on the residuals, with far ones clipped to _FAR cutoffs.
_REFINE_BELOW, _FAR = 1e-5, 1e4


class Search(NamedTuple):
    """How to search. Every start takes ``steps`` concentration steps; the best few then converge."""

    guesses: np.ndarray  # float64 (starts, p): coefficients to start from
    windows: int  # starts that each leave out n - h days in a row; the last leaves out both ends
    draws: np.ndarray  # float64 (starts, p) in [0, 1): starts that fit p days exactly
    steps: int
    finalists: int  # 0 keeps the best start as it is
    stretch: float


def appendix_search(p: int, seed: int, starts: int = 500) -> Search:
    """The procedure of the paper's appendix: random starts with one refit each."""
    return Search(np.empty((0, p)), 0, np.random.default_rng(seed).random((starts, p)), 1, 0, 1.0)


def allocate(n_days: int, search: Search) -> tuple[Problem, Candidates]:
    """Space for a search. The last slot is scratch."""
    slots = len(search.guesses) + search.windows + len(search.draws) + 1
    return concentration.allocate(n_days, search.guesses.shape[1], slots)


@kernel(allocates=False, inline=True)
def subset_size(n: int, p: int, coverage: float) -> int:
    """h = floor(coverage * n), and always more than half of the days."""
    return min(max(int(coverage * n + 1e-9), (n + p + 1) // 2), n)


@kernel(allocates=False)
def _copy(fits: Candidates, source: int, target: int) -> None:
    """Copy a slot's subset and cross-products, or clear them if ``source`` is negative."""
    for word in range(fits.subset.shape[1]):
        fits.subset[target, word] = fits.subset[source, word] if source >= 0 else np.uint64(0)
    size = fits.gram.shape[1] ** 2
    for at in range(0, size, 8):
        value = simd.load(fits.gram, source * size + at) if source >= 0 else simd.splat(0.0)
        simd.store(fits.gram, target * size + at, value)


@kernel(allocates=False, inline=True)
def _bits_before(day: int, word: int) -> np.uint64:
    count = min(max(day - word * WORD, 0), WORD)
    return ~np.uint64(0) if count == WORD else (np.uint64(1) << np.uint64(count)) - np.uint64(1)


@kernel(allocates=False)
def _leave_out(problem: Problem, n: int, start: int, stop: int) -> None:
    """Mark all days but ``range(start, stop)``, which wraps round from the last day to the first."""
    for word in range(len(problem.subset)):
        outside = _bits_before(start, word) | ~_bits_before(stop, word)
        problem.subset[word] = outside & _bits_before(n, word) & ~_bits_before(stop - n, word)


@kernel(allocates=False)
def _draw(problem: Problem, n: int, draws: np.ndarray) -> None:
    for word in range(len(problem.subset)):
        problem.subset[word] = 0
    for draw in draws:
        day = int(draw * n)
        while (problem.subset[day // WORD] >> np.uint64(day % WORD)) & np.uint64(1):
            day = (day + 1) % n
        problem.subset[day // WORD] |= np.uint64(1) << np.uint64(day % WORD)


@kernel(allocates=False)
def _start(problem: Problem, fits: Candidates, slot: int, sizes: Sizes, search: Search) -> None:
    """Give a slot its first coefficients, and a subset likely to be close to its next one."""
    window, spare = slot - len(search.guesses), len(fits.coef) - 1
    fits.cutoff[slot] = fits.cutoff[slot - 1] if slot else 0.1
    for j in range(sizes.p):
        fits.coef[slot, j] = search.guesses[slot, j] if window < 0 else 0.0
    if 0 <= window < search.windows:
        # The spare slot slides the window along, so that only its two ends are updated.
        _copy(fits, spare if window else slot - 1, spare)
        last = window == search.windows - 1
        first = (sizes.n + sizes.h) // 2 if last else window * sizes.h // max(search.windows - 2, 1)
        _leave_out(problem, sizes.n, first, first + sizes.n - sizes.h)
        concentration.move(problem, fits, spare, sizes)
        _copy(fits, spare, slot)
        concentration.solve(problem, fits, slot, sizes.p, 1.0)
        return
    if window >= 0:
        _copy(fits, -1, slot)
        _draw(problem, sizes.n, search.draws[window - search.windows])
        concentration.move(problem, fits, slot, sizes)
        concentration.solve(problem, fits, slot, sizes.p, 1.0)
    _copy(fits, slot - 1, slot)


@kernel(allocates=False)
def _converge(problem: Problem, fits: Candidates, slot: int, sizes: Sizes, stretch: float) -> None:
    """Step until the subset stands still: long rough steps first, then exact ones."""
    moved, rough = sizes.n, True
    for _ in range(_MOST_STEPS):
        before = fits.objective[slot]
        slack = min(moved // 8, sizes.n // 128) if rough else 0
        moved = concentration.concentration_step(problem, fits, slot, sizes, slack, stretch if rough else 1.0)
        if not rough and moved == 0:
            return
        if rough and (moved <= 4 or fits.objective[slot] >= before):
            rough = False
            concentration.solve(problem, fits, slot, sizes.p, 1.0)


@kernel(allocates=False, inline=True)
def _least(objective: np.ndarray, count: int) -> int:
    best = 0
    for slot in range(1, count):
        if objective[slot] < objective[best]:
            best = slot
    return best


@kernel(allocates=False, inline=True)
def _retire_neighbors(fits: Candidates, slot: int, count: int, within: int) -> None:
    """Give up the starts whose subsets differ from this slot's on at most ``within`` days."""
    for other in range(count):
        differing = 0
        for word in range(fits.subset.shape[1]):
            differing += simd.count_bits(fits.subset[slot, word] ^ fits.subset[other, word])
        if other != slot and differing <= within:
            fits.objective[other] = np.inf


@kernel(allocates=False)
def _search(problem: Problem, fits: Candidates, sizes: Sizes, search: Search) -> int:
    """The slot with the best fit to the problem as it is laid out."""
    starts = len(fits.coef) - 1
    slack = sizes.n // 64 if search.finalists else 0
    for slot in range(starts):
        _start(problem, fits, slot, sizes, search)
        is_window = 0 <= slot - len(search.guesses) < search.windows
        for step in range(search.steps):
            stretch = search.stretch if step or is_window else 1.0
            concentration.concentration_step(problem, fits, slot, sizes, slack, stretch)
        if not search.finalists:
            fits.objective[slot] = concentration.trimmed_squares(problem, fits, slot, sizes)
    best, least = _least(fits.objective, starts), np.inf
    for _ in range(min(search.finalists, starts)):
        slot = _least(fits.objective, starts)
        if fits.objective[slot] == np.inf:
            break
        _retire_neighbors(fits, slot, starts, sizes.n // _SAME_BASIN)
        _converge(problem, fits, slot, sizes, search.stretch)
        if fits.objective[slot] < least:
            best, least = slot, fits.objective[slot]
        fits.objective[slot] = np.inf
    return best


@kernel(allocates=False, inline=True)
def largest(values: np.ndarray, n: int) -> float:
    """The largest absolute value among the first n, none of which is NaN."""
    lanes = simd.splat(0.0)
    for t in range(0, n - 7, 8):
        lanes = simd.maximum(simd.absolute(simd.load(values, t)), lanes)
    result = simd.greatest(lanes)
    for t in range(n // 8 * 8, n):
        result = max(result, abs(values[t]))
    return result


@kernel(allocates=False)
def fit(
    problem: Problem,
    fits: Candidates,
    sizes: Sizes,
    search: Search,
    design: np.ndarray,
    response: np.ndarray,
    scale: float,
    coef: np.ndarray,
) -> None:
    """Write to ``coef`` (p,) the trimmed fit of ``response`` (n,) on ``design`` (p, n).

    The problem must already hold the design as its columns. The response is divided by ``scale``, which
    should bring it within 1, and ``coef`` fits that quotient. The response may be overwritten.
    """
    concentration.set_column(problem, sizes.p, response, sizes.n, 1.0 / scale, _FAR)
    best = _search(problem, fits, sizes, search)
    for j in range(sizes.p):
        coef[j] = fits.coef[best, j]
    cutoff = fits.cutoff[best]
    if cutoff >= _REFINE_BELOW:
        return
    for t in range(sizes.n):
        response[t] /= scale
    for j in range(sizes.p):
        for t in range(sizes.n):
            response[t] -= coef[j] * design[j, t]
    concentration.set_column(problem, sizes.p, response, sizes.n, 1.0 / cutoff, _FAR)
    best = _search(problem, fits, sizes, search)
    for j in range(sizes.p):
        coef[j] += fits.coef[best, j] * cutoff
