"""RobNHAR beside RobHAR: forecast errors, and the events that both find.

python -m benchmarks.nhar
"""

import os

import numpy as np
import pandas as pd

import robustdask as rd
from benchmarks.measure import DAYS, print_table, real_data
from robustdask.kernels import har, nhar
from robustdask.store.models import weights_of
from robustdask.store.panel import make_dataset

OUTLIER = 8.0
COVERAGES = {"RobNHAR": 0.75, "Plain squared loss": 1.0}


def as_balances(values, first_day="2021-04-01"):
    """Label an array (series, day)."""
    return make_dataset(values, [f"S{row}" for row in range(len(values))], first_day)


def nonlinear_autoregression(seed, contamination=0.0, series=200):
    """x_t = 1 - 0.7 |x_{t-1}| + 0.2 (last week's mean) + N(0, 1), and which days got no outlier on top."""
    rng = np.random.default_rng(seed)
    clean = rng.random((series, DAYS)) >= contamination
    x = rng.normal(size=clean.shape) + OUTLIER * ~clean
    for t in range(7, DAYS):
        x[:, t] += 1 - 0.7 * np.abs(x[:, t - 1]) + 0.2 * x[:, t - 7 : t].mean(axis=1)
    return x, clean


def clean_day_errors(contamination, networks=tuple(COVERAGES)):
    """Mean squared one-day errors on the clean days of new series. The noise alone gives 1."""
    training = as_balances(nonlinear_autoregression(0, contamination)[0])["balance"]
    x, clean = nonlinear_autoregression(1, contamination)
    phi = rd.har(as_balances(x)["balance"])["phi"].values
    errors = {"RobHAR": har.forecast_errors(x, np.array(nhar.LAGS), phi)}
    for name in networks:
        weights = nhar.Weights(**weights_of(rd.train_nhar(training, coverage=COVERAGES[name])))
        errors[name] = nhar.forecast_errors(x, nhar.account_scales(x), weights)
    return {name: np.nanmean(one[:, 0][clean] ** 2) for name, one in errors.items()}


def berka_windows(folder):
    """Two 730-day windows of the Berka accounts."""
    table = pd.read_csv(folder / "berka" / "closing_balances.csv", index_col=0)
    return [
        as_balances(table.iloc[:, at : at + DAYS].to_numpy(float), table.columns[at]) for at in (730, 1460)
    ]


def common_events(panels, screen=True):
    """Over all panels: the events of each method, how many the other found, and that at equal counts."""
    counts = np.zeros(5)
    for data in panels:
        linear, network = (rd.detect(data, method, screen=screen) for method in ("har", "nhar"))
        n, m = len(linear.events), len(network.events)
        shares = rd.agreement(linear, network).to_numpy()
        at_top = rd.agreement(linear.with_threshold(top=n), network.with_threshold(top=n)).iloc[0, 1]
        counts += n, m, n * shares[0, 1], m * shares[1, 0], n * at_top
    return counts


def main():
    errors = {share: clean_day_errors(share) for share in (0.0, 0.2)}
    rows = [[f"{share:.0%}", *(f"{one:.2f}" for one in row.values())] for share, row in errors.items()]
    print_table(["Contaminated targets", *errors[0.0]], rows)

    cases = {
        "20,000 simulated bank accounts": ([rd.simulate(20_000).compute()], {}),
        "5,000 series of the paper's process": ([rd.simulate(5000, model="paper").compute()], {}),
    }
    if os.environ.get("ROBUSTDASK_REAL_DATA"):
        windows = berka_windows(real_data())
        cases["60 Berka accounts, two windows, not screened"] = (windows, {"screen": False})
    rows = []
    for name, (panels, options) in cases.items():
        linear, network, of_linear, of_network, at_top = common_events(panels, **options)
        shares = (of_linear / linear, of_network / network, at_top / linear)
        rows.append([name, f"{linear:,.0f}", f"{network:,.0f}", *(f"{share:.0%}" for share in shares)])
    header = ["Data", "HAR events", "NHAR events", "Common, of HAR's", "Of NHAR's", "With top = HAR's count"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
