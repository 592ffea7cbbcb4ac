"""Least trimmed squares on three regressors, as a contest between many starts.

With so few regressors, summing all cross-products afresh costs no more than tracking the days that change.
A start then needs no subset of its own, so many are tried. They take concentration steps in rounds, and after
each round those that trail, or that are heading for a better one's fit, drop out.

A step solves for the change in the coefficients from the residuals, so float32 sums are exact enough: their
rounding only slows the steps, and does not move the point where they stop.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import subroutine
from robustdask.kernels.problem import WORD, aligned, sample_places, words_for

REGRESSORS = 3
SLOTS = 16  # the most starts: one in each lane of a vector
_MOST_STEPS = 50
_FAR, _ZERO, _FIRST_CUTOFF = 1e15, 1e-12, 0.02
# A regressor with less than this share of its sum of squares left after the others is lost in rounding.
_SINGULAR = 1e-6
# A step that gains less than this share of the objective ends a start's rounds, or the winner's last steps.
_ROUND_GAIN, _LAST_GAIN = 5e-5, 1e-7
# Near the cutoff, 1% more of the days takes about 2.5% more distance, until the account shows otherwise.
_USUAL_STEEPNESS, _STEEPEST = 2.5, 0.3
# When there are too many starts, each is expected to gain this share of what would save it from dropping out.
_EXPECTED = 0.3
_NUDGE_STRETCH = 2.0


class Rules(NamedTuple):
    """How a contest is run. Shares are of the best objective so far."""

    starts: np.ndarray  # float64 (starts, 3)
    sample: int  # how many days the first round uses, a whole number of words; 0 for all
    skip_below: float  # a start is not tried if the leader's cutoff keeps under this share of h days
    first_error: float  # the share by which an inexact cutoff may misjudge an objective in the first round
    error: float  # and in later ones
    first_stretch: float  # a plain step stops short, because the days that it brings in pull the same way
    stretch: float
    steps_behind: float  # a start drops out when it trails by this many times its last gain,
    grace: float  # and by this share, which halves in each round
    same: float  # two fits are the same if their fitted values' squared distance is under this share
    first_same: float  # and that share in the first round, which has to keep its few places for unlike starts
    places: float  # the most starts that go on after the first round
    shrink: float  # and the factor by which that number falls in each round
    nudge: float  # the share of the trimmed days that the winner takes back for one step; negative trims more


class Contest(NamedTuple):
    """A regression, with a slot for each start. Subroutines take it after ``simd.pointers``."""

    rules: Rules
    slots: int
    width: int  # of a column: the sampled days, then all days, in whole words
    places: np.ndarray  # (sample,) in [0, 1): where the sampled days lie among all
    columns: np.ndarray  # float32 (4, width): the regressors, then the response
    errors: np.ndarray  # float32 (width,): one slot's residuals
    sizes: np.ndarray  # float32 (width,): their absolute values
    bounds: np.ndarray  # float32 (2,): zero, and that slot's cutoff
    # For each slot, in float32:
    coef: np.ndarray  # (3, SLOTS): least squares on its subset
    change: np.ndarray  # (3, SLOTS): the step that led there
    gram: np.ndarray  # (6, SLOTS): the subset's cross-products, as L and D of L D L'
    cutoff: np.ndarray
    objective: np.ndarray  # infinite once it has dropped out
    gain: np.ndarray  # by how much that step lowered the subset's sum of squares
    steepness: np.ndarray  # float64 (1,): the share by which the cutoff must grow to keep one more day


def allocate(n_days: int, rules: Rules) -> Contest:
    """Space for regressions of up to ``n_days`` days."""
    width = rules.sample + words_for(n_days) * WORD
    sizes = [(REGRESSORS + 1) * width, width, width, *(SLOTS * rows for rows in (1, 3, 3, 6, 1, 1, 1))]
    room = aligned((sum(sizes),), np.float32)
    arrays = (room[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True))
    return Contest._make((rules, len(rules.starts), width, sample_places(rules.sample), *arrays, np.zeros(1)))


@subroutine(inline=True)
def _measure(contest: Contest, slot: int, first: int, n: int) -> None:
    """Set ``errors`` and ``sizes`` for a slot's coefficients, on n days from ``first``."""
    columns, width, coef = contest.columns, contest.width, contest.coef
    a, b, c = simd.repeat(coef, slot), simd.repeat(coef, SLOTS + slot), simd.repeat(coef, 2 * SLOTS + slot)
    for t in range(first, first + n, 16):
        error = simd.load(columns, 3 * width + t) - a * simd.load(columns, t)
        error = error - b * simd.load(columns, width + t) - c * simd.load(columns, 2 * width + t)
        simd.store(contest.errors, t, error)
        simd.store(contest.sizes, t, simd.absolute(error))


