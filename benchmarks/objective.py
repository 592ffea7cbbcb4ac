"""The default search's trimmed objective against the appendix's 500 random starts, run in plain NumPy."""

import numpy as np
from threadpoolctl import threadpool_limits

import robustdask as rd
from benchmarks.measure import DAYS, print_table, real_data
from robustdask.kernels import har
from robustdask.methods.detectors.har import Har
from robustdask.methods.trend import Trend
from tests import panels
from tests.reference import procedure

ACCOUNTS = 180


def contaminate(values, rng):
    """A fifth of each account's days moved by 3 to 50 standard deviations: scattered, first or last."""
    values, count = values.copy(), DAYS // 5
    for index, row in enumerate(values):
        days = (rng.choice(DAYS, count, replace=False), slice(count), slice(-count, None))[index % 3]
        row[days] += rng.choice([-1, 1]) * rng.uniform(3, 50) * np.nanstd(row)
    return values


def solve_regular(matrices, sides):
    regular = np.linalg.slogdet(matrices).sign != 0
    return np.linalg.solve(matrices[regular], sides[regular][..., None])[..., 0]


def appendix_lte(x, y, rng, starts=500):
    """``procedure.appendix_lte`` with all starts at once, which takes a sixth of the time."""
    (n, p), h = x.shape, int(0.75 * len(y))
    draws = rng.integers(n, size=(2 * starts, p))
    draws = draws[np.diff(np.sort(draws), axis=1).all(axis=1)][:starts]
    beta = solve_regular(x[draws], y[draws])
    kept = np.zeros((len(beta), n))
    np.put_along_axis(kept, np.argpartition(np.abs(y - beta @ x.T), h - 1)[:, :h], 1, axis=1)
    grams = kept @ (x[:, :, None] * x[:, None, :]).reshape(n, -1)
    beta = solve_regular(grams.reshape(-1, p, p), kept @ (x * y[:, None]))
    squares = np.partition((y - beta @ x.T) ** 2, h - 1)[:, :h].sum(axis=1)
    return beta[np.nanargmin(squares)] if len(beta) else np.zeros(p)


def ratios(values, rng):
    """Our objective over the appendix's for the trend, and for HAR on levels and on differences."""
    trend, x = Trend(), procedure.regressors(DAYS)
    residual = trend.residuals(values, trend.fit(values, np.zeros(len(values))))
    errors = har.forecast_errors(residual, np.array(Har().lags), Har().coefficients(residual, trend))
    for y, ours, our_errors in zip(values, residual, errors, strict=True):
        known = ~np.isnan(y)
        theirs = [y - x @ appendix_lte(x[known], y[known], rng)]
        for stream in (ours[known], np.diff(ours[known])):
            phi = appendix_lte(procedure.lagged_means(stream), stream[30:], rng)
            theirs.append(procedure.forecast_errors(stream, phi))
        pairs = [
            (procedure.objective(a), procedure.objective(b))
            for a, b in zip([ours, *our_errors], theirs, strict=True)
        ]
        yield [a / b if a else 0 for a, b in pairs]


def main(stores, scale):
    rng, berka = np.random.default_rng(0), panels.berka(real_data())["balance"].values
    windows = np.vstack([berka[:, start : start + DAYS] for start in (0, DAYS, 2 * DAYS)])
    count = max(int(ACCOUNTS * scale), 3)
    sets = {"Berka, three windows": windows[-count:]}
    for model in ("bank", "paper"):
        sets[f"`{model}` model"] = rd.simulate(count, model=model, contamination=0.4, seed=11)[
            "balance"
        ].values
    sets = {name: values[(~np.isnan(values)).sum(axis=1) >= 60] for name, values in sets.items()}
    sets |= {f"{name}, 20% contaminated": contaminate(values, rng) for name, values in sets.items()}
    with threadpool_limits(1):
        results = {name: np.array(list(ratios(values, rng))) for name, values in sets.items()}
    results["All"] = np.vstack(list(results.values()))
    print_table(
        [
            "Series",
            "Count",
            "LTE no worse",
            "Median ratio",
            "HAR levels no worse",
            "HAR differences no worse",
        ],
        [
            [
                name,
                len(group),
                f"{shares[0]:.1%}",
                f"{np.median(group[:, 0]):.3f}",
                f"{shares[1]:.1%}",
                f"{shares[2]:.1%}",
            ]
            for name, group in results.items()
            for shares in [(group <= 1 + 1e-6).mean(axis=0)]
        ],
    )
