"""The adaptive detector in plain NumPy, one account at a time: sorts, medians and explicit regressions."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

REACH, LEEWAY, FOLLOWING = 30, 4, 5
SPIKE, SHIFT, DECAY = 1, 2, 3


def changes(balance):
    """The change since the last known day within reach, and the days since then."""
    known = np.flatnonzero(~np.isnan(balance))
    change, gap = np.full(len(balance), np.nan), np.full(len(balance), REACH + 1)
    gap[known[1:]] = np.diff(known)
    change[known[1:]] = np.diff(balance[known])
    return np.where(gap <= REACH, change, np.nan), gap


def steady_median(values):
    values = np.sort(values[~np.isnan(values)])
    few, most = sorted([(values > 0).sum(), (values < 0).sum()])
    return values[(len(values) - 1) // 2] if most >= max(2, 4 * few) and most > len(values) / 2 else 0.0


def unexpected_part(move, expected):
    return np.where(np.isclose(move, expected, rtol=1e-7, atol=0), 0.0, move - expected)


def fortnight_day(dates):
    return (dates - pd.Timestamp("1970-01-05")).days.to_numpy() % 14


def _month(values, dates):
    monthly = [steady_median(values[(dates.day == day) & ~dates.is_month_end]) for day in range(1, 31)]
    ends = np.flatnonzero(dates.is_month_end)
    brought = np.array([sum(monthly[dates[t].day - 1 :]) for t in ends])
    return np.array([*monthly, steady_median(unexpected_part(values[ends], brought))])


def payments(balance, dates):
    """What recurs by day of the month and of the fortnight."""
    change, gap = changes(balance)
    values, moved = np.where(gap <= LEEWAY, change, np.nan), np.flatnonzero(np.abs(change) > 0)
    for start, stop in zip([0, *(moved + 1)], [*moved, len(change)], strict=True):
        if stop - start > 39:
            values[start:stop] = np.nan
    slot = fortnight_day(dates)
    fortnightly = np.array([steady_median(values[slot == day]) for day in range(14)])
    values = unexpected_part(values, fortnightly[slot])
    monthly = _month(np.where(dates.day_of_week < 5, values, np.nan), dates)
    if (~np.isnan(values)).sum() < 180:
        monthly = np.where(monthly != 0, monthly, _month(values, dates))
    return monthly, fortnightly


def expected_moves(change, dates, monthly, fortnightly):
    """Each payment, on its own day or else on the nearby day that matches it best."""
    n, expected = len(change), np.zeros(len(change))
    wider = pd.date_range(dates[0] - pd.Timedelta(days=LEEWAY), periods=n + 2 * LEEWAY)
    due = [monthly[day.day - 1 :].sum() if day.is_month_end else monthly[day.day - 1] for day in wider]
    due += fortnightly[fortnight_day(wider)]
    for at in [*np.flatnonzero(due > 0), *np.flatnonzero(due < 0)]:
        amount, day = due[at], at - LEEWAY
        later = [t for t in range(day, min(day + REACH + 1, n)) if day >= 0 and not np.isnan(change[t])]
        share = (change - expected) / amount
        hidden = bool(later) and abs(change[later[0]]) > 0.4937 * abs(amount)
        near = [t for t in range(n) if abs(t - day) <= LEEWAY and change[t] != 0 and share[t] > 0.2437]
        if later and (share[later[0]] > 0.4937 or (hidden and later[0] == day and wider[at].day_of_week < 5)):
            expected[later[0]] += amount
        elif near:
            expected[min(near, key=lambda t: round(abs(share[t] - 1), 7))] += amount
        elif hidden:
            expected[later[0]] += amount
    return expected


def _undone(first, second):
    return min(abs(first), abs(second)) - abs(first + second) if (first > 0) != (second > 0) else 0.0


def _decay_steps(size, rate, t, days):
    """The moves that a decay from day t makes on some later known days."""
    return np.diff(size * rate ** (np.r_[t, days] - t))


def shapes(surprise):
    """Each day's type, effect and the amount returned."""
    effect, types, returned = surprise.copy(), np.full(len(surprise), SHIFT), np.zeros(len(surprise))
    known = np.flatnonzero(~np.isnan(surprise))
    for t in known:
        size, later = effect[t], known[known > t]
        if size == 0 or len(later) == 0 or later[0] > t + LEEWAY or not effect[later[0] :][:2].any():
            continue
        undone, days, rate, fit = _undone(size, effect[later[0]]), later[later <= t + FOLLOWING], 0, 0
        if (effect[days] * size < 0).sum() >= 3:
            steps = {rate: _decay_steps(size, rate, t, days) for rate in (0.5, 0.7, 0.85)}
            gain = {rate: (abs(effect[days]) - abs(effect[days] - one)).sum() for rate, one in steps.items()}
            rate = max(gain, key=gain.get)
            fit = gain[rate] / abs(steps[rate].sum())
        if fit > 0.2437 and fit * abs(size) > undone:
            types[t], returned[t], days = DECAY, fit * abs(size), later[later < t + REACH]
            twice = 2 * _decay_steps(size, rate, t, days)
            effect[days] -= np.clip(effect[days], np.minimum(twice, 0), np.maximum(twice, 0))
        elif undone > 0.2437 * abs(size):
            has_third = len(later) > 1 and later[1] <= later[0] + LEEWAY
            if not has_third or _undone(*effect[later[:2]]) <= undone * (1 + 1e-7):
                types[t], returned[t], effect[later[0]] = SPIKE, undone, 0.0
    return types, effect, returned


