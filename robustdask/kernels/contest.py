"""Least trimmed squares on three regressors, as a contest between many starts.

It minimises the sum of the h smallest of (y_t - b_0 x_0t - b_1 x_1t - b_2 x_2t)^2 over n days. That sum is
the objective, and the h-th smallest absolute residual is the cutoff. A concentration step keeps the days
within the cutoff, and refits on them.

With so few regressors, summing all cross-products afresh costs no more than tracking the days that change.
A start then needs no subset of its own, so many are tried, each in a slot. They take steps in rounds, and
after each round those that trail, or that are heading for a better one's fit, drop out. The sums run along
the days of one slot, and then the normal equations of all slots are solved at once, one in each vector lane.

A step solves for the change in the coefficients from the residuals, so float32 sums are exact enough: their
rounding only slows the steps, and does not move the point where they stop.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from robustdask.kernels import simd
from robustdask.kernels.jit import subroutine
from robustdask.kernels.problem import WORD, sample_places, words_for
from robustdask.kernels.workspaces import aligned

REGRESSORS = 3
SLOTS = 16  # The most starts: one in each lane of a vector.
_MOST_STEPS = 50
_FAR, _ZERO, _FIRST_CUTOFF = 1e15, 1e-12, 0.02
# A regressor with less than this share of its sum of squares left after the others is lost in rounding.
_SINGULAR = 1e-6
# A step that gains less than this share of the objective ends a start's rounds, or the winner's last steps.
_ROUND_GAIN, _LAST_GAIN = 5e-5, 1e-7
# Near the cutoff, 1% more of the days takes about 2.5% more distance, until the account shows otherwise.
_USUAL_STEEPNESS, _STEEPEST = 2.5, 0.3
# When there are too many starts, each is expected to gain this share of what would save it from dropping out.
_EXPECTED_GAIN = 0.3
_NUDGE_STRETCH = 2.0
# Where each row of ``Contest.sums`` begins. The regressors are a, b and c, and the residual is e.
_AA, _AB, _AC, _BB, _BC, _CC, _AE, _BE, _CE, _EE = range(0, 10 * SLOTS, SLOTS)


class ContestRules(NamedTuple):
    """How a contest is run. Unless stated, a share is of the best objective so far."""

    starts: np.ndarray  # float64 (starts, 3): the coefficients to start from.
    sample: int  # How many days the first round uses, a whole number of words; 0 for all.
    skip_below: float  # A start is not tried if the leader's cutoff keeps under this share of h days.
    # The share by which an inexact cutoff may misjudge an objective, in the first round and in later ones.
    first_tolerance: float
    tolerance: float
    # The first step and later ones are lengthened by these factors. A plain step stops short, because the
    # days that it brings in pull the same way.
    first_stretch: float
    stretch: float
    # A start drops out when it trails by `steps_behind` times its last gain plus the share `grace`, which
    # halves in each round.
    steps_behind: float
    grace: float
    # Two fits count as one if the squared distance between their fitted values is under this share. The first
    # round has its own share, because it has to keep its few places for unlike starts.
    same_fit: float
    first_same_fit: float
    places: float  # The most starts that go on after the first round.
    places_factor: float  # Each round multiplies that number by this.
    nudge: float  # The share of the trimmed days that the winner takes back for a step; negative trims more.


class Contest(NamedTuple):
    """A regression, with a slot for each start. Subroutines take it after ``simd.pointers``."""

    rules: ContestRules
    n_starts: int
    width: int  # The length of a column: the sampled days, then all days, in whole words.
    sample_places: np.ndarray  # (sample,) in [0, 1): where the sampled days lie among all.
    steepness: np.ndarray  # float64 (1,): the share by which the cutoff must grow to keep one more day.
    # The rest is float32.
    columns: np.ndarray  # (7, width): the regressors a, b and c, the response, and the products ab, ac, bc.
    errors: np.ndarray  # (width,): one slot's residuals.
    bounds: np.ndarray  # (2,): zero, and that slot's cutoff.
    # What each slot's last step measured:
    trial: np.ndarray  # (3, SLOTS): the coefficients that the step began from.
    sums: np.ndarray  # (10, SLOTS): cross-products of the regressors and residuals on the days that it kept.
    trial_cutoff: np.ndarray  # (SLOTS,): the estimated h-th smallest of those residuals.
    shortfall: np.ndarray  # (SLOTS,): what the days short of h, or beyond it, add to the objective.
    # What ``_solve`` derives from those:
    coef: np.ndarray  # (3, SLOTS): least squares on the kept days.
    factors: np.ndarray  # (6, SLOTS): the regressors' cross-products, as L and D of L D L'.
    cutoff: np.ndarray  # (SLOTS,): the cutoff to expect from ``coef``.
    objective: np.ndarray  # (SLOTS,): infinite once the start has dropped out.
    gain: np.ndarray  # (SLOTS,): by how much the refit lowered the kept days' sum of squares.


def allocate(n_days: int, rules: ContestRules) -> Contest:
    """Space for regressions of up to ``n_days`` days."""
    # One vector of padding keeps the columns from competing for the same lines of the cache.
    width = rules.sample + words_for(n_days) * WORD + 16
    sizes = [7 * width, width, *(SLOTS * rows for rows in (1, 3, 10, 1, 1, 3, 6, 1, 1, 1))]
    memory = aligned((sum(sizes),), np.float32)
    arrays = (memory[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True))
    return Contest._make((rules, len(rules.starts), width, sample_places(rules.sample), np.zeros(1), *arrays))


@subroutine(inline=True)
def _fill_errors(contest: Contest, slot: int, first: int, n: int, cutoff: float) -> int:
    """Set ``errors`` for a slot's trial on n days from ``first``, and count those within ``cutoff``."""
    columns, width, trial = contest.columns, contest.width, contest.trial
    a, b, c = simd.repeat(trial, slot), simd.repeat(trial, SLOTS + slot), simd.repeat(trial, 2 * SLOTS + slot)
    limit, count = simd.splat(np.float32(cutoff)), 0
    for vector in range((n + 15) >> 4):
        t = first + 16 * vector
        error = simd.load(columns, 3 * width + t) - a * simd.load(columns, t)
        error = error - b * simd.load(columns, width + t) - c * simd.load(columns, 2 * width + t)
        simd.store(contest.errors, t, error)
        count += simd.count_bits(simd.at_most(simd.absolute(error), limit))
    return count


