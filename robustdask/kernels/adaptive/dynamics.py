"""Decide whether an account is noise about a smooth trend, and if so learn its cycles and its noise."""

import numpy as np

from robustdask.kernels.adaptive.constants import (
    FEWEST_NOISE_DAYS,
    FOLLOWING_DAYS,
    HEAVIEST_NOISE,
    JUMP_SHARE,
    JUMP_Z,
    LEEWAY,
    MEDIAN_SAMPLE,
    MOST_WANDERING,
    MOVING_SHARE,
    NORMAL_MEDIAN,
    PAYMENT_Z,
    RATIO_MARGIN,
    RATIO_SLOPE,
    ROUNDING,
    TRIMMED_Z,
    WIDENING_MARGIN,
    WIDENING_POWER,
)
from robustdask.kernels.adaptive.cycles import CYCLE_TERMS, add_cycles, copy_into, fit_cycles, smooth_cycles
from robustdask.kernels.adaptive.noise import empty_tests, run_tests
from robustdask.kernels.adaptive.order_statistics import low_median, trimmed_deviation
from robustdask.kernels.adaptive.payments import count_known, daily_moves, steady_medians
from robustdask.kernels.adaptive.records import CYCLE_DAYS, FORTNIGHT, MONTH_SLOTS, WEEK, Calendar, Models
from robustdask.kernels.jit import kernel, subroutine


@kernel
def _sampled_median(values: np.ndarray) -> float:
    """The median of a sample of the known values. Its step is odd, and no multiple of a week."""
    step = len(values) // MEDIAN_SAMPLE | 1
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
def _subtract_moving_mean(level: np.ndarray, drift: float, deviations: np.ndarray) -> None:
    """Write ``level`` minus its drift and its centred 30-day mean. Each end takes the nearest 30 days."""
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
        deviations[t] = level[t] - drift * t - total / count if 3 * count > CYCLE_DAYS else np.nan


@subroutine
def _subtract_trend(level: np.ndarray, bounds: np.ndarray, deviations: np.ndarray) -> None:
    """Subtract the moving mean within each span. A short span borrows its drift from the others."""
    overall = _drift(level, bounds, 0.0, 0.0)
    for span in range(len(bounds) - 1):
        start, stop = bounds[span], bounds[span + 1]
        drift = _drift(level, bounds[span : span + 2], overall, float(CYCLE_DAYS))
        _subtract_moving_mean(level[start:stop], drift, deviations[start:stop])


@kernel
def _learn_test_scales(level: np.ndarray, bounds: np.ndarray, noise: float, scale: np.ndarray) -> None:
    """Each test's scale: the noise, or more where the calm spans show that the level wanders or bends."""
    tests, sizes = empty_tests(len(level)), np.empty(len(level))
    for span in range(len(bounds) - 1):
        run_tests(level, bounds[span], bounds[span + 1], bounds[span], bounds[span + 1], tests)
    for shape in range(3):
        for t in range(len(level)):
            weight = tests.weight[shape, t]
            sizes[t] = abs(tests.effect[shape, t]) * np.sqrt(weight) if weight > 0 else np.nan
        excess = _sampled_median(sizes) / (NORMAL_MEDIAN * WIDENING_MARGIN[shape] * noise)
        scale[shape] = noise * max(excess, 1.0) ** WIDENING_POWER


@subroutine
def _prominence(amounts: np.ndarray) -> float:
    """How far a recurring move lies from its neighbours' mean, at most. In a smooth cycle, never far."""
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
    return (known >= FEWEST_NOISE_DAYS) & (moved >= MOVING_SHARE * known)


@subroutine
def _largest_size(values: np.ndarray) -> float:
    largest = 0.0
    for t in range(len(values)):
        largest = abs(values[t]) if abs(values[t]) > largest else largest
    return largest


@kernel
def learn_noise(balance: np.ndarray, calendar: Calendar, models: Models, rows: np.ndarray) -> None:
    """Of the accounts in ``rows``, find those that are noise. Their cycles replace their payments.

    The steps share one function because numba optimises all callees again for each level above them.
    """
    n = balance.shape[1]
    monthly, weekly = np.empty(MONTH_SLOTS), np.empty(FORTNIGHT)
    level, without_cycles, deviations = np.empty(n), np.empty(n), np.empty(n)
    for row in rows:
        excess = daily_moves(balance[row]).change
        drift, rounding = _sampled_median(excess), ROUNDING * _largest_size(balance[row])
        for t in range(n):
            excess[t] -= drift
        steady_medians(excess, calendar.day_of_30, monthly)
        for t in range(n):
            excess[t] -= monthly[calendar.day_of_30[t + LEEWAY]]
        daily_spread = trimmed_deviation(excess)
        payment = max(_prominence(models.monthly[row]), _prominence(models.fortnightly[row]))
        if payment > PAYMENT_Z * daily_spread or daily_spread <= rounding:
            continue
        bounds = _cut_at_jumps(balance[row], excess, JUMP_Z * daily_spread, level)
        if len(bounds) - 2 > JUMP_SHARE * count_known(excess)[0]:
            continue

        _subtract_trend(level, bounds, deviations)
        calm_days = count_known(deviations)[0]
        dynamics, noise = fit_cycles(deviations, calendar, monthly, weekly)
        # A mean over part of a cycle holds some of it, so the means are taken again without the cycles.
        if calm_days < n:
            copy_into(level, without_cycles)
            add_cycles(without_cycles, -1.0, dynamics, calendar, monthly, weekly)
            _subtract_trend(without_cycles, bounds, deviations)
            add_cycles(deviations, 1.0, dynamics, calendar, monthly, weekly)
            dynamics, noise = fit_cycles(deviations, calendar, monthly, weekly)
        if calm_days < FEWEST_NOISE_DAYS or not rounding < noise < np.sqrt(MOST_WANDERING) * daily_spread:
            continue

        smooth_cycles(
            deviations, noise / np.sqrt(calm_days - CYCLE_TERMS), dynamics, calendar, monthly, weekly
        )
        noise = trimmed_deviation(deviations)
        add_cycles(level, -1.0, dynamics, calendar, monthly, weekly)
        # The moving mean took one degree of freedom in every cycle.
        _learn_test_scales(level, bounds, noise / np.sqrt(1 - 1 / CYCLE_DAYS), models.noise_scale[row])
        copy_into(monthly, models.monthly[row])
        copy_into(weekly, models.fortnightly[row])
        models.dynamics[row], models.noise_days[row] = dynamics, calm_days
        models.noise_tail[row] = _tail_index(deviations, noise)
