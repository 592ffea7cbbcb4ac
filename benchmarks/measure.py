"""What all benchmarks share: timing, peak memory and the tables that the docs show."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

DAYS = 730


def best_time(function, repeats=3):
    """The least wall time of several calls, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def run_measured(command, environment=None):
    """Run a command, which starts no other process; return its wall seconds and peak resident bytes."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in command], stdout=sys.stderr, env=environment)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak


def robustdask(*arguments):
    """The command line as a list, for ``run_measured``."""
    return [sys.executable, "-P", "-m", "robustdask", *arguments]


def environment_of(checkout=None, **variables):
    """The environment in which ``robustdask`` runs a checkout, by default this one."""
    return (
        os.environ | {"PYTHONPATH": str(Path(checkout or Path(__file__).parents[1]).absolute())} | variables
    )


def simulated(folder, accounts, days=DAYS, model="bank"):
    """The path of a store of simulated accounts, which is made unless the folder has it."""
    store = Path(folder, f"{model}-{accounts}-{days}.zarr")
    if not store.exists():
        run_measured(robustdask("simulate", store, "--series", accounts, "--days", days, "--model", model))
    return store


@contextmanager
def scratch(folder=None):
    """A temporary folder, inside ``folder`` if that is given."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        yield Path(name)


def real_data():
    """The folder of public data."""
    if not os.environ.get("ROBUSTDASK_REAL_DATA"):
        sys.exit("Set ROBUSTDASK_REAL_DATA to the folder of public data.")
    return Path(os.environ["ROBUSTDASK_REAL_DATA"])


def print_table(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"\n({machine})\n", flush=True)
