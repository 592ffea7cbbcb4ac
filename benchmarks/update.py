"""One day's update against a detect of the whole history.

python -m benchmarks.update STORE
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import robustdask as rd
from benchmarks.measure import print_table, robustdask, run_measured
from robustdask.store.balances import BalanceStore


def write_next_day(store, path):
    """An extract in which each account repeats the move that it made thirty days before."""
    store = BalanceStore.open(store)
    tail = store.values(slice(store.shape[1] - 31, store.shape[1]))
    balance = (tail[:, -1] + tail[:, 1] - tail[:, 0]).round(2).compute()
    day = str(np.datetime64(store.header["first_day"]) + store.shape[1])
    table = pa.table(
        {"account": pa.array(store.ids.array), "date": pa.repeat(day, len(balance)), "balance": balance}
    )
    pyarrow.csv.write_csv(table.filter(~np.isnan(balance)), path)


def main(source):
    with tempfile.TemporaryDirectory(dir=Path(source).parent) as name:
        store, run, extract = (Path(name, part) for part in ("bank.zarr", "run.zarr", "day.csv"))
        # Hard links spare a copy: an update replaces files and never writes into one.
        shutil.copytree(source, store, copy_function=os.link)
        write_next_day(store, extract)
        small = rd.simulate(100)
        rd.update(rd.detect(small.isel(day=slice(729)), out=Path(name, "warm")), small)  # compile first
        detect = run_measured(robustdask("detect", store, "--out", run, "--no-screen"))
        update = run_measured(robustdask("update", run, extract))
    print_table(
        ["Command", "Time", "Share of `detect`", "Peak memory"],
        [
            [f"`{label}`", f"{seconds:.1f} s", f"1/{detect[0] / seconds:.1f}", f"{peak / 1e6:,.0f} MB"]
            for label, (seconds, peak) in {
                "detect --no-screen": detect,
                "update, one day from CSV": update,
            }.items()
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
