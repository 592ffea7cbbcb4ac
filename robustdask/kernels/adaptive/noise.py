"""Accounts that are noise about a smooth trend: likelihood ratios for a spike, a shift and a decaying change.

Each day is tested by least squares on the ``REACH`` days before it and as many from it on:
level_s = a + b s + effect * shape_s + noise, where the shape is 1 on that day and then 0, 1 or 0.7 ** days.
"""

from typing import NamedTuple

import numpy as np

from robustdask.kernels.adaptive.constants import (
    BONFERRONI_FACTOR,
    DECAY_RATE,
    FADED_Z,
    FEWEST_TEST_DAYS,
    FOLLOWING_DAYS,
    LEAST_WEIGHT,
    LINGERING_SHARE,
    LINGERING_Z,
    REACH,
    REDATING_DAYS,
    REMOVAL_SQUARED_Z,
    SHAPE_PENALTY,
    USUAL_Z,
)
from robustdask.kernels.adaptive.records import DECAY, SHIFT, SPIKE, DayScores
from robustdask.kernels.jit import kernel, subroutine


class Tests(NamedTuple):
    """Each day's regressions, and scratch space. Shapes are rows, in the order SPIKE, SHIFT, DECAY."""

    effect: np.ndarray  # (shape, day)
    weight: np.ndarray  # (shape, day): the noise's variance over the effect's; 0 where there is no test
    slope: np.ndarray  # (shape, day): of the line
    sums: np.ndarray  # (day + 1, 5): running sums of 1, s, s * s, level and s * level over known days


@kernel
def empty_tests(n_days: int) -> Tests:
    """Space for one account's tests."""
    return Tests(
        np.zeros((3, n_days)), np.zeros((3, n_days)), np.zeros((3, n_days)), np.empty((n_days + 1, 5))
    )


@subroutine(inline=True)
def _accumulate(level: np.ndarray, start: int, stop: int, sums: np.ndarray) -> None:
    """Running sums from ``start``, from which days are counted."""
    count = days = squares = total = products = 0.0
    for t in range(start, stop + 1):
        sums[t, 0], sums[t, 1], sums[t, 2], sums[t, 3], sums[t, 4] = count, days, squares, total, products
        if t < stop and level[t] == level[t]:
            s = float(t - start)
            count, days, squares = count + 1, days + s, squares + s * s
            total, products = total + level[t], products + s * level[t]


@kernel(allocates=False)
def run_tests(level: np.ndarray, start: int, stop: int, first: int, last: int, tests: Tests) -> None:
    """Test the days in ``range(first, last)``, using none outside ``range(start, stop)``.

    The running sums keep this loop scalar. In separate passes that vectorise it takes a third less time,
    which is under a tenth of an account's, and over twice as long to compile.
    """
    start, stop, sums = max(start, first - REACH), min(stop, last + REACH), tests.sums
    _accumulate(level, start, stop, sums)
    # Sums over the decaying shape g, of g, g * s, g * g and g * level, each got from the next day's.
    g = gs = gg = gx = 0.0
    for t in range(stop - 1, first - 1, -1):
        s, known = float(t - start), level[t] == level[t]
        g, gs, gg, gx = DECAY_RATE * g, DECAY_RATE * gs, DECAY_RATE**2 * gg, DECAY_RATE * gx
        if known:
            g, gs, gg, gx = g + 1, gs + s, gg + 1, gx + level[t]
        if t >= last:
            continue
        a, b = max(t - REACH, start), min(t + REACH, stop)
        count, after = sums[b, 0] - sums[a, 0], sums[b, 0] - sums[t, 0]
        if not known or count < FEWEST_TEST_DAYS:
            tests.weight[0, t] = tests.weight[1, t] = tests.weight[2, t] = 0.0
            continue
        share = 1 / count
        middle, mean = (sums[b, 1] - sums[a, 1]) * share, (sums[b, 3] - sums[a, 3]) * share
        leverage = 1 / (sums[b, 2] - sums[a, 2] - count * middle * middle)
        slope = (sums[b, 4] - sums[a, 4] - count * middle * mean) * leverage
        shapes = (
            (1.0, s, 1.0, level[t]),
            (after, sums[b, 1] - sums[t, 1], after, sums[b, 3] - sums[t, 3]),
            (g, gs, gg, gx),
        )
        for shape in range(3):
            total, by_day, squares, by_level = shapes[shape]
            tilt = by_day - total * middle
            weight = squares - total * total * share - tilt * tilt * leverage
            tests.weight[shape, t] = weight if weight > LEAST_WEIGHT else 0.0
            effect = (by_level - total * mean - tilt * slope) / max(weight, LEAST_WEIGHT)
            tests.effect[shape, t], tests.slope[shape, t] = effect, slope - effect * tilt * leverage