@subroutine(inline=True)
def _count_within(contest: Contest, first: int, n: int, cutoff: float) -> int:
    """How many of the ``errors`` are within ``cutoff``."""
    limit, errors, count = simd.splat(np.float32(cutoff)), contest.errors, 0
    for pair in range((n + 31) >> 5):
        t = first + 32 * pair
        bits = simd.at_most(simd.absolute(simd.load(errors, t + 16)), limit) << np.uint64(16)
        count += simd.count_bits(bits | simd.at_most(simd.absolute(simd.load(errors, t)), limit))
    return count


@subroutine(inline=True)
def _find_cutoff(
    contest: Contest, first: int, n: int, h: int, cutoff: float, count: int, tolerance: float
) -> tuple[float, int]:
    """From a cutoff that keeps ``count`` days, find one that keeps nearly h, and its count.

    It takes growing strides until two cutoffs enclose the answer, and then interpolates. Ties are kept
    together, and so is everything under _ZERO.
    """
    low, high, low_count, high_count = 0.0, _FAR, 0, n
    stride = steepness = contest.steepness[0]
    for attempt in range(200):
        missing, last_cutoff = h - count, cutoff
        if missing * missing * steepness <= tolerance * n or (missing < 0 and cutoff <= _ZERO):
            break
        if missing > 0:
            low, low_count = cutoff, count
        else:
            high, high_count = cutoff, count
        if high == _FAR:
            cutoff *= 1.0 + stride * missing
        elif low == 0.0:
            cutoff = max(cutoff / (1.0 - stride * missing), _ZERO)
        elif high - low <= 1e-7 * high:
            cutoff, count = high, high_count
            break
        elif attempt < 6 or attempt & 1:
            cutoff = low + (high - low) * (h - low_count) / (high_count - low_count)
        else:
            cutoff = np.sqrt(low * high)
        count, stride = _count_within(contest, first, n, cutoff), 3.0 * stride
        if 16 * abs(missing) < n:
            seen = abs(cutoff - last_cutoff) / (min(cutoff, last_cutoff) * (abs(count + missing - h) + 0.5))
            steepness += 0.25 * (min(seen, _STEEPEST) - steepness)
    contest.steepness[0] = steepness
    return cutoff, count


