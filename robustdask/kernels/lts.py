"""Least trimmed squares: the search for the coefficients whose h smallest squared residuals sum least.

That sum is the objective. Every start takes a few concentration steps on a sample of the days. The distinct
ones, the finalists, then go on with all days, best first, each for as long as it might still win. Their steps
are rough: they keep about h days, and overshoot. The winner alone converges exactly.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels import concentration, simd
from robustdask.kernels.concentration import concentration_step, days_apart
from robustdask.kernels.jit import subroutine
from robustdask.kernels.problem import (
    WORD,
    Problem,
    Sizes,
    allocate_problem,
    bits_before,
    lay_out,
    sample_places,
    sum_all_days,
    words_for,
)

_MOST_STEPS = 100
_MOST_DONORS = 8  # How many earlier slots are searched for a subset to update, instead of summing afresh.
# The constants below were chosen on simulated accounts; benchmarks.objective shows what they lose.
# Steps are lengthened by these factors. A plain one stops short, because the days that it brings in pull
# further the same way.
_STRETCH, _LONG_STRETCH = 1.75, 2.1
# A rough step may keep this share of the days more or fewer than h.
_FIRST_SLACK, _SLACK = 1 / 64, 1 / 128
# Subsets that differ on under this share of the days are heading for the same fit: two starts' after their
# first steps, and a finalist's and the leader's.
_SAME_BASIN, _SAME_FIT = 1 / 20, 1 / 100
# A start is given up at this many times the best one's objective, and a finalist when it trails by this many
# times its last gain.
_HOPELESS_RATIO, _STEPS_BEHIND = 3.0, 8.0
_SETTLED_DAYS = 3  # A finalist stops after a step in which no more days than this enter or leave.
# When the kept residuals are below this share of the largest value, float32 has too opening_sizes digits for
# them, and the search is repeated on the residuals, with far ones clipped to _FAR cutoffs.
_REFINE_BELOW, _FAR = 1e-5, 1e4


class Search(NamedTuple):
    """Where a search starts, and how far it follows each start."""

    guesses: np.ndarray  # float64 (starts, p): coefficients to start from
    windows: int  # starts that each leave out n - h days in a row; the last leaves out both ends
    draws: np.ndarray  # float64 (starts, p) in [0, 1): starts that fit p days exactly
    sample: int  # how many days the first steps use; 0 for all
    steps: int  # how many each start takes on those days
    finalists: int  # the most that go on; 0 keeps the best start as it is
    # Whether to give up a start that is near a better one or far behind it, and a finalist that nearly stands
    # still. That suits an objective on which alike subsets mean alike fits.
    prunes: bool = True


class SearchWorkspace(NamedTuple):
    """A search with its memory. Kernels pass it through ``simd.pointers`` before use."""

    search: Search
    n_guesses: int
    n_starts: int  # guesses, windows and draws together
    sliding_slot: int  # It slides a window along the days.
    empty_slot: int  # It has no day, so that a small subset can be built by adding days.
    full_slot: int  # It has all days, so that a large subset can be built by taking days away.
    sample_places: np.ndarray  # float64 (sample,) in [0, 1): where the sampled days lie among all
    whole: Problem
    sample: Problem


def appendix_search(p: int, seed: int, starts: int = 500) -> Search:
    """The procedure of the paper's appendix: random starts with one refit each."""
    return Search(np.empty((0, p)), 0, np.random.default_rng(seed).random((starts, p)), 0, 1, 0)


def sample_size(p: int) -> int:
    """Enough days to tell the starts of a fit on p regressors apart."""
    return max(2 * WORD, 16 * p)


def allocate(n_days: int, search: Search, *, has_constant: bool) -> SearchWorkspace:
    """Space for a search, with a slot for each start, then each finalist, then the three named ones.

    ``has_constant`` promises that the first regressor will be all ones.
    """
    guesses, p = search.guesses.shape
    starts = guesses + search.windows + len(search.draws)
    sliding, empty, full = range(starts + search.finalists, starts + search.finalists + 3)
    problems = (allocate_problem(n, p, has_constant, full + 1) for n in (n_days, search.sample))
    return SearchWorkspace(
        search, guesses, starts, sliding, empty, full, sample_places(search.sample), *problems
    )


@subroutine(inline=True)
def _uses_sample(space: SearchWorkspace, n: int) -> bool:
    """Whether a sample is enough smaller than n days to save time."""
    return 0 < 3 * space.search.sample <= 2 * n


