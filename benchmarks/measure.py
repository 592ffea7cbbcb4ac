"""What all benchmarks share: timing, peak memory and the tables that the docs show."""

import os
import platform
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil


def best_time(function, repeats=3):
    """The least wall time of several calls, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def run_measured(command):
    """Run a command; return its wall seconds and the peak resident bytes of all its processes together."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in command], stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(
                peak, sum(one.memory_info().rss for one in [process, *process.children(recursive=True)])
            )
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak


def robustdask(*arguments):
    """The command line as a list, for ``run_measured``."""
    return [sys.executable, "-m", "robustdask", *arguments]


def real_data():
    """The folder of public data."""
    if not os.environ.get("ROBUSTDASK_REAL_DATA"):
        sys.exit("Set ROBUSTDASK_REAL_DATA to the folder of public data.")
    return Path(os.environ["ROBUSTDASK_REAL_DATA"])


def print_table(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(
        f"\n({os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()})\n", flush=True
    )