@subroutine(inline=True)
def _count(contest: Contest, first: int, n: int, cutoff: float) -> int:
    """How many of those residuals are within ``cutoff``."""
    limit, sizes, count = simd.splat(np.float32(cutoff)), contest.sizes, 0
    for t in range(first, first + n, 32):
        bits = simd.at_most(simd.load(sizes, t + 16), limit) << np.uint64(16)
        count += simd.count_bits(bits | simd.at_most(simd.load(sizes, t), limit))
    return count


@subroutine(inline=True)
def _trim(
    contest: Contest, first: int, n: int, h: int, cutoff: float, count: int, error: float
) -> tuple[float, int]:
    """From a cutoff that keeps ``count`` days, find one that keeps nearly h, and its count.

    Ties are kept together, and so is everything under _ZERO.
    """
    low, high, below, above = 0.0, _FAR, 0, n
    stride = steepness = contest.steepness[0]
    for attempt in range(200):
        short, tried = h - count, cutoff
        if short * short * steepness <= error * n or (short < 0 and cutoff <= _ZERO):
            break
        if short > 0:
            low, below = cutoff, count
        else:
            high, above = cutoff, count
        if high == _FAR:
            cutoff *= 1.0 + stride * short
        elif low == 0.0:
            cutoff = max(cutoff / (1.0 - stride * short), _ZERO)
        elif high - low <= 1e-7 * high:
            cutoff, count = high, above
            break
        elif attempt < 6 or attempt & 1:
            cutoff = low + (high - low) * (h - below) / (above - below)
        else:
            cutoff = np.sqrt(low * high)
        count, stride = _count(contest, first, n, cutoff), 3.0 * stride
        if 16 * abs(short) < n:
            seen = abs(cutoff - tried) / (min(cutoff, tried) * (abs(count + short - h) + 0.5))
            steepness += 0.25 * (min(seen, _STEEPEST) - steepness)
    contest.steepness[0] = steepness
    return cutoff, count


@subroutine(inline=True)
def _inverse(pivot: float, squares: float) -> float:
    return 1.0 / pivot if pivot > _SINGULAR * squares + 1e-30 else 0.0


@subroutine(inline=True)
def _refit(contest: Contest, slot: int, first: int, n: int) -> float:
    """Move a slot to least squares on the days within ``bounds``. Returns their sum of squares before."""
    columns, width, limit = contest.columns, contest.width, simd.repeat_native(contest.bounds, 1)
    aa = ab = ac = bb = bc = cc = ae = be = ce = ee = simd.repeat_native(contest.bounds, 0)
    for t in range(first, first + n, simd.lanes(limit)):
        size = simd.load_native(contest.sizes, t)
        a = simd.where_at_most(size, limit, simd.load_native(columns, t))
        b = simd.where_at_most(size, limit, simd.load_native(columns, width + t))
        c = simd.where_at_most(size, limit, simd.load_native(columns, 2 * width + t))
        e = simd.where_at_most(size, limit, simd.load_native(contest.errors, t))
        aa, ab, ac = simd.multiply_add(a, a, aa), simd.multiply_add(a, b, ab), simd.multiply_add(a, c, ac)
        bb, bc, cc = simd.multiply_add(b, b, bb), simd.multiply_add(b, c, bc), simd.multiply_add(c, c, cc)
        ae, be, ce = simd.multiply_add(a, e, ae), simd.multiply_add(b, e, be), simd.multiply_add(c, e, ce)
        ee = simd.multiply_add(e, e, ee)
    d0, g01, g02 = np.float64(simd.total(aa)), np.float64(simd.total(ab)), np.float64(simd.total(ac))
    g11, g22, z0 = np.float64(simd.total(bb)), np.float64(simd.total(cc)), np.float64(simd.total(ae))
    i0 = _inverse(d0, d0)
    l10, l20 = g01 * i0, g02 * i0
    d1, g12, z1 = g11 - l10 * g01, simd.total(bc) - l10 * g02, simd.total(be) - l10 * z0
    i1 = _inverse(d1, g11)
    l21 = g12 * i1
    d2, z2 = g22 - l20 * g02 - l21 * g12, simd.total(ce) - l20 * z0 - l21 * z1
    x2 = z2 * _inverse(d2, g22)
    x1 = z1 * i1 - l21 * x2
    change, factors = (z0 * i0 - l10 * x1 - l20 * x2, x1, x2), (l10, l20, l21, d0, d1, d2)
    for j in range(3):
        contest.change[j * SLOTS + slot] = change[j]
        contest.coef[j * SLOTS + slot] += change[j]
    for j in range(6):
        contest.gram[j * SLOTS + slot] = factors[j]
    contest.gain[slot] = z0 * z0 * i0 + z1 * z1 * i1 + z2 * x2
    return np.float64(simd.total(ee))