@subroutine
def set_column(space: SearchWorkspace, j: int, values: np.ndarray, n: int, factor: float) -> None:
    """Make ``values[:n] * factor``, clipped and rounded to float32, column j."""
    column, at = space.whole.columns, j * space.whole.days
    for t in range(n):
        column[at + t] = min(max(values[t] * factor, -_FAR), _FAR)


@subroutine
def finish_columns(space: SearchWorkspace, first: int, n: int) -> None:
    """Derive all else from the columns, after any of those from ``first`` on were set."""
    whole, sample, size = space.whole, space.sample, space.search.sample
    lay_out(whole, first, n)
    if _uses_sample(space, n):
        for j in range(first, whole.p + 1):
            for t in range(size):
                sample.columns[j * sample.days + t] = whole.columns[
                    j * whole.days + int(space.sample_places[t] * n)
                ]
        lay_out(sample, first, size)
        sum_all_days(whole, space.full_slot, first, n)


@subroutine(inline=True)
def _leave_out(problem: Problem, n: int, start: int, stop: int) -> None:
    """Mark all days but ``range(start, stop)``, which wraps round from the last day to the first."""
    for word in range(words_for(n)):
        outside = bits_before(start, word) | ~bits_before(stop, word)
        problem.marked[word] = outside & bits_before(n, word) & ~bits_before(stop - n, word)


@subroutine(inline=True)
def _mark_drawn_days(problem: Problem, n: int, draws: np.ndarray, number: int) -> None:
    """Mark the p distinct days of one of the random starts."""
    for word in range(words_for(n)):
        problem.marked[word] = 0
    for j in range(problem.p):
        day = int(draws[number * problem.p + j] * n)
        while (problem.marked[day >> 6] >> np.uint64(day & 63)) & np.uint64(1):
            day = day + 1 if day + 1 < n else 0
        problem.marked[day >> 6] |= np.uint64(1) << np.uint64(day & 63)


@subroutine(inline=True)
def _set_start(space: SearchWorkspace, problem: Problem, slot: int, sizes: Sizes) -> int:
    """Give a slot its first coefficients. Returns the slot that holds the days they were fitted to."""
    search, window, n = space.search, slot - space.n_guesses, sizes.n
    problem.cutoff[slot] = problem.cutoff[slot - 1] if slot else 0.1
    for j in range(problem.p):
        problem.coef[slot * problem.width + j] = search.guesses[slot * problem.p + j] if window < 0 else 0.0
    if window < 0:
        return space.empty_slot
    if window < search.windows:
        # One slot slides the window along, so that only the window's two ends are updated.
        sliding, last = space.sliding_slot, window == search.windows - 1
        first = (n + sizes.h) >> 1 if last else int(window * sizes.h / max(search.windows - 2, 1))
        _leave_out(problem, n, first, first + n - sizes.h)
        concentration.adopt_marked(problem, sliding, sliding if window else slot - 1, n)
        concentration.adopt_marked(problem, slot, sliding, n)
    else:
        _mark_drawn_days(problem, n, search.draws, window - search.windows)
        concentration.adopt_marked(problem, slot, space.empty_slot, n)
    concentration.solve(problem, slot, 1.0)
    return slot


@subroutine(inline=True)
def _is_beaten(problem: Problem, slot: int, n: int) -> bool:
    """Whether an earlier slot is better, with nearly the same subset."""
    beaten = False
    for other in range(slot):
        is_near = days_apart(problem, slot, other, n) <= n * _SAME_BASIN
        beaten |= is_near & (problem.objective[other] <= problem.objective[slot])
    return beaten


@subroutine
def _try_starts(space: SearchWorkspace, problem: Problem, sizes: Sizes) -> None:
    """Take the first steps from every start, and leave its objective in its slot."""
    simd.keep_loops_rolled()
    search = space.search
    slack = int(sizes.n * _FIRST_SLACK) if search.finalists else 0
    for slot in range(space.n_starts):
        source = _set_start(space, problem, slot, sizes)
        is_window = 0 <= slot - space.n_guesses < search.windows
        for step in range(search.steps):
            stretch = _STRETCH if step or is_window else 1.0
            source, donors = (slot, 0) if step else (source, min(slot, _MOST_DONORS))
            concentration_step(problem, slot, sizes, slack, stretch, source, donors)
            if search.prunes and step + 1 < search.steps and _is_beaten(problem, slot, sizes.n):
                problem.objective[slot] = np.inf
                break
        if not search.finalists:
            problem.objective[slot] = concentration.trimmed_squares(problem, slot, sizes)


@subroutine(inline=True)
def _best_slot(problem: Problem, count: int) -> int:
    """Which of the first ``count`` slots has the least objective."""
    best = 0
    for slot in range(1, count):
        best = slot if problem.objective[slot] < problem.objective[best] else best
    return best


