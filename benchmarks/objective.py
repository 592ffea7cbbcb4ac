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


def contaminated(values, rng):
    """A fifth of each account's days moved by 3 to 50 standard deviations: scattered, first or last."""
    values, count = values.copy(), DAYS // 5
    for index, row in enumerate(values):
        days = (rng.choice(DAYS, count, replace=False), slice(count), slice(-count, None))[index % 3]
        row[days] += rng.choice([-1, 1]) * rng.uniform(3, 50) * np.nanstd(row)
    return values


def ratios(values, rng):
    """Our objective over the appendix's for the trend, and for HAR on levels and on differences."""
    trend, x = Trend(), procedure.regressors(DAYS)
    residual = trend.residuals(values, trend.fit(values, np.zeros(len(values))))
    errors = har.forecast_errors(residual, np.array(Har().lags), Har().coefficients(residual, trend))
    for y, ours, our_errors in zip(values, residual, errors, strict=True):
        known = ~np.isnan(y)
        theirs = [y - x @ procedure.appendix_lte(x[known], y[known], rng)]
        for stream in (ours[known], np.diff(ours[known])):
            phi = procedure.appendix_lte(procedure.lagged_means(stream), stream[30:], rng)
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
    sets |= {f"{name}, 20% contaminated": contaminated(values, rng) for name, values in sets.items()}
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
                len(one),
                f"{shares[0]:.1%}",
                f"{np.median(one[:, 0]):.3f}",
                f"{shares[1]:.1%}",
                f"{shares[2]:.1%}",
            ]
            for name, one in results.items()
            for shares in [(one <= 1 + 1e-6).mean(axis=0)]
        ],
    )
