"""The paper's experiment: fit on 700 days, score the next 30, and compare with a fit on all 730.

python -m benchmarks.real_time [ACCOUNTS]
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

import robustdask as rd
from benchmarks.measure import print_table
from robustdask.jobs.studies.agreement import share_found
from robustdask.store.balances import write_balances

FIT_DAYS = 700


def main(accounts=20_000):
    rows = []
    for model in ("bank", "paper"):
        with tempfile.TemporaryDirectory() as name:
            # Events at random days would leave few in the last 30, so half of them are put there.
            parts = [
                rd.simulate(int(accounts) // 2, model=model, seed=seed, event_day=day)
                for seed, day in enumerate((None, 715))
            ]
            balance = xr.concat([part["balance"] for part in parts], "series").drop_vars("series")
            store = write_balances(balance, Path(name, "bank.zarr"))
            last_fitted = pd.Timestamp(store["day"].values[FIT_DAYS - 1])
            for method in ("har", "nhar"):
                options = {"train_sample": 5000} if method == "nhar" else {}
                in_sample = rd.detect(store, method, **options).events
                in_sample = in_sample[in_sample["day"] > last_fitted]
                live = rd.update(
                    rd.detect(store, method, out=Path(name, method), until=last_fitted, **options)
                ).events
                rows.append(
                    [
                        f"`{model}`",
                        method,
                        len(in_sample),
                        len(live),
                        f"{share_found(in_sample, live, 0):.1%}",
                    ]
                )
    print_table(
        ["Model", "Method", "In-sample events", "Real-time events", "In-sample found in real time"], rows
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
