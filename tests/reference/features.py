"""The paper's feature table for one account, from NumPy and SciPy."""

import numpy as np
from scipy import signal, stats


def residual_features(r):
    x = r[~np.isnan(r)]
    n = len(x)
    values = {
        "mean": x.mean(),
        "median": np.median(x),
        "std": x.std(ddof=1),
        "max": x.max(),
        "min": x.min(),
        "mad": stats.median_abs_deviation(x),
        "iqr": stats.iqr(x),
        # SciPy divides the moments by n, and the paper by n - 1.
        "skewness": stats.skew(x) * ((n - 1) / n) ** 0.5,
        "kurtosis": stats.kurtosis(x, fisher=False) * (n - 1) / n,
    }
    for lag in range(1, 51):
        products = r[lag:] * r[:-lag]
        values[f"acf_{lag}"] = np.nanmean(products) / np.mean(x**2) if np.isfinite(products).any() else 0
    centered = np.nan_to_num(r - x.mean())
    frequency, power = signal.periodogram(centered, detrend=False, return_onesided=False)
    frequency, power = np.abs(frequency[1 : len(r) // 2 + 1]), power[1 : len(r) // 2 + 1]
    for name, target in {"zero": 0, "weekly": 1 / 7, "monthly": 1 / 30}.items():
        nearest = np.argsort(np.abs(frequency - target))[:3]
        values[f"periodogram_{name}"] = power[nearest].max() * len(r) / (2 * np.pi * n)
    return values


def trend_features(coef):
    values = {f"trend_{term}": coef[term] for term in ("1", "t", "t^2")}
    for period in (7, 30):
        cosine, sine = coef[f"cos_{period}"], coef[f"sin_{period}"]
        values[f"amplitude_{period}"] = np.sqrt(cosine**2 + sine**2)
        values[f"phase_{period}"] = np.arctan(cosine / sine)
    return values
