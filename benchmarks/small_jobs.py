"""What a user waits for on a small job, against importing xarray and dask.array.

python -m benchmarks.small_jobs [--against CHECKOUT] [--method M]... [--rounds N]
"""

import argparse
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.measure import best_time, environment_of, print_table, real_data, robustdask, scratch

METHODS, ROUNDS = ("har", "monitor"), 5


def seconds(command, environment):
    return best_time(partial(subprocess.run, command, env=environment, stdout=sys.stderr, check=True), 1)


def has_method(checkout, method):
    help_text = subprocess.check_output(
        robustdask("detect", "--help"), env=environment_of(checkout), text=True
    )
    return method in help_text


def measure(folder, checkout, method, rounds):
    """One run with an empty kernel cache, then the medians of warm runs that take turns with the import."""
    berka, floor = real_data() / "berka" / "closing_balances.csv", "import xarray, dask.array"
    detect = robustdask("detect", berka, "--method", method, "--out", folder / "run", "--overwrite")
    environment = environment_of(checkout, NUMBA_CACHE_DIR=str(folder / "cache"))
    cold = seconds(detect, environment)
    times = [
        [seconds(command, environment) for command in ([sys.executable, "-c", floor], detect)]
        for _ in range(rounds)
    ]
    return cold, *map(statistics.median, zip(*times, strict=True))


def main(stores, scale, against=None, methods=METHODS, rounds=ROUNDS):
    rows = []
    for method in methods:
        for checkout in [None, against] if against and has_method(against, method) else [None]:
            with scratch(stores) as folder:
                cold, floor, warm = measure(folder, checkout, method, rounds)
            label = f"`{method}`, the other checkout" if checkout else f"`{method}`"
            rows.append(
                [
                    label,
                    f"{floor:.2f} s",
                    f"{warm:.2f} s",
                    f"{warm / floor:.2f}",
                    f"{cold:.1f} s",
                    f"{cold / warm:.2f}",
                ]
            )
    print_table(["Method", "The import", "Warm", "Against the import", "First run", "Against warm"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--method", action="append", choices=METHODS)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    main(None, 1.0, arguments.against, arguments.method or METHODS, arguments.rounds)
