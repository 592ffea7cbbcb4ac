"""The time to fetch one account's transactions for a month, as the store grows.

python -m benchmarks.transactions [--millions 1 100] [--folder DIR]

With --folder the stores are kept and used again; --prepare only writes them. The largest takes 2 GB, and
15 GB while it is written.
"""

import argparse
import shutil
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import robustdask as rd
from benchmarks.measure import DAYS, print_table, robustdask, run_measured, scratch

EACH, LOOKUPS = 500, 200
FIRST_DAY = np.datetime64("2022-01-01")
PIECE = 1_000_000


def prepared(folder, millions):
    """A store of a ledger that came in order of day, as a bank's does, with 500 rows for each account."""
    store, ledger = folder / f"kept-{millions}.zarr", folder / "ledger"
    if not store.exists():
        rng, rows = np.random.default_rng(0), millions * PIECE
        ledger.mkdir(exist_ok=True)
        for start in range(0, rows, PIECE):
            columns = {
                "account": rng.integers(rows // EACH, size=PIECE) + 10**9,
                "date": FIRST_DAY + np.arange(start, start + PIECE) * DAYS // rows,
                "amount": rng.integers(-(10**5), 10**5, PIECE) / 100,
                "description": pa.array([f"Payment to shop {shop}" for shop in range(5000)]).take(
                    rng.integers(5000, size=PIECE)
                ),
            }
            pq.write_table(pa.table(columns), ledger / f"{start:012}.parquet")
        seconds, peak = run_measured(
            robustdask("ingest", ledger, store, "--keep-transactions", "--opening", 0, "--quiet")
        )
        print(f"Ingest of {millions} million rows: {seconds:.0f} s, peak memory {peak / 1e9:.2f} GB")
        shutil.rmtree(ledger)
    return store


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[1, 100])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--prepare", action="store_true")
    arguments = parser.parse_args()
    with scratch() as temporary:
        stores = {size: prepared(arguments.folder or temporary, size) for size in arguments.millions}
        if arguments.prepare:
            return
        rng, times, found = np.random.default_rng(1), {size: [] for size in stores}, dict.fromkeys(stores, 0)
        for _ in range(LOOKUPS):  # The stores take turns, so that other work on the machine slows them alike.
            for size, store in stores.items():
                account, first = (
                    10**9 + rng.integers(size * PIECE // EACH),
                    FIRST_DAY + rng.integers(DAYS - 30),
                )
                start = time.perf_counter()
                found[size] += len(rd.transactions(store, str(account), start=first, until=first + 30))
                times[size].append(time.perf_counter() - start)
    medians = {size: np.median(seconds) for size, seconds in times.items()}
    print_table(
        ["Rows kept", "Rows fetched", "Median time (ms)", "Ratio"],
        [
            [
                f"{size} million",
                f"{found[size] / LOOKUPS:.0f}",
                f"{1e3 * median:.1f}",
                f"{median / medians[min(medians)]:.2f}",
            ]
            for size, median in medians.items()
        ],
    )


if __name__ == "__main__":
    main()