@subroutine(inline=True)
def _reads_products(contest: Contest) -> bool:
    """Whether ab, ac and bc are kept as columns, so that the processor's adders relieve its multipliers.

    That pays only with AVX-512, which leaves days out of a sum at no cost.
    """
    return simd.lanes(simd.repeat_native(contest.bounds, 0)) == 16


@subroutine(inline=True)
def _sum_products(contest: Contest, slot: int, first: int, n: int) -> None:
    """Set a slot's ``sums`` over the days whose ``errors`` are within ``bounds``."""
    columns, width, limit = contest.columns, contest.width, simd.repeat_native(contest.bounds, 1)
    aa = ab = ac = bb = bc = cc = ae = be = ce = ee = simd.repeat_native(contest.bounds, 0)
    for t in range(first, first + n, simd.lanes(limit)):
        e = simd.load_native(contest.errors, t)
        size = simd.absolute(e)
        e = simd.where_at_most(size, limit, e)
        a = simd.where_at_most(size, limit, simd.load_native(columns, t))
        b = simd.where_at_most(size, limit, simd.load_native(columns, width + t))
        c = simd.where_at_most(size, limit, simd.load_native(columns, 2 * width + t))
        if _reads_products(contest):
            ab = ab + simd.where_at_most(size, limit, simd.load_native(columns, 4 * width + t))
            ac = ac + simd.where_at_most(size, limit, simd.load_native(columns, 5 * width + t))
            bc = bc + simd.where_at_most(size, limit, simd.load_native(columns, 6 * width + t))
        else:
            ab, ac, bc = simd.multiply_add(a, b, ab), simd.multiply_add(a, c, ac), simd.multiply_add(b, c, bc)
        aa, bb, cc = simd.multiply_add(a, a, aa), simd.multiply_add(b, b, bb), simd.multiply_add(c, c, cc)
        ae, be, ce = simd.multiply_add(a, e, ae), simd.multiply_add(b, e, be), simd.multiply_add(c, e, ce)
        ee = simd.multiply_add(e, e, ee)
    sums = contest.sums
    sums[_AA + slot], sums[_AB + slot], sums[_AC + slot] = simd.total(aa), simd.total(ab), simd.total(ac)
    sums[_BB + slot], sums[_BC + slot], sums[_CC + slot] = simd.total(bb), simd.total(bc), simd.total(cc)
    sums[_AE + slot], sums[_BE + slot], sums[_CE + slot] = simd.total(ae), simd.total(be), simd.total(ce)
    sums[_EE + slot] = simd.total(ee)


@subroutine
def _trim(contest: Contest, slot: int, first: int, n: int, h: int, tolerance: float, fewest: float) -> bool:
    """Find the cutoff of a slot's trial and sum the days within it, for ``_solve`` to finish the step.

    Returns False, and gives up, if the slot's expected cutoff keeps under ``fewest`` days.
    """
    cutoff: float = np.float64(contest.cutoff[slot])
    count = _fill_errors(contest, slot, first, n, cutoff)
    if count < fewest:
        return False
    cutoff, count = _find_cutoff(contest, first, n, h, cutoff, count, tolerance)
    contest.bounds[1] = cutoff
    _sum_products(contest, slot, first, n)
    # The days beyond h, or short of it, lie between this cutoff and the exact one.
    exact = cutoff * max(1.0 + contest.steepness[0] * (h - count), 0.5)
    contest.trial_cutoff[slot], contest.shortfall[slot] = exact, (h - count) * cutoff * exact
    return True


