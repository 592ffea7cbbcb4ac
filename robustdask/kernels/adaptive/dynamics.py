"""Decide whether an account is noise about a smooth trend, and if so learn its cycles and its noise."""

import numpy as np

from robustdask.kernels.adaptive.cycles import CYCLE_TERMS, add_cycles, copy, fit_cycles, smooth_cycles
from robustdask.kernels.adaptive.model import (
    CYCLE_DAYS,
    FOLLOWING_DAYS,
    FORTNIGHT,
    LEEWAY,
    MONTH_SLOTS,
    ROUNDING,
    WEEK,
    Calendar,
    Models,
)
from robustdask.kernels.adaptive.noise import empty_tests, run_tests
from robustdask.kernels.adaptive.order import low_median, trimmed_deviation
from robustdask.kernels.adaptive.payments import count_known, daily_moves, steady_medians
from robustdask.kernels.jit import kernel, subroutine

# A cycle needs three rounds. Business days filled over weekends move on 5 days in 7, and are not noise.
FEWEST_DAYS, MOVING_SHARE = 3 * CYCLE_DAYS, 0.8
# In standard deviations of the daily change: a recurring move this large is a payment, a single one a jump.
PAYMENT, JUMP = 3.0, 4.5
# Jumps on more than this share of days are the account's way of life. Monthly pay is twice as frequent.
JUMP_SHARE = 0.016
# The variance about a 30-day mean over that of the daily change is 0.5 for white noise, 2.5 for a walk.
MOST_WANDERING = 0.75
# A test's spread is estimated from few independent windows, so only an excess over these margins widens it.
MARGIN = (1.2, 1.1, 1.05)
WIDENING_POWER = 1.5
# Heavy tails raise the ratio of standard to mean deviation. Its margin is 1.5 standard errors, times the root
# of the number of days; the slope turns the excess into 1 / freedom, and was set on simulated Student's t.
TRIMMED_Z, RATIO_SLOPE, RATIO_MARGIN, HEAVIEST_NOISE = 4.0, 7.0, 0.5, 3.0
_SAMPLE = 256
_NORMAL_MEDIAN = 0.6745  # of |z|


@kernel
def _typical(values: np.ndarray) -> float:
    """The median of a sample of the known values. Its step is odd, and no multiple of a week."""
    step = len(values) // _SAMPLE | 1
    step += 2 * (step % WEEK == 0)
    sample, count = np.empty(len(values)), 0
    for t in range(0, len(values), step):
        sample[count] = values[t]
        count += values[t] == values[t]
    return low_median(sample[:count])


@kernel
def _cut_at_jumps(balance: np.ndarray, excess: np.ndarray, limit: float, level: np.ndarray) -> np.ndarray:
    """Copy the balance to ``level`` without the days around each jump; return the calm spans' bounds."""
    bounds, count, calm_from = np.zeros(len(balance) + 2, np.int64), 1, 0
    for t in range(len(balance)):
        if abs(excess[t]) > limit:
            if t >= calm_from:
                bounds[count], count, level[t - 1] = t, count + 1, np.nan
            calm_from = t + FOLLOWING_DAYS + 1
        level[t] = balance[t] if t >= calm_from else np.nan
    bounds[count] = len(balance)
    return bounds[: count + 1]


@subroutine
def _drift(level: np.ndarray, bounds: np.ndarray, prior: float, prior_days: float) -> float:
    """The mean daily change within some spans, over whole cycles, which cancels the cycle itself."""
    count, total = prior_days, prior_days * prior * CYCLE_DAYS
    for span in range(len(bounds) - 1):
        for t in range(bounds[span] + CYCLE_DAYS, bounds[span + 1]):
            move = level[t] - level[t - CYCLE_DAYS]
            count, total = count + (move == move), total + (move if move == move else 0.0)
    return total / (CYCLE_DAYS * max(count, 1.0))


