"""The whole command ``detect --method har --no-screen`` on all cores, beside another checkout's.

python -m benchmarks.detect --against CHECKOUT [--without-avx512] [--folder DIR] [--prepare]

The store takes 0.4 GB. With --folder it is kept and used again; --prepare only writes it and compiles.
"""

import argparse
import resource
import shutil
import statistics
from contextlib import nullcontext
from pathlib import Path

from benchmarks.measure import DAYS, environment_of, print_table, robustdask, run_measured, scratch

ACCOUNTS, FEW_ACCOUNTS = 260_000, 300
# AVX2 and no more, as on most laptops.
WITHOUT_AVX512 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}


def store_of(folder, accounts, environment):
    """The other checkout writes it, since an older release cannot read a newer one's stores."""
    store = folder / f"bank-{accounts}-{DAYS}.zarr"
    if not store.exists():
        run_measured(robustdask("simulate", store, "--series", accounts, "--days", DAYS), environment)
    return store


def detect(store, environment):
    """Seconds on the clock, processor seconds and peak bytes."""
    out, before = store.with_name("detected.zarr"), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, peak = run_measured(
        robustdask("detect", store, "--out", out, "--no-screen", "--quiet"), environment
    )
    shutil.rmtree(out)
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak


def compare(folder, against, variables, rounds):
    sides = [environment_of(checkout, **variables) for checkout in (against, None)]
    store, small_store = (
        store_of(folder, accounts, environment_of(against)) for accounts in (ACCOUNTS, FEW_ACCOUNTS)
    )
    for side in sides:
        detect(small_store, side)  # compiles
    if not rounds:
        return
    results = [[], []]
    for number in range(rounds):
        for side in (number % 2, 1 - number % 2):
            results[side].append((*detect(store, sides[side]), detect(small_store, sides[side])[0]))
    other, this = ([statistics.mean(column) for column in zip(*side, strict=True)] for side in results)
    figures = {
        "Time, s": lambda means: means[0],
        f"Less that of {FEW_ACCOUNTS} accounts, s": lambda means: means[0] - means[3],
        "Processor time, s": lambda means: means[1],
        "Peak memory, MB": lambda means: means[2] / 1e6,
    }
    rows = [
        [name, f"{figure(other):.1f}", f"{figure(this):.1f}", f"{figure(other) / figure(this):.2f}"]
        for name, figure in figures.items()
    ]
    print_table([f"{ACCOUNTS:,} accounts", "The other checkout", "This one", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", required=True)
    parser.add_argument("--without-avx512", action="store_true")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--prepare", action="store_true")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    with nullcontext(arguments.folder) if arguments.folder else scratch() as folder:
        folder.mkdir(parents=True, exist_ok=True)
        variables = WITHOUT_AVX512 if arguments.without_avx512 else {}
        compare(folder, arguments.against, variables, 0 if arguments.prepare else arguments.rounds)


if __name__ == "__main__":
    main()
