"""How the time to show an account, and the report's size, depend on the size of the run."""

import json
import statistics
import subprocess
import sys
import time
from io import BytesIO

from benchmarks.measure import print_table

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
    ids = rd.open_run(path).events["series"].sample(1 + _ACCOUNTS, replace=True, random_state=0).tolist()

    run = rd.open_run(path)
    return {
        "First account after opening the run": timed(show, run, ids[0]),
        "Each further account": statistics.median(timed(show, run, series) for series in ids[1:]),
    }


def in_new_process(path):
    command = [sys.executable, "-m", "benchmarks.views", path]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def compare(paths, folder):
    import robustdask as rd

    # The runs take turns, so that a slow spell of the machine falls on both.
    results = [[in_new_process(path) for path in paths] for _ in range(_ROUNDS)]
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


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