@subroutine
def _follow_finalist(
    problem: Problem, slot: int, sizes: Sizes, source: int, donors: int, leader: int, prunes: bool
) -> None:
    """Take long rough steps until the subset nearly stands still, or cannot overtake the ``leader``.

    ``source`` and ``donors`` are those of the first ``concentration_step``.
    """
    simd.keep_loops_rolled()
    moved, before = sizes.n, np.inf
    stretch, settled = (_LONG_STRETCH, _SETTLED_DAYS) if prunes else (_STRETCH, 0)
    for _ in range(_MOST_STEPS):
        slack = min(moved >> 3, int(sizes.n * _SLACK))
        moved = concentration_step(problem, slot, sizes, slack, stretch, source, donors)
        objective, source, donors = problem.objective[slot], slot, 0
        if moved <= settled or objective >= before:
            return
        behind = objective - problem.objective[leader]
        has_joined = days_apart(problem, slot, leader, sizes.n) <= sizes.n * _SAME_FIT
        if behind > 0 and (has_joined or behind > _STEPS_BEHIND * (before - objective)):
            return
        before = objective


@subroutine
def _search(space: SearchWorkspace, sizes: Sizes) -> int:
    """The slot of the whole problem with the best fit."""
    simd.keep_loops_rolled()
    whole, n, starts, prunes = space.whole, sizes.n, space.n_starts, space.search.prunes
    opening, opening_sizes = whole, sizes  # The regression for the first steps, and its sizes.
    if _uses_sample(space, n):
        opening, share = space.sample, space.search.sample / n
        keep_from, keep_to = int(sizes.keep_from * share + 0.5), int(sizes.keep_to * share + 0.5)
        opening_sizes = Sizes(space.search.sample, int(sizes.h * share + 0.5), keep_from, keep_to)
    _try_starts(space, opening, opening_sizes)
    start = _best_slot(opening, starts)
    if not space.search.finalists:
        return start
    leader, hopeless = starts, _HOPELESS_RATIO * abs(opening.objective[start]) if prunes else np.inf
    for slot in range(starts, starts + space.search.finalists):
        for other in range(starts):  # This start and those like it are now used up.
            if days_apart(opening, start, other, opening_sizes.n) <= (
                opening_sizes.n * _SAME_BASIN if prunes else 0
            ):
                opening.objective[other] = np.inf
        # The last step on a sample was stretched for that sample, and the stretch would mislead on all days.
        coef = opening.solution if opening_sizes.n < n else opening.coef
        for j in range(whole.p):
            whole.coef[slot * whole.width + j] = coef[start * whole.width + j]
        whole.cutoff[slot] = opening.cutoff[start]
        source, donors = (space.full_slot, slot - starts) if opening_sizes.n < n else (start, 0)
        _follow_finalist(whole, slot, sizes, source, donors, leader, prunes)
        leader = slot if whole.objective[slot] < whole.objective[leader] else leader
        start = _best_slot(opening, starts)
        if not opening.objective[start] < hopeless:
            break
    for j in range(leader * whole.width, leader * whole.width + whole.p):
        whole.coef[j] = whole.solution[j]
    for _ in range(_MOST_STEPS):
        if not concentration_step(whole, leader, sizes, 0, 1.0, leader, 0):
            break
    return leader


@subroutine
def fit(
    space: SearchWorkspace,
    sizes: Sizes,
    first_changed: int,
    design: np.ndarray,
    response: np.ndarray,
    scale: float,
    coef: np.ndarray,
) -> None:
    """Write to ``coef`` (p,) the trimmed fit of ``response`` (n,) on ``design`` (p, n).

    The design must already be in the columns, where those from ``first_changed`` on are newly set.
    The response is divided by ``scale``, which should bring it within 1, and ``coef`` fits that quotient.
    The response may be overwritten.
    """
    whole, n = space.whole, sizes.n
    set_column(space, whole.p, response, n, 1.0 / scale)
    finish_columns(space, first_changed, n)
    best = _search(space, sizes)
    for j in range(whole.p):
        coef[j] = whole.coef[best * whole.width + j]
    cutoff = whole.cutoff[best]
    if cutoff >= _REFINE_BELOW:
        return
    for t in range(n):
        response[t] /= scale
        for j in range(whole.p):
            response[t] -= coef[j] * design[j, t]
    set_column(space, whole.p, response, n, 1.0 / cutoff)
    finish_columns(space, whole.p, n)
    best = _search(space, sizes)
    for j in range(whole.p):
        coef[j] += whole.coef[best * whole.width + j] * cutoff