@subroutine(inline=True)
def _in_each_slot(value: float) -> Any:
    return simd.splat(np.float32(value))


@subroutine(inline=True)
def _invert_pivots(pivots: Any, squares: Any) -> Any:
    """1 / pivot, or zero for a regressor that is lost in the rounding of its sum of ``squares``."""
    least = _in_each_slot(_SINGULAR) * squares + _in_each_slot(1e-30)
    return simd.where_at_most(least, pivots, _in_each_slot(1.0) / pivots)


@subroutine
def _solve(contest: Contest) -> None:
    """Refit every slot from its ``sums``. A slot whose sums have not changed gets the same fit again."""
    sums, factors, coef, trial = contest.sums, contest.factors, contest.coef, contest.trial
    d0, ab, ac, z0 = simd.load(sums, _AA), simd.load(sums, _AB), simd.load(sums, _AC), simd.load(sums, _AE)
    bb, cc, squares = simd.load(sums, _BB), simd.load(sums, _CC), simd.load(sums, _EE)
    i0 = _invert_pivots(d0, d0)
    l10, l20 = ab * i0, ac * i0
    d1, bc, z1 = bb - l10 * ab, simd.load(sums, _BC) - l10 * ac, simd.load(sums, _BE) - l10 * z0
    i1 = _invert_pivots(d1, bb)
    l21 = bc * i1
    d2, z2 = cc - l20 * ac - l21 * bc, simd.load(sums, _CE) - l20 * z0 - l21 * z1
    w0, w1, x2 = z0 * i0, z1 * i1, z2 * _invert_pivots(d2, cc)
    x1 = w1 - l21 * x2
    simd.store(coef, 0, simd.load(trial, 0) + (w0 - l10 * x1 - l20 * x2))
    simd.store(coef, SLOTS, simd.load(trial, SLOTS) + x1)
    simd.store(coef, 2 * SLOTS, simd.load(trial, 2 * SLOTS) + x2)
    simd.store(factors, 0, l10)
    simd.store(factors, SLOTS, l20)
    simd.store(factors, 2 * SLOTS, l21)
    simd.store(factors, 3 * SLOTS, d0)
    simd.store(factors, 4 * SLOTS, d1)
    simd.store(factors, 5 * SLOTS, d2)
    gain = z0 * w0 + z1 * w1 + z2 * x2
    simd.store(contest.gain, 0, gain)
    # The minimum turns NaN, from sums that overflowed, into infinity.
    objective = simd.minimum(squares - gain + simd.load(contest.shortfall, 0), _in_each_slot(np.inf))
    simd.store(contest.objective, 0, simd.maximum(objective, _in_each_slot(0.0)))
    # The cutoff is expected to shrink as the residuals do.
    shrinkage = simd.square_root(simd.maximum((squares - gain) / squares, _in_each_slot(0.05)))
    cutoff = simd.load(contest.trial_cutoff, 0) * shrinkage
    simd.store(contest.cutoff, 0, simd.maximum(cutoff, _in_each_slot(_ZERO)))


@subroutine(inline=True)
def _drop_out(contest: Contest, slot: int) -> None:
    """Make a slot's objective infinite, until it is next trimmed."""
    contest.objective[slot] = contest.shortfall[slot] = np.inf


@subroutine(inline=True)
def _drop_all(contest: Contest) -> None:
    simd.store(contest.objective, 0, _in_each_slot(np.inf))
    simd.store(contest.shortfall, 0, _in_each_slot(np.inf))


@subroutine(inline=True)
def _leader(contest: Contest) -> int:
    """The first slot with the least objective."""
    objective = simd.load(contest.objective, 0)
    least = -simd.max_lane(_in_each_slot(0.0) - objective)
    return simd.lowest_bit(simd.at_most(objective, simd.splat(least))) & (SLOTS - 1)