def _largest(values, rank):
    return np.sort(np.r_[values[values > 0], np.zeros(rank)])[-rank]


def move_scales(balance, lasting, returned, payment):
    """The scales and tail indices of credits, debits and reversals, from the signed lasting surprises."""
    change = changes(balance)[0]
    days, level = (~np.isnan(change)).sum(), np.nanmean(np.abs(balance))
    rank, sides = max(int(days / 100 + 0.5), 4), (lasting, -lasting)
    large = np.array([_largest(side, rank) for side in sides])
    crowd = [
        (side * 2.0000002 >= one).sum() / rank if one else 0 for side, one in zip(sides, large, strict=True)
    ]
    tail = np.interp([*crowd, min(crowd)], [7, 13], [3.5, 10])
    sparsity = max(1 - (np.abs(change) > 0).sum() / (0.08 * days), 0)
    reversal = _largest(returned, int(1.5 * rank + 0.5))
    least = max(reversal, sparsity * _largest(np.abs(lasting), 3))
    flow = max(payment, *large, least, sparsity * 0.05 * level) or 0.05 * level
    scale = np.r_[np.maximum(large, least), reversal] + np.array([0.2, 0.25, 0.1]) * flow
    scale *= (100 * rank / days) ** (1 / tail[2])
    scale[:2] = np.clip([0.7 * _largest(side, 2) for side in sides], scale[:2], 2 * scale[:2])
    return scale, tail


def transactions(balance, dates):
    """The whole model, and each day's score, type and effect."""
    (change, gap), (monthly, fortnightly) = changes(balance), payments(balance, dates)
    expected = expected_moves(change, dates, monthly, fortnightly)
    types, effect, returned = shapes(unexpected_part(change, expected))
    stretch, tolerance = np.sqrt(np.maximum(gap / LEEWAY, 1)), np.abs(expected) / 4
    lasting = np.sign(effect) * np.maximum(np.abs(effect) - returned - tolerance, 0) / stretch
    scale, tail = move_scales(balance, lasting, returned, np.abs([*monthly, *fortnightly]).max())

    moved = np.abs(change) > 0.0487 * scale[:2].max()
    stirs = np.flatnonzero(moved | ((gap > LEEWAY) & ~np.isnan(balance)))
    wakes = [t for last, t in pairwise(stirs) if t - last > 31 and gap[t] <= LEEWAY]
    waking_share = (max(len(wakes) - 1, 0) + 0.2) / (moved.sum() + 1)
    side = (effect < 0).astype(int)
    usual = stretch * scale[side] + tolerance
    for t in wakes:
        if effect[t] < 0 and waking_share < 0.0487:
            usual[t] = np.clip(abs(balance[t] - change[t]) / 5, usual[t] / 5, usual[t])
    as_shift, as_reversal = np.abs(effect) / usual, returned / scale[2]
    index = np.where(as_reversal > as_shift, tail[2], tail[side])
    score = -np.log10(stats.lomax.sf(np.maximum(as_shift, as_reversal) * stats.lomax.isf(0.02, index), index))
    score[wakes] += np.minimum(-np.log10(waking_share), score[wakes])
    model = {"monthly": monthly, "fortnightly": fortnightly, "move_scale": scale, "move_tail": tail}
    return model | {"waking_share": waking_share}, score, types, effect


