"""The paper's scatter estimators, step by step. Data is (day, series), as in the paper."""

from itertools import combinations, product
from math import comb

import numpy as np
from scipy import linalg, stats


def mad(x):
    return np.nanmedian(np.abs(x - np.nanmedian(x, axis=0)), axis=0)


def tau(x):
    """The location and scale of one series."""
    x = x[~np.isnan(x)]
    if mad(x) == 0:
        return np.median(x), 0.0
    weights = np.maximum(1 - ((x - np.median(x)) / (4.5 * mad(x))) ** 2, 0) ** 2
    location = np.average(x, weights=weights)
    square = mad(x) ** 2 * np.mean(np.minimum(((x - location) / mad(x)) ** 2, 3**2))
    return location, np.sqrt(square / _TAU_AT_THE_NORMAL)


_CUT = 3 * stats.norm.ppf(0.75)
_TAU_AT_THE_NORMAL = stats.norm.expect(np.square, lb=-_CUT, ub=_CUT) + 2 * stats.norm.sf(_CUT) * _CUT**2


def qn(x):
    """The median and Qn of one series."""
    x = x[~np.isnan(x)]
    n = len(x)
    distances = np.sort(np.abs(x[:, None] - x)[np.triu_indices(n, 1)])
    correction = n / (n + (1.4 if n % 2 else 3.8))
    return np.median(x), distances[comb(n // 2 + 1, 2) - 1] * correction / (2**0.5 * stats.norm.ppf(5 / 8))


def by_column(estimator, x):
    return np.array([estimator(column) for column in x.T]).T


def comedian_matrix(x):
    x = x - np.nanmedian(x, axis=0)
    return np.nanmedian(x[:, :, None] * x[:, None, :], axis=0)


def pairwise_matrix(z, estimator):
    u = np.empty((z.shape[1], z.shape[1]))
    for j, k in product(range(len(u)), repeat=2):
        u[j, k] = (estimator(z[:, j] + z[:, k])[1] ** 2 - estimator(z[:, j] - z[:, k])[1] ** 2) / 4
    return u


def com(x, passes=2):
    """The centre and scatter, with the series standardised first and then every pass made."""
    unit = mad(x)
    x = x / unit
    d = np.diag(1 / mad(x))
    delta = d @ comedian_matrix(x) @ d.T
    for _ in range(passes):
        q = np.linalg.inv(d) @ np.linalg.eigh(delta)[1]
        z = x @ np.linalg.inv(q).T
        delta = q @ np.diag(mad(z) ** 2) @ q.T
    return unit * (q @ np.median(z, axis=0)), delta * np.outer(unit, unit)


def ogk(x, estimator=tau):
    b = np.diag(by_column(estimator, x)[1])
    z = x @ np.linalg.inv(b)
    e = np.linalg.eigh(pairwise_matrix(z, estimator))[1]
    location, scale = by_column(estimator, z @ e)
    return b @ e @ location, b @ e @ np.diag(scale**2) @ e.T @ b


def distances(x, center, scatter):
    return np.sqrt(np.einsum("ti,ij,tj->t", x - center, np.linalg.pinv(scatter, rtol=1e-13), x - center))


def six_starts(z, h, estimator):
    n, d = z.shape
    ranks, norms = stats.rankdata(z, axis=0), np.linalg.norm(z, axis=1)
    signs = z / norms[:, None]
    scatters = [
        np.corrcoef(np.tanh(z).T),
        np.corrcoef(ranks.T),
        np.corrcoef(stats.norm.ppf((ranks - 1 / 3) / (n + 1 / 3)).T),
        signs.T @ signs / n,
        np.cov(z[np.argsort(norms)[: (n + 1) // 2]].T),
        pairwise_matrix(z, estimator),
    ]
    for scatter in scatters:
        eigenvalues, e = np.linalg.eigh(scatter)
        e = e[:, np.abs(eigenvalues) > 1e-9]
        inverse_root = e @ np.diag(1 / by_column(estimator, z @ e)[1]) @ e.T
        sphered = z @ inverse_root
        squares = (((sphered - np.median(sphered, axis=0)) @ e) ** 2).sum(axis=1)
        if e.shape[1] < d:
            remainder = z - z @ e @ e.T
            rest = ((remainder - np.median(remainder, axis=0)) ** 2).sum(axis=1)
            squares += rest / max(np.sort(rest)[h - 1] / (d - e.shape[1]), 1e-8)
        yield np.sort(np.argsort(squares)[:h])


def mrcd(x, estimator=tau, target=None, fraction=0.75):
    """The centre, scatter, rho and subset, with a full d by d matrix at every step."""
    n, d = x.shape
    h = int(fraction * n)
    c = (h / n) / stats.chi2.cdf(stats.chi2.ppf(h / n, d), d + 2)
    unit = by_column(estimator, x)[1]
    root = np.eye(d) if target is None else linalg.sqrtm(target)
    w = (x - np.median(x, axis=0)) / unit @ np.linalg.inv(root)
    starts = list(six_starts((w - np.median(w, axis=0)) / by_column(estimator, w)[1], h, estimator))

    def regularised(subset, rho):
        return rho * np.eye(d) + (1 - rho) * c * np.cov(w[subset].T)

    def least_rho(subset):
        low, high = 1e-6, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if np.linalg.cond(regularised(subset, middle)) > 50 else (low, middle)
        return high

    needed = [least_rho(start) for start in starts]
    rho = max(needed) if max(needed) <= 0.1 else max(0.1, sorted(needed)[2])
    ends = []
    for subset in (start for start, need in zip(starts, needed, strict=True) if need <= rho):
        previous = None
        while not np.array_equal(subset, previous):
            far = distances(w, w[subset].mean(axis=0), regularised(subset, rho))
            previous, subset = subset, np.sort(np.argsort(far)[:h])
        ends.append(subset)
    best = min(ends, key=lambda subset: np.linalg.slogdet(regularised(subset, rho))[1])
    return x[best].mean(axis=0), root @ regularised(best, rho) @ root * np.outer(unit, unit), rho, best


def feau(x):
    kurtosis = stats.kurtosis(x, fisher=False)
    features = [
        x.mean(axis=0),
        x.std(axis=0),
        stats.skew(x),
        kurtosis,
        np.median(x, axis=0),
        stats.iqr(x, axis=0),
    ]
    standardised = stats.zscore(features, axis=1)
    return standardised.mean(axis=0), np.cov(standardised.T)


def cell_scores(x, center, scatter):
    """The z-score, over each series' days, of its squared deviation divided by its variance."""
    return stats.zscore((x - center) ** 2 / np.diag(scatter), axis=0, ddof=1)


def average_correlation(x):
    pairs = combinations(x.T, 2)
    return np.mean([2 * np.sin(np.pi / 6 * stats.spearmanr(a, b).statistic) for a, b in pairs])