@subroutine(inline=True)
def _is_overtaken(contest: Contest, slot: int, radius: float) -> bool:
    """Whether a slot as good as this one has fitted values, on this one's days, within a squared radius."""
    coef, factors = contest.coef, contest.factors
    y = simd.load(coef, SLOTS) - simd.repeat(coef, SLOTS + slot)
    z = simd.load(coef, 2 * SLOTS) - simd.repeat(coef, 2 * SLOTS + slot)
    x = simd.load(coef, 0) - simd.repeat(coef, slot)
    x = x + simd.repeat(factors, slot) * y + simd.repeat(factors, SLOTS + slot) * z
    y = y + simd.repeat(factors, 2 * SLOTS + slot) * z
    distance = simd.repeat(factors, 3 * SLOTS + slot) * x * x + simd.repeat(factors, 4 * SLOTS + slot) * y * y
    distance = distance + simd.repeat(factors, 5 * SLOTS + slot) * z * z
    as_good = simd.at_most(simd.load(contest.objective, 0), simd.repeat(contest.objective, slot))
    return simd.count_bits(as_good & simd.at_most(distance, _in_each_slot(radius))) > 1


@subroutine
def _thin_out(
    contest: Contest, active: int, steps_behind: float, grace: float, same_fit: float, places: float
) -> int:
    """Those of the ``active`` slots, as bits, that go on. ``ContestRules`` explains the other arguments."""
    simd.keep_loops_rolled()
    objective, leader = contest.objective, _leader(contest)
    best, rest = objective[leader], active & ~(1 << leader)
    while rest:
        slot, rest = simd.lowest_bit(rest), rest & (rest - 1)
        trails = objective[slot] - best > steps_behind * contest.gain[slot] + grace * best
        if trails | _is_overtaken(contest, slot, same_fit * best):
            _drop_out(contest, slot)
            active ^= 1 << slot
    while simd.count_bits(active) > places:
        worst_slot, worst, rest = 0, -np.inf, active & ~(1 << leader)
        while rest:
            slot, rest = simd.lowest_bit(rest), rest & (rest - 1)
            expected = objective[slot] - _EXPECTED_GAIN * steps_behind * contest.gain[slot]
            worst_slot, worst = worst_slot if expected < worst else slot, max(expected, worst)
        _drop_out(contest, worst_slot)
        active ^= 1 << worst_slot
    return active


@subroutine(inline=True)
def _finish_columns(contest: Contest, n: int, sampled: int) -> None:
    """Pad the columns with days that no cutoff keeps, copy a sample of the days, and add the products."""
    columns, width, first = contest.columns, contest.width, contest.rules.sample
    end = first + words_for(n) * WORD
    for t in range(first + n, end):
        columns[t] = columns[width + t] = columns[2 * width + t] = 0.0
        columns[3 * width + t] = contest.errors[t] = _FAR
    for t in range(sampled):
        day = first + np.int64(contest.sample_places[t] * n)
        columns[t], columns[width + t] = columns[day], columns[width + day]
        columns[2 * width + t], columns[3 * width + t] = columns[2 * width + day], columns[3 * width + day]
    if not _reads_products(contest):
        return
    for t in range(first - sampled, end, 16):
        a, b, c = simd.load(columns, t), simd.load(columns, width + t), simd.load(columns, 2 * width + t)
        simd.store(columns, 4 * width + t, a * b)
        simd.store(columns, 5 * width + t, a * c)
        simd.store(columns, 6 * width + t, b * c)


