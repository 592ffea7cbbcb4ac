"""Rerun the benchmarks of docs/reference/performance.md, and print its tables.

python -m benchmarks                      all of them
python -m benchmarks speed growth         some
python -m benchmarks --scale 0.02         with that share of the accounts, to see that they run
"""

import argparse
import subprocess
import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

from benchmarks.measure import scratch

SECTIONS = (
    "speed",
    "starts",
    "profile",
    "vectors",
    "growth",
    "small_jobs",
    "daily",
    "alerts",
    "explorer",
    "reports",
    "mornings_speed",
    "objective",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--scale", type=float, default=1.0, help="share of the usual numbers of accounts")
    parser.add_argument(
        "--stores", type=Path, help="keep the simulated stores in this folder, and reuse them"
    )
    arguments = parser.parse_args()
    sections = arguments.sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    with nullcontext(arguments.stores) if arguments.stores else scratch() as stores:
        stores.mkdir(parents=True, exist_ok=True)
        if len(sections) == 1:
            print(f"## {sections[0]}\n", flush=True)
            return import_module(f"benchmarks.{sections[0]}").main(stores, arguments.scale)
        # Each has a process of its own, so that none inherits another's memory, kernels or failure.
        options = ["--scale", str(arguments.scale), "--stores", str(stores)]
        failed = [
            one for one in sections if subprocess.call([sys.executable, "-m", "benchmarks", one, *options])
        ]
    return f"Failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