@subroutine(inline=True)
def _penalized_squared_z(tests: Tests, shape: int, t: int, scale: np.ndarray, widening: np.ndarray) -> float:
    """A shape's squared z less its penalty."""
    ratio = tests.effect[shape, t] / (scale[shape] * widening[t])
    return tests.weight[shape, t] * ratio * ratio - SHAPE_PENALTY[shape]


@subroutine
def _rank_days(
    tests: Tests, first: int, last: int, scale: np.ndarray, widening: np.ndarray, best: np.ndarray
) -> None:
    """Write each day's highest penalised squared z to ``best``. A day that was removed stays at -1."""
    for t in range(first, last):
        if best[t] >= 0:
            best[t] = 0.0
            for shape in range(3):
                best[t] = max(best[t], _penalized_squared_z(tests, shape, t, scale, widening))


@subroutine(inline=True)
def _span_between_shifts(cuts: np.ndarray, t: int) -> tuple[int, int]:
    """The days around t, up to the nearest other shifts, that any test affected by t can use."""
    start, stop = max(t - 1, 0), t + 1
    while start > max(t - 3 * REACH, 0) and not cuts[start]:
        start -= 1
    while stop < min(t + 3 * REACH, len(cuts)) and not cuts[stop]:
        stop += 1
    return start, stop


@subroutine
def _date_shift(level: np.ndarray, start: int, stop: int, t: int, tests: Tests) -> int:
    """The day near t on which a shift fits best, when all are tried on the same days.

    Each day's own test has its own window, so the noise at the windows' far ends would help to pick the date.
    """
    first, last = max(t - REDATING_DAYS, start), min(t + REDATING_DAYS + 1, stop)
    common = REACH - REDATING_DAYS
    run_tests(level, max(t - common, start), min(t + common, stop), first, last, tests)
    shape, top = SHIFT - SPIKE, 0.0
    for day in range(first, last):
        explained = tests.weight[shape, day] * tests.effect[shape, day] ** 2
        if explained > top:
            t, top = day, explained
    run_tests(level, start, stop, first, last, tests)
    return t


@subroutine(inline=True)
def _record_test(
    tests: Tests, shape: int, t: int, scale: np.ndarray, widening: np.ndarray, day_scores: DayScores
) -> None:
    """Record one test's result. The score is still a squared z, and the expected move only the trend's."""
    day_scores.score[t], day_scores.type[t] = (
        max(_penalized_squared_z(tests, shape, t, scale, widening), 0.0),
        SPIKE + shape,
    )
    day_scores.effect[t], day_scores.expected[t] = tests.effect[shape, t], tests.slope[shape, t]
    day_scores.usual_effect[t] = USUAL_Z * scale[shape] * widening[t] / np.sqrt(tests.weight[shape, t])


