"""LTE against R's ltsReg, and the whole detect against the paper's procedure in NumPy, on one core.

python -m benchmarks.speed [ACCOUNTS]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import robustdask as rd
from benchmarks.measure import best_time, print_table
from robustdask import execution
from robustdask.methods.trend import Trend
from robustdask.store.balances import BalanceStore, write_balances
from tests.reference import procedure

DAYS, BASELINE_ACCOUNTS = 730, 40


@contextmanager
def one_core():
    """Pin every thread of this process to one core, so that decoding in Zarr's threads counts too."""
    allowed = os.sched_getaffinity(0)

    def pin(cores):
        for thread in psutil.Process().threads():
            os.sched_setaffinity(thread.id, cores)

    pin({min(allowed)})
    try:
        with threadpool_limits(1):
            yield
    finally:
        pin(allowed)


def r_seconds(values, folder):
    if shutil.which("Rscript") is None:
        return np.nan
    np.savetxt(folder / "series.csv", values, delimiter=",")
    return float(
        subprocess.check_output(["Rscript", Path(__file__).with_name("lts.R"), folder / "series.csv"])
    )


def measure(model, accounts, folder):
    """Seconds per account of each contestant. No account is screened out."""
    store = folder / f"{model}.zarr"
    block = write_balances(rd.simulate(accounts, DAYS, model=model), store)["balance"][:4096].values
    # The baselines take neither missing days nor long flat stretches, so they and LTE get active accounts.
    active = block[~np.isnan(block).any(axis=1) & (np.count_nonzero(np.diff(block), axis=1) >= 103)]
    few = active[:BASELINE_ACCOUNTS]

    def detect(workers):
        rd.detect(store, out=folder / "run.zarr", screen=False, overwrite=True, workers=workers)

    def read():
        with execution.using(workers=1):
            BalanceStore.open(store).verify()

    two_cores = best_time(lambda: detect(2), 2) / accounts
    with one_core():
        return {
            "R": r_seconds(few, folder),
            "LTE": best_time(lambda: Trend().fit(active, np.zeros(len(active)))) / len(active),
            "NumPy": best_time(lambda: procedure.detect(few, np.random.default_rng(0)), 1) / len(few),
            "detect": best_time(lambda: detect(1), 2) / accounts,
            "two cores": two_cores,
            "read": best_time(read, 2) / accounts,
        }


def compilation_seconds(folder):
    """How much longer a small detect takes with an empty cache of kernels than with a full one."""
    program = "import robustdask as rd; rd.detect(rd.simulate(50, model='paper'), top=5)"
    times = []
    for _ in range(2):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")},
            check=True,
        )
        times.append(time.perf_counter() - start)
    return times[0] - times[1]


def main(accounts=65536):
    with tempfile.TemporaryDirectory() as name:
        rd.detect(rd.simulate(200), top=5)
        results = [measure(model, int(accounts), Path(name)) for model in ("bank", "paper")]
        compiling = compilation_seconds(Path(name))
    rows = {
        "R `ltsReg`": lambda s: f"{s['R'] * 1e3:.1f} ms",
        "LTE": lambda s: f"{s['LTE'] * 1e6:.1f} µs",
        "LTE against `ltsReg`": lambda s: f"{s['R'] / s['LTE']:,.0f} times",
        "The paper's procedure in NumPy": lambda s: f"{s['NumPy'] * 1e3:.0f} ms",
        "`detect`, store to events": lambda s: f"{s['detect'] * 1e6:.1f} µs",
        "`detect` against NumPy": lambda s: f"{s['NumPy'] / s['detect']:,.0f} times",
        "Two cores against one": lambda s: f"{s['detect'] / s['two cores']:.2f} times",
        "Reading the store once": lambda s: f"{s['read'] * 1e6:.1f} µs",
    }
    print_table(
        ["Per account and core", "`bank` model", "`paper` model"],
        [[name, *map(show, results)] for name, show in rows.items()],
    )
    print(f"First-run compilation: {compiling:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
