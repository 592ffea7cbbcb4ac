"""Ingest against pyarrow's plain read, and its time and memory as the rows grow.

python -m benchmarks.ingest [speed|scale] [--folder DIR]
python -m benchmarks.ingest --against CHECKOUT [--folder DIR]

The inputs take 4.5 GB. With --folder they are kept and used again; --prepare only writes them.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import robustdask as rd
from benchmarks.measure import best_time, print_table, robustdask, run_measured
from robustdask import execution

DAYS = 730
FIRST_DAY = np.datetime64("2022-01-01")
PIECE = 2_000_000


def _ids(accounts):
    return pa.array(1_000_000_007 + 37 * accounts.astype(np.int64))


def _cents(rng, shape):
    return np.round(rng.lognormal(8, 1.5, shape), 2)


def long_rows(rows, days=DAYS):
    """Balances of rows / days accounts, in random order."""
    rng = np.random.default_rng(0)
    order = np.arange(rows, dtype=np.int32)
    rng.shuffle(order)
    for start in range(0, rows, PIECE):
        account, day = np.divmod(order[start : start + PIECE], days)
        yield pa.table({"account": _ids(account), "date": FIRST_DAY + day, "balance": _cents(rng, len(day))})


def wide_rows(accounts):
    rng = np.random.default_rng(0)
    for start in range(0, accounts, 2_500):
        columns = {str(FIRST_DAY + day): _cents(rng, 2_500) for day in range(DAYS)}
        yield pa.table({"account": _ids(np.arange(start, start + 2_500)), **columns})


def ledger_rows(rows, each=500):
    """Unsigned transactions with a type and a running balance, in random order."""
    rng = np.random.default_rng(0)
    shape = (rows // each, each)
    cents = np.rint(100 * _cents(rng, shape)).astype(np.int64) * rng.choice([-1, 1], shape)
    table = pa.table(
        {
            "account": _ids(np.arange(rows) // each),
            "date": FIRST_DAY + np.sort(rng.integers(DAYS, size=shape)).ravel(),
            "type": pa.array(["IN", "OUT"]).take((cents < 0).ravel().astype(np.int8)),
            "amount": np.abs(cents).ravel() / 100,
            "balance": cents.cumsum(axis=1).ravel() / 100,
        }
    )
    yield table.take(rng.permutation(rows))


SPEED = {
    "Long, 10 million rows in random order": ("long-10", partial(long_rows, 10_000_000)),
    "Wide, 50,000 accounts over 730 days": ("wide", partial(wide_rows, 50_000)),
    "Ledger, 5 million rows in random order": ("ledger", partial(ledger_rows, 5_000_000)),
    "One day of 1.5 million accounts": ("day", partial(long_rows, 1_500_000, 1)),
}
SCALE = {millions: (f"long-{millions}", partial(long_rows, millions * 10**6)) for millions in (10, 30, 100)}


def prepared(folder, name, pieces):
    path = folder / f"{name}.csv"
    if not path.exists():
        with path.with_suffix(".partial").open("wb") as file:
            for number, piece in enumerate(pieces()):
                if not number:
                    file.write(",".join(piece.column_names).encode() + b"\n")
                pyarrow.csv.write_csv(
                    piece, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
                )
        path.with_suffix(".partial").rename(path)
    return path


def small_ledgers(folder):
    rng, path = np.random.default_rng(0), folder / "ledgers"
    path.mkdir(exist_ok=True)
    for number in range(150):
        amounts = _cents(rng, 300) * rng.choice([-1, 1], 300)
        table = pa.table({"date": FIRST_DAY + np.arange(300), "memo": ["Card"] * 300, "amount": amounts})
        pyarrow.csv.write_csv(table, path / f"{number}.csv")
    return path


def new_store_time(path, store):
    shutil.rmtree(store, ignore_errors=True)
    os.sync()
    return best_time(partial(rd.ingest, path, store), 1)


def speed(folder):
    """Both sides use all cores, in a warm process; each time is the best of three."""
    rows = []
    for label, case in SPEED.items():
        path = prepared(folder, *case)
        plain = best_time(partial(pyarrow.csv.read_csv, path))
        with execution.using(progress=False):
            ours = min(new_store_time(path, folder / "bank.zarr") for _ in range(3))
            replacing = best_time(partial(rd.ingest, path, folder / "bank.zarr", overwrite=True))
        size = f"{path.stat().st_size / 1e6:.0f}"
        rows.append(
            [label, size, f"{plain:.2f}", f"{ours:.2f}", f"{ours / plain:.1f}", f"{replacing / plain:.1f}"]
        )
    day = prepared(folder, *SPEED["One day of 1.5 million accounts"])
    print(f"One day into memory, with no store: {best_time(partial(rd.ingest, day)):.2f} s\n")
    print_table(
        ["CSV", "MB", "pyarrow read (s)", "Ingest to a new store (s)", "Ratio", "With `--overwrite`"], rows
    )


def scale(folder):
    """The whole command, start-up included."""
    rows = []
    for millions, case in SCALE.items():
        path = prepared(folder, *case)
        shutil.rmtree(folder / "bank.zarr", ignore_errors=True)
        seconds, peak = run_measured(robustdask("ingest", path, folder / "bank.zarr", "--quiet"))
        rows.append(
            [f"{millions} million", f"{seconds:.1f}", f"{seconds / millions:.2f}", f"{peak / 1e9:.2f}"]
        )
    print_table(["Long rows in random order", "Seconds", "Seconds per million", "Peak memory (GB)"], rows)


_TIMED = """
import sys, time, robustdask as rd
for _ in range(3):
    start = time.perf_counter()
    rd.ingest(sys.argv[1], sys.argv[2], overwrite=True)
    print(time.perf_counter() - start)
"""


def against(folder, checkout):
    """This checkout beside another. They take turns; each time is the best of six in warm processes."""
    rows, roots = [], (checkout.absolute(), Path(rd.__file__).parents[1])
    sources = {label: prepared(folder, *case) for label, case in SPEED.items()}
    for label, path in (sources | {"150 ledgers of one account and 300 rows": small_ledgers(folder)}).items():
        best = [np.inf, np.inf]
        for side in (0, 1, 1, 0):
            shutil.rmtree(folder / "bank.zarr", ignore_errors=True)
            command = [sys.executable, "-c", _TIMED, path.absolute(), "bank.zarr"]
            environment = os.environ | {"PYTHONPATH": str(roots[side])}
            printed = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            best[side] = min(best[side], *map(float, printed.stdout.split()))
        rows.append([label, f"{best[0]:.2f}", f"{best[1]:.2f}", f"{best[1] / best[0]:.2f}"])
    print_table(["CSV", "The other checkout (s)", "This one (s)", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["speed", "scale"])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--prepare", action="store_true")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        if arguments.against:
            against(folder, arguments.against)
            return
        for part, cases in ((speed, SPEED), (scale, SCALE)):
            if arguments.part in (None, part.__name__):
                for case in cases.values():
                    prepared(folder, *case)
                if not arguments.prepare:
                    part(folder)


if __name__ == "__main__":
    main()
