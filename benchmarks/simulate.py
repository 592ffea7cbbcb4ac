"""The simulators' speed and memory, and the bank model beside the Berka accounts.

python -m benchmarks.simulate [SERIES]   also writes a store of SERIES accounts
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import robustdask as rd
from benchmarks.measure import best_time, print_table, real_data, robustdask, run_measured
from robustdask import execution
from robustdask.simulation import paper

DAYS = 730


def replication(seed, kind, size, series=paper.STUDY_SERIES, days=paper.STUDY_DAYS):
    """One panel (series, day) of the paper's Monte Carlo study, and the cells in which an event starts."""
    balance, count = (
        paper.paper_block(seed, range(series), series, days),
        round(paper.STUDY_CONTAMINATION * series),
    )
    balance[:count] = paper.with_outliers(balance[:count], seed, kind, size)
    outlier = np.zeros(balance.shape, bool)
    outlier[:count, paper.STUDY_EVENT_DAY - 1] = True
    return balance, outlier


def likeness(balance):
    """Statistics of 730 days of balances. All but the first are over accounts that are always in use."""
    changed = np.abs(np.diff(balance)) > 0
    longest_rest = np.array([np.diff(np.flatnonzero(np.r_[True, row, True])).max() - 1 for row in changed])
    empty = np.nan_to_num(balance) == 0
    fails = (changed.sum(1) < 103) | (longest_rest >= 200) | empty[:, :31].all(1) | empty[:, -31:].all(1)
    in_use = (longest_rest < 200) & ~np.isnan(balance).any(1)
    balance, changed = balance[in_use], changed[in_use]
    z = (balance - balance.mean(1, keepdims=True)) / balance.std(1, keepdims=True)
    moves = np.diff(z)[changed]
    return {
        "Share of accounts that fail screening": fails.mean(),
        "Share of days with a change": changed.mean(),
        "Share of changes that are rises": (moves > 0).mean(),
        "Standard deviation over mean, median": np.median(balance.std(1) / balance.mean(1)),
        **{
            f"Move in standard deviations, quantile {q}": np.quantile(abs(moves), q)
            for q in (0.5, 0.9, 0.99, 0.999)
        },
        **{
            f"Autocorrelation at {k} days, median": np.median((z[:, k:] * z[:, :-k]).mean(1)) for k in (7, 30)
        },
    }


def beside_berka(folder):
    """``likeness`` of the real accounts and of a clean simulated panel, over 1997 and 1998."""
    real = pd.read_csv(folder / "berka" / "closing_balances.csv", index_col=0).iloc[:, -DAYS:]
    simulated = rd.simulate(4000, DAYS, first_day=real.columns[0], contamination=0)
    return likeness(real.to_numpy(float)), likeness(simulated["balance"].values)


def microseconds_per_account(model, series, workers):
    """The time to make every block, each dropped as soon as it is made."""
    corners = rd.simulate(series, DAYS, model=model)["balance"].data.map_blocks(lambda b: b[:1, :1].copy())
    with execution.using(workers=workers):
        return f"{best_time(corners.compute) / series * 1e6:.1f}"


def main():
    rd.simulate(64, DAYS).compute()
    print_table(
        ["Model", "Microseconds an account, 1 thread", "2 threads"],
        [
            [model, *(microseconds_per_account(model, series, workers) for workers in (1, 2))]
            for model, series in (("bank", 2**16), ("paper", 2**13))
        ],
    )
    if os.environ.get("ROBUSTDASK_REAL_DATA"):
        real, simulated = beside_berka(real_data())
        rows = [[name, f"{real[name]:.2f}", f"{simulated[name]:.2f}"] for name in real]
        print_table(["Statistic", "Berka", "bank"], rows)
    for series in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "bank.zarr"
            seconds, peak = run_measured(robustdask("simulate", store, "--series", series, "--days", DAYS))
            size = sum(file.stat().st_size for file in store.rglob("*"))
        row = [f"{int(series):,}", f"{seconds:.1f}", f"{peak / 1e6:.0f}", f"{size / 1e6:.0f}"]
        print_table(["Accounts written", "Seconds", "Peak memory, MB", "Store, MB"], [row])


if __name__ == "__main__":
    main()