def regression(level, t, shape, start=0, stop=None):
    """The effect, its weight and the slope, from a line and one shape around day t."""
    days = np.arange(max(t - REACH, start), min(t + REACH, stop or len(level)))
    days = days[~np.isnan(level[days])]
    regressor = np.where(days >= t, {SPIKE: 0.0, SHIFT: 1.0, DECAY: 0.7}[shape] ** np.abs(days - t), 0)
    design = np.column_stack([regressor, days - t, np.ones(len(days))])
    if np.isnan(level[t]) or len(days) < 5 or np.linalg.matrix_rank(design) < 3:
        return 0.0, 0.0, 0.0
    effect, slope, _ = np.linalg.lstsq(design, level[days], rcond=None)[0]
    weight = 1 / np.linalg.inv(design.T @ design)[0, 0]
    return effect, weight if weight > 0.05 else 0.0, slope


def shift_day(level, t, start, stop):
    """The day within five of t whose step leaves the least squares on the 50 days around t."""
    days = np.arange(max(t - 25, start), min(t + 25, stop))
    days = days[~np.isnan(level[days])]

    def left(day):
        design = np.column_stack([days >= day, days - t, np.ones(len(days))])
        return np.sum((level[days] - design @ np.linalg.lstsq(design, level[days], rcond=None)[0]) ** 2)

    return min(days[abs(days - t) <= 5], key=left)


def search(level, noise):
    """The days removed one by one, testing every day anew each time: {day: shape}."""
    level, cuts, found = level.copy(), [0, len(level)], {}

    def test(t, shape):
        start, stop = max(cut for cut in cuts if cut <= t), min(cut for cut in cuts if cut > t)
        effect, weight, _ = regression(level, t, shape, start, stop)
        return (
            weight * (effect / noise) ** 2 - {SPIKE: 0, SHIFT: 0.5, DECAY: 2}[shape],
            t,
            shape,
            effect,
            stop,
        )

    while True:
        days = [t for t in range(len(level)) if t not in found]
        evidence, t, shape, effect, stop = max(
            test(t, shape) for t in days for shape in (SPIKE, SHIFT, DECAY)
        )
        if evidence <= 9:
            return found
        if shape == SHIFT:
            t = shift_day(level, t, max(cut for cut in cuts if cut <= t), stop)
        left = (level[t + 1] - level[t + FOLLOWING]) * np.sign(effect) if t + FOLLOWING < stop else 0
        found[t] = DECAY if shape == SPIKE and left > max(18**0.5 * noise, abs(effect) / 10) else shape
        if found[t] == SHIFT:
            cuts.append(t)
        else:
            visible = (abs(effect) * 0.7 ** (np.arange(1, REACH) / 2) >= 2 * noise).sum()
            level[t : min(t + 1 + visible * (found[t] == DECAY), stop)] = np.nan


def shrunk(means, error):
    """Each octave of the means' spectrum, less the share of its power that their errors would give."""
    n, spectrum = len(means), np.fft.fft(means)
    harmonic = np.minimum(np.arange(n), n - np.arange(n))
    for low in (1, 2, 4, 8):
        octave = (low <= harmonic) & (harmonic < 2 * low)
        if octave.any():
            spectrum[octave] *= max(1 - n * error**2 / np.mean(np.abs(spectrum[octave]) ** 2), 0)
    return np.clip(np.fft.ifft(spectrum).real, means - 1.5 * error, means + 1.5 * error)


def cycles(level, dates):
    """For a complete series with no jump: its 30-day cycle, its week, and the noise that they leave."""
    level = pd.Series(level - np.arange(len(level)) * np.mean(level[30:] - level[:-30]) / 30)
    deviations = level - level.rolling(30, center=True).mean().bfill().ffill()
    week = deviations.groupby(dates.day_of_week).mean().to_numpy()
    slot = (dates - pd.Timestamp(0)).days.to_numpy() % 30
    month = (deviations - week[dates.day_of_week]).groupby(slot).mean().to_numpy()

    def variance(month, week):
        return np.mean((deviations - week[dates.day_of_week] - month[slot]) ** 2)

    error = np.sqrt(variance(month, week) / (len(level) - 37))
    month, week = shrunk(month, error * np.sqrt(30)), shrunk(week, error * np.sqrt(7))
    return month, week, np.sqrt(variance(month, week) * 30 / 29)


def _trimmed_deviation(values):
    sizes = kept = np.abs(values[~np.isnan(values)])
    for _ in range(9):
        kept = sizes[sizes <= 5 * kept.mean()]
    return np.sqrt(np.mean(kept**2))


