"""The other whole commands, and the views, at the size of the paper's screened data."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks import views
from benchmarks.measure import print_table, robustdask, run_measured, scratch, simulated
from robustdask.store.balances import BalanceStore

SCREENED_ACCOUNTS = 1_503_880


def write_next_day(store, path):
    """An extract in which each account repeats the move that it made thirty days before."""
    store = BalanceStore.open(store)
    tail = store.values(slice(store.shape[1] - 31, store.shape[1]))
    balance = (tail[:, -1] + tail[:, 1] - tail[:, 0]).round(2).compute()
    day = str(store.first_day + store.shape[1])
    table = pa.table(
        {"account": pa.array(store.ids.array), "date": pa.repeat(day, len(balance)), "balance": balance}
    )
    pyarrow.csv.write_csv(table.filter(~np.isnan(balance)), path)


def measure(source, folder):
    """The time and memory of each command. It leaves the screened run in ``folder``."""
    store, run = source, folder / "run"
    commands = {
        "`detect --no-screen`": ("detect", store, "--out", folder / "all", "--no-screen"),
        "`detect`": ("detect", store, "--out", run),
        "`detect --method nhar`, with training": (
            "detect",
            store,
            "--out",
            folder / "nhar",
            "--method",
            "nhar",
        ),
        "`events --top 1000`": ("events", run, "--top", 1000),
        "`cluster-series`": ("cluster-series", run),
    }
    return {name: run_measured(robustdask(*arguments)) for name, arguments in commands.items()}


def main(stores, scale):
    accounts = int(SCREENED_ACCOUNTS * scale)
    with scratch(stores) as small, scratch(stores) as large:
        measure(simulated(stores, max(accounts // 100, 500)), small)  # which also compiles the kernels
        measured = measure(simulated(stores, accounts), large)
        base = next(iter(measured.values()))[0]
        print_table(
            ["Command", "Time", "Against the first", "Peak memory"],
            [
                [name, f"{seconds:.1f} s", f"{seconds / base:.2f}", f"{peak / 1e6:,.0f} MB"]
                for name, (seconds, peak) in measured.items()
            ],
        )
        views.compare([small / "run", large / "run"], small)
