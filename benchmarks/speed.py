"""LTE against R's ltsReg, and the whole detect against the paper's procedure in NumPy, on one core."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import robustdask as rd
from benchmarks.measure import DAYS, best_time, print_table, scratch, simulated
from robustdask import execution
from robustdask.methods.trend import Trend
from robustdask.store.balances import BalanceStore
from tests.reference import procedure

ACCOUNTS, BASELINE_ACCOUNTS, ROUNDS = 263_602, 40, 4


@contextmanager
def one_core():
    """Pin every thread of this process to one core, so that decoding in Zarr's threads counts too."""
    allowed = os.sched_getaffinity(0)

    def pin(cores):
        for thread in psutil.Process().threads():
            with suppress(ProcessLookupError):  # The thread has ended since.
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


def measure(store, folder):
    """Seconds per account of each contestant: the mean of a few rounds in which they take turns."""
    balance = rd.open_balances(store)["balance"]
    accounts, block = len(balance), balance[:4096].values
    # The baselines take neither missing days nor long flat stretches, so they and LTE get active accounts.
    active = block[~np.isnan(block).any(axis=1) & (np.count_nonzero(np.diff(block), axis=1) >= 103)]
    baseline_accounts = active[:BASELINE_ACCOUNTS]

    def detect(workers):
        rd.detect(store, out=folder / uuid4().hex, screen=False, workers=workers)

    def lte(_=None):
        Trend().fit(active, np.zeros(len(active)))

    def lte_on(threads):
        with ThreadPoolExecutor(threads) as pool:
            return best_time(lambda: list(pool.map(lte, range(32))), 1)

    def read():
        with execution.using(workers=1):
            BalanceStore.open(store).verify()

    def one_round():
        two_cores, two_threads = best_time(lambda: detect(2), 1) / accounts, lte_on(2)
        with one_core():
            return {
                "two cores": two_cores,
                "two threads": two_threads,
                "one thread": lte_on(1),
                "detect": best_time(lambda: detect(1), 1) / accounts,
                "NumPy": best_time(lambda: procedure.detect(baseline_accounts, np.random.default_rng(0)), 1)
                / len(baseline_accounts),
                "read": best_time(read, 1) / accounts,
                "LTE": best_time(lte, 1) / len(active),
                "R": r_seconds(baseline_accounts, folder),
            }

    rounds = [one_round() for _ in range(ROUNDS)]
    return {name: np.mean([times[name] for times in rounds]) for name in rounds[0]}


def main(stores, scale):
    rd.detect(rd.simulate(200), top=5)  # compile first
    with scratch(stores) as folder:
        results = [
            measure(simulated(stores, int(ACCOUNTS * scale), DAYS, model), folder)
            for model in ("bank", "paper")
        ]
    rows = {
        "R `ltsReg`": lambda s: f"{s['R'] * 1e3:.1f} ms",
        "LTE": lambda s: f"{s['LTE'] * 1e6:.1f} µs",
        "LTE against `ltsReg`": lambda s: f"{s['R'] / s['LTE']:,.0f} times",
        "The paper's procedure in NumPy": lambda s: f"{s['NumPy'] * 1e3:.0f} ms",
        "`detect`, store to events": lambda s: f"{s['detect'] * 1e6:.1f} µs",
        "`detect` against NumPy": lambda s: f"{s['NumPy'] / s['detect']:,.0f} times",
        "Two cores against one": lambda s: f"{s['detect'] / s['two cores']:.2f} times",
        "The same for the LTE kernel alone": lambda s: f"{s['one thread'] / s['two threads']:.2f} times",
        "The floor: reading and decoding the store": lambda s: f"{s['read'] * 1e6:.1f} µs",
        "`detect` against the floor": lambda s: f"{s['detect'] / s['read']:.0f} times",
    }
    print_table(
        ["Per account and core", "`bank` model", "`paper` model"],
        [[name, *map(show, results)] for name, show in rows.items()],
    )