def _low_median(values):
    return np.nanquantile(values, 0.5, method="lower")


def _deviations_from_trend(level, bounds):
    """Within each span between jumps, the level minus its drift and its mean over the nearest 30 days."""
    spans = np.split(level, bounds[1:-1])
    rises = [(span[30:] - span[:-30])[~np.isnan(span[30:] - span[:-30])] / 30 for span in spans]
    overall, deviations = np.concatenate(rises).mean(), []
    for span, rise in zip(spans, rises, strict=True):
        flat = span - np.arange(len(span)) * np.mean([*rise, *[overall] * 30])
        for t in range(len(flat)):
            window = flat[: max(t + 15, 30)][-30:]
            deviations.append(flat[t] - np.nanmean(window) if np.isfinite(window).sum() > 10 else np.nan)
    return np.array(deviations)


def _fit_cycles(deviations, dates):
    """The dynamics, each day's slot of the month, both cycles' means, and the size of the noise left."""
    week = pd.Series(deviations).groupby(dates.day_of_week).mean().to_numpy()
    left, fits = pd.Series(deviations - week[dates.day_of_week]), []
    by_30, by_month = (dates - pd.Timestamp(0)).days % 30, np.where(dates.is_month_end, 30, dates.day - 1)
    for dynamics, slot in ((2, np.array(by_30)), (1, by_month)):
        month = left.groupby(slot).mean().fillna(0).to_numpy()
        fits.append((dynamics, slot, month, week, _trimmed_deviation(left.to_numpy() - month[slot])))
    return min(fits, key=lambda fit: fit[-1])


def noise_model(balance, dates, payments):
    """The variables of an account of under 512 days if it is noise, given its two cycles of ``payments``."""
    excess = pd.Series(balance).ffill().diff().where(~np.isnan(balance)).to_numpy()
    if np.mean(excess[~np.isnan(excess)] != 0) < 0.8:
        return None
    excess, by_30 = excess - _low_median(excess), np.array((dates - pd.Timestamp(0)).days % 30)
    excess = excess - np.array([steady_median(excess[by_30 == slot]) for slot in range(30)])[by_30]
    spread = _trimmed_deviation(excess)
    prominence = max(np.abs(paid - (np.roll(paid, 1) + np.roll(paid, -1)) / 2).max() for paid in payments)
    jumps, level = np.flatnonzero(np.abs(excess) > 4.5 * spread), balance.copy()
    bounds = [0, *jumps[np.diff(jumps, prepend=-99) > FOLLOWING], len(balance)]
    if prominence > 3 * spread or len(bounds) - 2 > 0.016 * np.isfinite(excess).sum():
        return None
    for day in jumps:
        level[day - 1 : day + FOLLOWING + 1] = np.nan

    deviations = _deviations_from_trend(level, bounds)
    dynamics, slot, month, week, noise = _fit_cycles(deviations, dates)
    calm_days = np.isfinite(deviations).sum()
    if calm_days < len(balance):
        cycle = month[slot] + week[dates.day_of_week]
        deviations = _deviations_from_trend(level - cycle, bounds) + cycle
        dynamics, slot, month, week, noise = _fit_cycles(deviations, dates)
    if calm_days < 90 or noise**2 >= 0.75 * spread**2:
        return None

    month, week = (shrunk(means, noise * np.sqrt(len(means) / (calm_days - 37))) for means in (month, week))
    cycle = month[slot] + week[dates.day_of_week]
    noise, scales = _trimmed_deviation(deviations - cycle), []
    for shape, margin in ((SPIKE, 1.2), (SHIFT, 1.1), (DECAY, 1.05)):
        tests = [
            regression(level - cycle, t, shape, *span) for span in pairwise(bounds) for t in range(*span)
        ]
        median = _low_median([abs(effect) * np.sqrt(weight) for effect, weight, _ in tests if weight])
        corrected = noise * np.sqrt(30 / 29)
        scales.append(corrected * max(median / (0.6745 * margin * corrected), 1) ** 1.5)
    bulk = np.abs(deviations - cycle)[np.abs(deviations - cycle) <= 4 * noise]
    heaviness = noise / bulk.mean() - np.sqrt(np.pi / 2) - 0.5 / np.sqrt(len(bulk))
    return {
        "dynamics": dynamics,
        "monthly": month,
        "fortnightly": [*week, *week],
        "noise_scale": scales,
        "noise_days": calm_days,
        "noise_tail": max(1 / (7 * heaviness), 3) if heaviness > 0 else np.inf,
    }