@subroutine
def _step(contest: Contest, slot: int, first: int, n: int, h: int, error: float, least: float) -> bool:
    """Trim and refit one slot, unless its cutoff keeps fewer than ``least`` days."""
    _measure(contest, slot, first, n)
    count = _count(contest, first, n, np.float64(contest.cutoff[slot]))
    if count < least:
        return False
    cutoff, count = _trim(contest, first, n, h, np.float64(contest.cutoff[slot]), count, error)
    contest.bounds[1] = cutoff
    squares = _refit(contest, slot, first, n)
    # The days beyond h, or short of it, lie between this cutoff and the exact one.
    left, exact = squares - contest.gain[slot], cutoff * max(1.0 + contest.steepness[0] * (h - count), 0.5)
    contest.objective[slot] = max(left + (h - count) * cutoff * exact, 0.0)
    contest.cutoff[slot] = max(exact * np.sqrt(max(left / (squares + 1e-60), 0.05)), _ZERO)
    return True


@subroutine(inline=True)
def _leader(contest: Contest) -> int:
    """The first slot with the least objective."""
    objective = simd.load(contest.objective, 0)
    least = -simd.max_lane(simd.splat(np.float32(0)) - objective)
    return simd.lowest_bit(simd.at_most(objective, simd.splat(least))) & (SLOTS - 1)


@subroutine(inline=True)
def _is_overtaken(contest: Contest, slot: int, near: float) -> bool:
    """Whether a slot as good has fitted values within a squared distance of ``near``, on this
    one's subset.
    """
    coef, gram = contest.coef, contest.gram
    y = simd.load(coef, SLOTS) - simd.repeat(coef, SLOTS + slot)
    z = simd.load(coef, 2 * SLOTS) - simd.repeat(coef, 2 * SLOTS + slot)
    x = simd.load(coef, 0) - simd.repeat(coef, slot)
    x = x + simd.repeat(gram, slot) * y + simd.repeat(gram, SLOTS + slot) * z
    y = y + simd.repeat(gram, 2 * SLOTS + slot) * z
    apart = simd.repeat(gram, 3 * SLOTS + slot) * x * x + simd.repeat(gram, 4 * SLOTS + slot) * y * y
    apart = apart + simd.repeat(gram, 5 * SLOTS + slot) * z * z
    as_good = simd.at_most(simd.load(contest.objective, 0), simd.repeat(contest.objective, slot))
    return simd.count_bits(as_good & simd.at_most(apart, simd.splat(np.float32(near)))) > 1


@subroutine
def _thin_out(contest: Contest, stepping: int, hope: float, grace: float, same: float, places: float) -> int:
    """Those of the ``stepping`` slots, as bits, that go on.

    Each may yet gain ``hope`` times its last gain.
    """
    simd.keep_loops_rolled()
    objective, leader = contest.objective, _leader(contest)
    best, rest = objective[leader], stepping & ~(1 << leader)
    while rest:
        slot, rest = simd.lowest_bit(rest), rest & (rest - 1)
        trails = objective[slot] - best > hope * contest.gain[slot] + grace * best
        if trails | _is_overtaken(contest, slot, same * best):
            objective[slot], stepping = np.inf, stepping ^ (1 << slot)
    while simd.count_bits(stepping) > places:
        last, worst, rest = 0, -np.inf, stepping & ~(1 << leader)
        while rest:
            slot, rest = simd.lowest_bit(rest), rest & (rest - 1)
            expected = objective[slot] - _EXPECTED * hope * contest.gain[slot]
            last, worst = last if expected < worst else slot, max(expected, worst)
        objective[last], stepping = np.inf, stepping ^ (1 << last)
    return stepping


