"""How much of detect's lead over the paper's procedure in NumPy comes from trying fewer starts."""

import numpy as np

import robustdask as rd
from benchmarks.measure import best_time, print_table
from benchmarks.speed import one_core
from tests.reference import procedure

ACCOUNTS = {"NumPy": 20, "appendix": 500, "fast": 16_384}


def main(stores, scale):
    balances = rd.simulate(ACCOUNTS["fast"], model="paper")[["balance"]].load()

    def seconds(search, count):
        part = balances.isel(series=slice(count))
        if search == "NumPy":
            return best_time(lambda: procedure.detect(part["balance"].values, np.random.default_rng(0)), 1)
        return best_time(lambda: rd.detect(part, screen=False, search=search, workers=1), 1)

    for search in ("appendix", "fast"):
        seconds(search, ACCOUNTS["NumPy"])  # compiles
    with one_core():
        times = {search: seconds(search, count) / count for search, count in ACCOUNTS.items()}
    labels = ("The paper's procedure in NumPy", "`detect --search appendix`", "`detect`")
    rows = zip(
        labels,
        ("500 for each fit", "The same 500", "7 for LTE, 15 and 16 for HAR"),
        times.values(),
        strict=True,
    )
    print_table(
        ["Per account and core", "Starts", "Time", "Against NumPy"],
        [
            [label, starts, f"{taken * 1e3:.3g} ms", f"{times['NumPy'] / taken:,.0f} times"]
            for label, starts, taken in rows
        ],
    )
