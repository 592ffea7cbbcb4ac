"""Time and memory of the commands at the paper's full size, and at a tenth of it.

python -m benchmarks.full_size [ACCOUNTS]
"""

import sys
import tempfile
from pathlib import Path

import robustdask as rd
from benchmarks.measure import print_table, robustdask, run_measured


def main(accounts=2_636_027):
    rd.detect(rd.simulate(200), top=5)  # compile first
    rows = []
    for size in (int(accounts) // 10, int(accounts)):
        with tempfile.TemporaryDirectory() as name:
            store, run = Path(name, "bank.zarr"), Path(name, "run.zarr")
            commands = {
                "simulate": ("simulate", store, "--series", size, "--days", 730),
                "detect --no-screen": ("detect", store, "--out", run, "--no-screen"),
                "events --top 1000": ("events", run, "--top", 1000),
            }
            for label, arguments in commands.items():
                seconds, peak = run_measured(robustdask(*arguments))
                rows.append([f"{size:,}", f"`{label}`", f"{seconds:.1f} s", f"{peak / 1e6:,.0f} MB"])
    print_table(["Accounts", "Command", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