@subroutine(inline=True)
def _first_round(contest: Contest, n: int, h: int) -> int:
    """Take a step from each start that is worth it. Returns the slots that go on, as bits."""
    rules, columns, width, first = contest.rules, contest.columns, contest.width, contest.rules.sample
    for t in range(first + n, first + words_for(n) * WORD):
        columns[t] = columns[width + t] = columns[2 * width + t] = 0.0
        columns[3 * width + t] = contest.sizes[t] = _FAR
    hope, days, leader, stepping, objective = rules.steps_behind, n, 0, 0, contest.objective
    if 0 < 3 * first <= 2 * n:
        for t in range(first):
            day = first + np.int64(contest.places[t] * n)
            for j in range(REGRESSORS + 1):
                columns[j * width + t] = columns[j * width + day]
        hope, days, h, first = 0.0, first, (h * first + n // 2) // n, 0
    contest.steepness[0], contest.cutoff[0] = _USUAL_STEEPNESS / days, _FIRST_CUTOFF
    simd.store(objective, 0, simd.splat(np.float32(np.inf)))
    for slot in range(contest.slots):
        for j in range(REGRESSORS):
            contest.coef[j * SLOTS + slot] = rules.starts[REGRESSORS * slot + j]
        contest.cutoff[slot], least = contest.cutoff[leader], rules.skip_below * h if slot else 0.0
        stepping |= _step(contest, slot, first, days, h, rules.first_error, least) << slot
        leader = slot if objective[slot] < objective[leader] else leader
    stepping = _thin_out(contest, stepping, hope, _FAR, rules.first_same, rules.places)
    if days < n:
        contest.steepness[0] *= days / n
        simd.store(objective, 0, simd.splat(np.float32(np.inf)))
    return stepping


@subroutine
def _run_rounds(contest: Contest, n: int, h: int, stepping: int, stretch: float) -> int:
    """Step the ``stepping`` slots until each has settled or dropped out, and return the leader."""
    simd.keep_loops_rolled()
    rules, objective, first = contest.rules, contest.objective, contest.rules.sample
    grace, places = rules.grace, rules.places
    for _ in range(_MOST_STEPS):
        rest = stepping
        while rest:
            slot, rest = simd.lowest_bit(rest), rest & (rest - 1)
            before = objective[slot]
            for j in range(slot, REGRESSORS * SLOTS, SLOTS):
                contest.coef[j] += (stretch - 1.0) * contest.change[j]
            _step(contest, slot, first, n, h, rules.error, 0.0)
            settled = (objective[slot] >= before) | (contest.gain[slot] <= _ROUND_GAIN * objective[slot])
            stepping ^= settled << slot
        places = max(places * rules.shrink, 2.0)
        stepping = _thin_out(contest, stepping, rules.steps_behind, grace, rules.same, places)
        if not stepping:
            break
        stretch, grace = rules.stretch, 0.5 * grace
    return _leader(contest)


@subroutine
def search(contest: Contest, n: int, h: int) -> int:
    """The slot with the best fit to h of the n days that the columns hold after the sample's room.

    The columns' values must be within a few hundred.
    """
    simd.keep_loops_rolled()
    rules, objective, first = contest.rules, contest.objective, contest.rules.sample
    leader = _run_rounds(contest, n, h, _first_round(contest, n, h), rules.first_stretch)
    # A few days may pin the winner beside a better fit. One step that keeps more days, or fewer, can free it.
    spare = (leader + 1) % SLOTS
    for j in range(0, REGRESSORS * SLOTS, SLOTS):
        contest.coef[j + spare] = contest.coef[j + leader]
    contest.cutoff[spare] = contest.cutoff[leader]
    _step(contest, spare, first, n, h + int(rules.nudge * (n - h)), rules.first_error, 0.0)
    contest.cutoff[spare], objective[spare] = contest.cutoff[leader], np.inf
    leader = _run_rounds(contest, n, h, 1 << spare, _NUDGE_STRETCH)
    last = np.inf
    for _ in range(_MOST_STEPS):
        _step(contest, leader, first, n, h, 0.0, 0.0)
        if objective[leader] >= last or contest.gain[leader] <= _LAST_GAIN * objective[leader]:
            break
        last = objective[leader]
    return leader
