"""What a user waits for on a small job, against importing xarray and dask.array."""

import os
import statistics
import subprocess
import sys
from functools import partial

from benchmarks.measure import best_time, print_table, real_data, robustdask, scratch

ROUNDS = 7


def main(stores, scale):
    with scratch(stores) as folder:
        berka = real_data() / "berka" / "closing_balances.csv"
        commands = {
            "`import xarray, dask.array`": [sys.executable, "-c", "import xarray, dask.array"],
            "`import robustdask`": [sys.executable, "-c", "import robustdask"],
            "`robustdask --help`": robustdask("--help"),
            "`detect` on the 60 Berka accounts": robustdask(
                "detect", berka, "--out", folder / "run", "--overwrite"
            ),
        }
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}

        def seconds(command):
            return best_time(
                partial(subprocess.run, command, env=environment, stdout=sys.stderr, check=True), 1
            )

        first = seconds(list(commands.values())[-1])
        rounds = [[seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
    times = dict(zip(commands, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    times["The same on the first run, which compiles"] = first
    base = next(iter(times.values()))
    print_table(
        ["Command", "Time", "Ratio"],
        [[name, f"{one:.2f} s", f"{one / base:.2f}"] for name, one in times.items()],
    )