@subroutine(inline=True)
def _lingers(level: np.ndarray, t: int, stop: int, effect: float, noise: float) -> bool:
    """Whether a clear part of a spike is still there a day later: a decay that is faster than the test's."""
    if t + FOLLOWING_DAYS >= stop:
        return False
    left = (level[t + 1] - level[t + FOLLOWING_DAYS]) * np.sign(effect)
    return left > max(LINGERING_Z * np.sqrt(2.0) * noise, LINGERING_SHARE * abs(effect))


@subroutine(inline=True)
def _hide_decay(level: np.ndarray, t: int, stop: int, effect: float, noise: float) -> None:
    """Hide a decaying change until even one that fades half as fast would have sunk into the noise."""
    left = abs(effect)
    for later in range(t, min(t + REACH, stop)):
        level[later], left = np.nan, left * np.sqrt(DECAY_RATE)
        if left < FADED_Z * noise:
            break


@kernel
def find_events(level: np.ndarray, scale: np.ndarray, widening: np.ndarray, day_scores: DayScores) -> None:
    """Find the strongest event in ``level``, remove it, and repeat; other days keep their test for a spike.

    A spike or a decay is hidden, and a shift cuts the series in two, so no estimate is ever subtracted.
    """
    n = len(level)
    tests, cuts, best = empty_tests(n), np.zeros(n, np.bool_), np.zeros(n)
    origin = n - n  # a literal 0 would compile run_tests a second time
    run_tests(level, origin, n, origin, n, tests)
    _rank_days(tests, origin, n, scale, widening, best)
    while True:
        t, top = -1, REMOVAL_SQUARED_Z
        for day in range(n):
            if best[day] > top:
                t, top = day, best[day]
        if t < 0:
            break
        shape = 0
        for other in range(1, 3):
            if _penalized_squared_z(tests, other, t, scale, widening) > _penalized_squared_z(
                tests, shape, t, scale, widening
            ):
                shape = other
        if SPIKE + shape == SHIFT:
            start, stop = _span_between_shifts(cuts, t)
            t = _date_shift(level, start, stop, t, tests)
        _record_test(tests, shape, t, scale, widening, day_scores)
        start, stop = _span_between_shifts(cuts, t)
        first, last = max(t - REACH, start), min(t + REACH + 1, stop)
        best[t] = -1.0
        if day_scores.type[t] == SPIKE and _lingers(level, t, stop, day_scores.effect[t], scale[0]):
            day_scores.type[t] = DECAY
        if day_scores.type[t] == SHIFT:
            cuts[t] = True
            run_tests(level, start, t, first, t, tests)
            start = t
        elif day_scores.type[t] == DECAY:
            _hide_decay(level, t, stop, day_scores.effect[t], scale[0])
            last = min(t + 2 * REACH, stop)
        else:
            level[t] = np.nan
        run_tests(level, start, stop, max(first, start), last, tests)
        _rank_days(tests, first, last, scale, widening, best)
    for t in range(n):
        if cuts[t]:  # measured again, now that its neighbours are out of the way
            start, stop = _span_between_shifts(cuts, t)
            run_tests(level, start, stop, t, t + 1, tests)
        if cuts[t] or best[t] >= 0:
            _record_test(tests, (SHIFT if cuts[t] else SPIKE) - SPIKE, t, scale, widening, day_scores)


@kernel(allocates=False, inline=True)
def score_of_squared_z(squared_z: float, freedom: float) -> float:
    """-log10 of the chance that one of the three tests reaches ``squared_z``, with an estimated scale.

    Student's t is mapped to a normal z (Wallace, 1959), whose tail is bounded with Mills's ratio.
    """
    if squared_z < 0.5:  # the chance is 1
        return 0.0
    normal = (freedom - 0.5) * np.log(1 + squared_z / freedom)
    mills = 2 / (np.sqrt(normal) + np.sqrt(normal + 8 / np.pi))
    return max((normal / 2 - np.log(BONFERRONI_FACTOR * np.sqrt(2 / np.pi) * mills)) / np.log(10.0), 0.0)
