"""How the time to show an account, and the report's size, depend on the size of the run.

python -m benchmarks.views 15000 150000
python -m benchmarks.views 15000 big-run.zarr
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from io import BytesIO
from pathlib import Path

from benchmarks.measure import print_table, robustdask, run_measured

_ACCOUNTS, _ROUNDS = 5, 3


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def measure(path):
    """Seconds for each thing that a user does, in a process that has not opened the run before."""
    from matplotlib.figure import Figure

    import robustdask as rd

    def show(run, series):
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        rd.plot.account(run, series, ax=figure.subplots())
        figure.savefig(BytesIO())

    # Imports, fonts and kernels cost the same for any run, and would hide the difference.
    tiny = rd.detect(rd.simulate(50), rd.open_run(path).settings["method"], top=1)
    show(tiny, tiny.events["series"][0])
    rd.explore(tiny)
    ids = rd.open_run(path).events["series"].sample(1 + _ACCOUNTS, replace=True, random_state=0).tolist()

    run = rd.open_run(path)
    seconds = {
        "First account after opening the run": timed(show, run, ids[0]),
        "Each further account": statistics.median(timed(show, run, series) for series in ids[1:]),
    }
    controls = rd.explore(run)._controls
    seconds["Picking an event in the explorer"] = statistics.median(
        timed(setattr, controls.table, "index", row) for row in (1, 2, 3)
    )
    return seconds


def stored_run(given, folder):
    """The run at a path, or a new one of that many simulated accounts."""
    if not given.isdigit():
        return Path(given)
    store, run = folder / f"bank-{given}.zarr", folder / f"run-{given}.zarr"
    if not run.exists():
        run_measured(robustdask("simulate", store, "--series", given))
        run_measured(robustdask("detect", store, "--out", run))
    return run


def in_new_process(path):
    command = [sys.executable, "-m", "benchmarks.views", "--measure", path]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def compare(paths, folder, rounds):
    import robustdask as rd

    # The runs take turns, so that a slow spell of the machine falls on both.
    results = [[in_new_process(path) for path in paths] for _ in range(rounds)]
    rows = []
    for name in results[0][0]:
        small, large = (min(one[index][name] for one in results) for index in (0, 1))
        rows.append([f"{name} (s)", f"{small:.3f}", f"{large:.3f}", f"{large / small:.2f}"])
    runs = [rd.open_run(path) for path in paths]
    small, large = (
        rd.report(run, folder / "report.html", overwrite=True).stat().st_size / 1e6 for run in runs
    )
    rows.append(["Report (MB)", f"{small:.2f}", f"{large:.2f}", f"{large / small:.2f}"])
    sizes = [f"{run.summary().accounts:,} accounts, {run.summary().events:,} events" for run in runs]
    print_table(["", *sizes, "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("small", nargs="?", default="15000", help="a number of accounts, or a run's path")
    parser.add_argument("large", nargs="?", default="150000", help="the same")
    parser.add_argument("--rounds", type=int, default=_ROUNDS, help="processes for each run; the best counts")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure)))
        return
    with tempfile.TemporaryDirectory() as name:
        paths = [stored_run(given, Path(name)) for given in (arguments.small, arguments.large)]
        compare(paths, Path(name), arguments.rounds)


if __name__ == "__main__":
    main()
