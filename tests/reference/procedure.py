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