@subroutine
def _less_moving_mean(level: np.ndarray, drift: float, wobble: np.ndarray) -> None:
    """``level`` less its drift and its mean over a cycle: the nearest whole one, at the ends."""
    n, count, total, start, stop = len(level), 0, 0.0, 0, 0
    for t in range(n):
        while stop < min(max(t + CYCLE_DAYS // 2, CYCLE_DAYS), n):
            if level[stop] == level[stop]:
                count, total = count + 1, total + level[stop] - drift * stop
            stop += 1
        while start < stop - CYCLE_DAYS:
            if level[start] == level[start]:
                count, total = count - 1, total - (level[start] - drift * start)
            start += 1
        wobble[t] = level[t] - drift * t - total / count if 3 * count > CYCLE_DAYS else np.nan


@subroutine
def _less_trend(level: np.ndarray, bounds: np.ndarray, wobble: np.ndarray) -> None:
    """``_less_moving_mean`` in each span. A short span borrows its drift from the others."""
    overall = _drift(level, bounds, 0.0, 0.0)
    for span in range(len(bounds) - 1):
        start, stop = bounds[span], bounds[span + 1]
        drift = _drift(level, bounds[span : span + 2], overall, float(CYCLE_DAYS))
        _less_moving_mean(level[start:stop], drift, wobble[start:stop])


@kernel
def _test_scales(level: np.ndarray, bounds: np.ndarray, noise: float, scale: np.ndarray) -> None:
    """Each test's scale: the noise, or more where the calm spans show that the level wanders or bends."""
    tests, sizes = empty_tests(len(level)), np.empty(len(level))
    for span in range(len(bounds) - 1):
        run_tests(level, bounds[span], bounds[span + 1], bounds[span], bounds[span + 1], tests)
    for shape in range(3):
        for t in range(len(level)):
            weight = tests.weight[shape, t]
            sizes[t] = abs(tests.effect[shape, t]) * np.sqrt(weight) if weight > 0 else np.nan
        excess = _typical(sizes) / (_NORMAL_MEDIAN * MARGIN[shape] * noise)
        scale[shape] = noise * max(excess, 1.0) ** WIDENING_POWER


@subroutine
def _prominence(amounts: np.ndarray) -> float:
    """How far a recurring move lies from its neighbours' at most. A smooth cycle's never lies far."""
    most, n = 0.0, len(amounts)
    for slot in range(n):
        most = max(most, abs(amounts[slot] - (amounts[(slot + n - 1) % n] + amounts[(slot + 1) % n]) / 2))
    return most


@subroutine
def _tail_index(noise: np.ndarray, deviation: float) -> float:
    """The degrees of freedom of a Student's t with the noise's ratio of standard to mean deviation."""
    count, total = 0, 0.0
    for t in range(len(noise)):
        inside = abs(noise[t]) <= TRIMMED_Z * deviation
        count, total = count + inside, total + (abs(noise[t]) if inside else 0.0)
    excess = deviation * count / total - np.sqrt(np.pi / 2) - RATIO_MARGIN / np.sqrt(count)
    return max(1 / (RATIO_SLOPE * excess), HEAVIEST_NOISE) if excess > 0 else np.inf


def may_be_noise(known: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Whether each account moves on nearly every day, for long enough, given its counts of days."""
    return (known >= FEWEST_DAYS) & (moved >= MOVING_SHARE * known)


@subroutine
def _largest(values: np.ndarray) -> float:
    largest = 0.0
    for t in range(len(values)):
        largest = abs(values[t]) if abs(values[t]) > largest else largest
    return largest


@kernel
def learn_noise(balance: np.ndarray, days: Calendar, models: Models, rows: np.ndarray) -> None:
    """Of the accounts in ``rows``, find those that are noise. Their cycles replace their payments.

    The steps share one function because numba optimises all callees again for each level above them.
    """
    n = balance.shape[1]
    monthly, weekly = np.empty(MONTH_SLOTS), np.empty(FORTNIGHT)
    level, plain, wobble = np.empty(n), np.empty(n), np.empty(n)
    for row in rows:
        excess = daily_moves(balance[row]).change
        drift, rounding = _typical(excess), ROUNDING * _largest(balance[row])
        for t in range(n):
            excess[t] -= drift
        steady_medians(excess, days.day_of_30, monthly)
        for t in range(n):
            excess[t] -= monthly[days.day_of_30[t + LEEWAY]]
        step = trimmed_deviation(excess)
        payment = max(_prominence(models.monthly[row]), _prominence(models.fortnightly[row]))
        if payment > PAYMENT * step or step <= rounding:
            continue
        bounds = _cut_at_jumps(balance[row], excess, JUMP * step, level)
        if len(bounds) - 2 > JUMP_SHARE * count_known(excess)[0]:
            continue

        _less_trend(level, bounds, wobble)
        calm = count_known(wobble)[0]
        dynamics, noise = fit_cycles(wobble, days, monthly, weekly)
        if calm < n:  # a mean over part of a cycle holds some of it, so take the means again without them
            copy(level, plain)
            add_cycles(plain, -1.0, dynamics, days, monthly, weekly)
            _less_trend(plain, bounds, wobble)
            add_cycles(wobble, 1.0, dynamics, days, monthly, weekly)
            dynamics, noise = fit_cycles(wobble, days, monthly, weekly)
        if calm < FEWEST_DAYS or not rounding < noise < np.sqrt(MOST_WANDERING) * step:
            continue

        smooth_cycles(wobble, noise / np.sqrt(calm - CYCLE_TERMS), dynamics, days, monthly, weekly)
        noise = trimmed_deviation(wobble)
        add_cycles(level, -1.0, dynamics, days, monthly, weekly)
        # The moving mean took one degree of freedom in every cycle.
        _test_scales(level, bounds, noise / np.sqrt(1 - 1 / CYCLE_DAYS), models.noise_scale[row])
        copy(monthly, models.monthly[row])
        copy(weekly, models.fortnightly[row])
        models.dynamics[row], models.noise_days[row] = dynamics, calm
        models.noise_tail[row] = _tail_index(wobble, noise)