@subroutine(inline=True)
def _first_round(contest: Contest, n: int, h: int) -> int:
    """Take a step from each start that is worth it. Returns the slots that go on, as bits."""
    rules, objective = contest.rules, contest.objective
    first, days, steps_behind, leader, active = rules.sample, n, rules.steps_behind, 0, 0
    if 0 < 3 * rules.sample <= 2 * n:
        first, days, steps_behind, h = 0, rules.sample, 0.0, (h * rules.sample + n // 2) // n
    _finish_columns(contest, n, rules.sample - first)
    contest.steepness[0], contest.cutoff[0] = _USUAL_STEEPNESS / days, _FIRST_CUTOFF
    _drop_all(contest)
    for slot in range(contest.n_starts):
        for j in range(REGRESSORS):
            contest.trial[j * SLOTS + slot] = rules.starts[REGRESSORS * slot + j]
        contest.cutoff[slot], fewest = contest.cutoff[leader], rules.skip_below * h if slot else 0.0
        if _trim(contest, slot, first, days, h, rules.first_tolerance, fewest):
            _solve(contest)
            active |= 1 << slot
            leader = slot if objective[slot] < objective[leader] else leader
    active = _thin_out(contest, active, steps_behind, _FAR, rules.first_same_fit, rules.places)
    if days < n:  # Objectives on the sample cannot be compared with those to come.
        contest.steepness[0] *= days / n
        _drop_all(contest)
    return active


@subroutine(inline=True)
def _set_trial(contest: Contest, slot: int, source: int, stretch: float) -> None:
    """Have a slot's next step begin ``stretch`` times the way from the ``source`` slot's trial to its fit."""
    for j in range(0, REGRESSORS * SLOTS, SLOTS):
        coef = contest.coef[j + source]
        contest.trial[j + slot] = coef + np.float32(stretch - 1.0) * (coef - contest.trial[j + source])


@subroutine
def _run_rounds(contest: Contest, n: int, h: int, active: int, stretch: float) -> int:
    """Step the ``active`` slots until each has settled or dropped out, and return the leader."""
    simd.keep_loops_rolled()
    rules = contest.rules
    grace, places = rules.grace, rules.places
    for _ in range(_MOST_STEPS):
        before, rest = simd.load(contest.objective, 0), active
        while rest:
            slot, rest = simd.lowest_bit(rest), rest & (rest - 1)
            _set_trial(contest, slot, slot, stretch)
            _trim(contest, slot, rules.sample, n, h, rules.tolerance, 0.0)
        _solve(contest)
        after = simd.load(contest.objective, 0)
        has_stalled = simd.at_most(simd.load(contest.gain, 0), _in_each_slot(_ROUND_GAIN) * after)
        settled: Any = np.int64(has_stalled | simd.at_most(before, after))
        active &= ~settled
        places = max(places * rules.places_factor, 2.0)
        active = _thin_out(contest, active, rules.steps_behind, grace, rules.same_fit, places)
        if not active:
            break
        stretch, grace = rules.stretch, 0.5 * grace
    return _leader(contest)


@subroutine
def search(contest: Contest, n: int, h: int) -> int:
    """The slot whose ``coef`` is the best fit to h of n days.

    The caller puts those days in the first four ``columns``, from position ``rules.sample`` on. Their values
    must be within a few hundred.
    """
    simd.keep_loops_rolled()
    rules, objective, first = contest.rules, contest.objective, contest.rules.sample
    leader = _run_rounds(contest, n, h, _first_round(contest, n, h), rules.first_stretch)
    # A few days may pin the winner beside a better fit. One step that keeps more days, or fewer, can free it.
    spare = (leader + 1) % SLOTS
    _set_trial(contest, spare, leader, 1.0)
    contest.cutoff[spare] = contest.cutoff[leader]
    _trim(contest, spare, first, n, h + int(rules.nudge * (n - h)), rules.first_tolerance, 0.0)
    _solve(contest)
    contest.cutoff[spare], objective[spare] = contest.cutoff[leader], np.inf
    leader = _run_rounds(contest, n, h, 1 << spare, _NUDGE_STRETCH)
    before = np.inf
    for _ in range(_MOST_STEPS):
        _set_trial(contest, leader, leader, 1.0)
        _trim(contest, leader, first, n, h, 0.0, 0.0)
        _solve(contest)
        if objective[leader] >= before or contest.gain[leader] <= _LAST_GAIN * objective[leader]:
            break
        before = objective[leader]
    return leader
