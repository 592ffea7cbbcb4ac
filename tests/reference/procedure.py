"""The paper's RobHAR procedure in plain NumPy, one account at a time."""

import numpy as np


def regressors(n, degree=2, periods=(7, 30)):
    t = np.arange(1.0, n + 1)
    waves = [wave(2 * np.pi * t / period) for period in periods for wave in (np.cos, np.sin)]
    return np.column_stack([t**power for power in range(degree + 1)] + waves)


def objective(residual, coverage=0.75):
    squares = np.sort(residual[~np.isnan(residual)] ** 2)
    return squares[: int(coverage * len(squares))].sum()


def appendix_lte(x, y, rng, starts=500, coverage=0.75):
    """Steps 1 to 7 of the appendix."""
    n, p = x.shape
    h = int(coverage * n)
    best, least = np.zeros(p), np.inf
    for _ in range(starts):
        sample = rng.choice(n, p, replace=False)
        try:
            beta = np.linalg.solve(x[sample], y[sample])
            kept = np.argsort(np.abs(y - x @ beta))[:h]
            beta = np.linalg.solve(x[kept].T @ x[kept], x[kept].T @ y[kept])
        except np.linalg.LinAlgError:
            continue
        squares = np.sort((y - x @ beta) ** 2)[:h].sum()
        if squares < least:
            best, least = beta, squares
    return best


def concentration_step(x, y, beta, coverage=0.75):
    kept = np.argsort(np.abs(y - x @ beta))[: int(coverage * len(y))]
    scale = np.abs(x).max(axis=0)
    return np.linalg.lstsq(x[kept] / scale, y[kept], rcond=None)[0] / scale


def lagged_means(x, lags=(1, 7, 30)):
    """The regressors for the days from max(lags) on."""
    windows = np.lib.stride_tricks.sliding_window_view(x[:-1], max(lags))
    return np.column_stack([windows[:, -lag:].mean(axis=1) for lag in lags])


def forecast_errors(x, phi, lags=(1, 7, 30)):
    return np.r_[np.full(max(lags), np.nan), x[max(lags) :] - lagged_means(x, lags) @ phi]


def z_scores(errors):
    squares = errors**2
    return (squares - np.nanmean(squares)) / np.nanstd(squares, ddof=1)


def score_account(y, rng):
    """The residual, and the scores on its levels and on its differences."""
    x = regressors(len(y))
    residual = y - x @ appendix_lte(x, y, rng)
    scores = []
    for stream in (residual, np.diff(residual)):
        phi = appendix_lte(lagged_means(stream), stream[30:], rng)
        scores.append(z_scores(forecast_errors(stream, phi)))
    return residual, scores[0], np.r_[np.nan, scores[1]]


def tail_threshold(scores, shape):
    """The lower edge of the first bin that departs from a linear or Pareto fit to the log tail."""
    density, edges = np.histogram(scores[~np.isnan(scores)], np.arange(-100, 1001) / 5, density=True)
    centers = (edges[1:] + edges[:-1]) / 2
    tail = (np.arange(len(density)) >= density.argmax()) & (centers >= 0) & (density > 1e-5 * density.max())
    z, log_density = centers[tail], np.log10(density[tail])
    k = int((0.8 if shape == "linear" else 0.9) * len(z))
    if shape == "linear":
        slope, intercept = np.polyfit(z[:k], log_density[:k], 1)
        curve = intercept + slope * z
    else:
        rho = k / np.sum(np.log(z[:k] / z[0]))
        curve = np.log10(rho * z[0] ** rho / z ** (rho + 1))
        curve += log_density[:k].mean() - curve[:k].mean()
    gaps = np.abs(log_density - curve)
    for center, gap in zip(z[k:], gaps[k:], strict=True):
        if gap > gaps[:k].mean() + 3 * gaps[:k].std(ddof=1):
            return center - 0.1
    return z[k] - 0.1


def event_type(residual, day, window=30):
    z = (residual - np.nanmean(residual)) / np.nanstd(residual, ddof=1)
    before, after = np.nanmean(z[max(day - window, 0) : day]), np.nanmean(z[day + 1 : day + 1 + window])
    if abs(before - after) > 2:
        return "LSO"
    return "AO" if abs(z[day] - before) > 2 and abs(z[day] - after) > 2 else "unclassified"


def dummy_effect(y, day, kind, rng):
    t = np.arange(len(y))
    if kind == "AO":  # a pulse fits its own day exactly, and leaves the other coefficients to the other days
        x = regressors(len(y))
        return y[day] - x[day] @ appendix_lte(x[t != day], y[t != day], rng)
    return appendix_lte(np.column_stack([regressors(len(y)), t >= day]), y, rng)[-1]


def detect(balances, rng):
    """The whole procedure: (account, day, type, effect) for each run of flagged days."""
    residuals, levels, differences = map(
        np.array, zip(*(score_account(y, rng) for y in balances), strict=True)
    )
    flagged = (levels > tail_threshold(levels, "linear")) | (
        differences > tail_threshold(differences, "pareto")
    )
    events = []
    for account, day in np.argwhere(flagged & ~np.roll(flagged, 1, axis=1)):
        kind = event_type(residuals[account], day)
        effect = np.nan if kind == "unclassified" else dummy_effect(balances[account], day, kind, rng)
        events.append((account, day, kind, effect))
    return events


def screening_status(y, min_changes=103, dormant_days=200, edge_days=31):
    known = np.flatnonzero(~np.isnan(y))
    change_days = known[1:][np.diff(y[known]) != 0]
    rules = {
        "no_data": len(known) == 0,
        "constant": len(change_days) == 0,
        "not_open_at_start": not np.nan_to_num(y[:edge_days]).any(),
        "closed_at_end": not np.nan_to_num(y[-edge_days:]).any(),
        "dormant": (np.diff(np.r_[0, change_days, len(y)]) - 1).max() >= dormant_days,
        "few_changes": len(change_days) < min_changes * len(y) / 730,
    }
    return next((name for name, fails in rules.items() if fails), "ok")
