"""Kill each kind of job with SIGKILL at random moments, repeat it, and compare with an undisturbed run.

python -m benchmarks.soak [JOB]... [--kills 100] [--seed 0]

The data is small and cut into many chunks, so that a job spends most of its time near a write. Each attempt
is a fork of this process, which has loaded the kernels once.
"""

import argparse
import hashlib
import io
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import chdir, redirect_stdout, suppress
from functools import partial
from pathlib import Path

import dask
import numpy as np
from threadpoolctl import threadpool_limits

import robustdask as rd
from benchmarks import soak_operations
from benchmarks.measure import print_table
from robustdask import execution
from robustdask.cli import main as command_line
from robustdask.errors import OutputExistsError
from robustdask.methods.scatter import tiles
from robustdask.store import panel

ACCOUNTS, DAYS, NEW_DAYS = 384, 130, 6
DETECT = {"screen": False, "quantile": 0.99}
RERUN_SECONDS = 120
OPERATIONS = "operations"


def update():
    arguments = ["update", "run", "new.csv", "--replace", "--events", "alerts.csv", "--overwrite", "--quiet"]
    with redirect_stdout(io.StringIO()):
        command_line(arguments, standalone_mode=False)


def balances(path):
    return rd.open_balances(path)["balance"].to_pandas().to_csv()


def events(path):
    run = rd.open_run(path)
    return run.events.to_csv() + run.dataset["coef"].to_pandas().to_csv()


# For each job: how to run it, its result as text, and the files that a rerun must not write again.
JOBS = {
    "ingest": (lambda: rd.ingest("old.csv", "out"), lambda: balances("out"), None),
    "detect": (
        lambda: rd.detect("bank", out="out", **DETECT),
        lambda: events("out"),
        "out/fit-*/histogram/c.*.0.0",
    ),
    "tiles": (
        lambda: rd.scatter(rd.open_balances("bank")["balance"][:64], out="out"),
        lambda: repr([rd.open_scatter("out")[name].values.tolist() for name in ("pairwise", "distance")]),
        "out/pairwise/c/*/*",
    ),
    "update": (update, lambda: events("run") + balances("bank") + Path("alerts.csv").read_text(), None),
    "clustering": (
        lambda: rd.cluster_series("run", k=3, max_k=3, restarts=2),
        lambda: "".join(
            one.to_csv() for one in (rd.open_clusters("run").table, rd.open_clusters("run").watch_list)
        ),
        None,
    ),
    "study": (
        lambda: rd.monte_carlo("out", replications=12, methods="ar", series=200, days=100),
        lambda: Path("out/table.csv").read_text() + Path("out/roc.csv").read_text(),
        "out/replications/*.json",
    ),
}


def prepare(folder):
    """The files that every attempt starts from. The update also corrects a day that is already stored."""
    panel._MOST_SERIES, tiles._SMALLEST_TILE = 64, 16
    data = rd.simulate(ACCOUNTS, DAYS, contamination=0.5)["balance"].fillna(0).compute()
    old, new = data[:, :-NEW_DAYS], data[:, -NEW_DAYS - 1 :].copy()
    new[::50, 0] += 1
    folder.mkdir()
    for name, part in {"old.csv": old, "new.csv": new}.items():
        part.to_series().rename_axis(["account", "date"]).to_csv(folder / name)
    rd.detect(rd.ingest(old, folder / "bank"), out=folder / "run", **DETECT)
    with chdir(folder):
        soak_operations.write_files(data[:, -NEW_DAYS:])


def enter_copy(start):
    work = start.with_name("work")
    os.chdir(start)
    shutil.rmtree(work, ignore_errors=True)
    os.chdir(shutil.copytree(start, work))


def digest(job):
    return hashlib.sha256(JOBS[job][1]().encode()).hexdigest()


def attempt(job):
    with execution.using(workers=2):
        JOBS[job][0]()


def repeat(job):
    with suppress(OutputExistsError):  # The kill came after the commit. The result must then be whole.
        attempt(job)
    Path("digest").write_text(digest(job))


def forked(function, seconds):
    """Run in a child, which is killed after ``seconds``. Returns its exit code."""
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join(seconds)
    child.kill()
    child.join()
    return child.exitcode


def finished_pieces(pattern):
    files = [file for file in Path().glob(pattern) if file.suffix != ".partial"] if pattern else []
    return {(file, file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def soak(job, start, kills, rng):
    if job == OPERATIONS:
        return soak_operations.soak(partial(enter_copy, start), forked, kills, rng, RERUN_SECONDS)
    enter_copy(start)
    JOBS[job][0]()
    expected, durations, counts = digest(job), [], Counter()
    for _ in range(3):
        enter_copy(start)
        began = time.perf_counter()
        forked(partial(attempt, job), RERUN_SECONDS)
        durations.append(time.perf_counter() - began)
    while counts["kills"] < kills:
        enter_copy(start)
        code = forked(partial(attempt, job), rng.uniform(0, max(durations)))
        if code > 0:
            sys.exit(f"{job} failed without being killed.")
        if code == 0:
            continue
        kept = finished_pieces(JOBS[job][2])
        failed = forked(partial(repeat, job), RERUN_SECONDS) != 0
        counts.update(
            kills=1,
            failed=int(failed),
            different=int(not failed and Path("digest").read_text() != expected),
            kept=len(kept),
            redone=len(kept - finished_pieces(JOBS[job][2])),
        )
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "jobs", nargs="*", metavar="JOB", help=f"any of {', '.join([*JOBS, OPERATIONS])}; by default all"
    )
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, home = np.random.default_rng(arguments.seed), Path.cwd()
    # Pools of threads do not survive a fork, so this process starts none.
    with (
        tempfile.TemporaryDirectory() as name,
        dask.config.set(scheduler="synchronous"),
        threadpool_limits(1),
        execution.using(progress=False),
    ):
        prepare(start := Path(name) / "start")
        results = {
            job: soak(job, start, arguments.kills, rng) for job in arguments.jobs or [*JOBS, OPERATIONS]
        }
        os.chdir(home)
    rows = [
        [
            job,
            one["kills"],
            one["failed"],
            one["different"],
            f"{one['redone']} of {one['kept']}" if job in JOBS and JOBS[job][2] else "starts again",
        ]
        for job, one in results.items()
    ]
    print_table(["Job", "Kills", "Reruns that failed", "Different results", "Finished pieces redone"], rows)
    sys.exit(any(one["failed"] or one["different"] or one["redone"] for one in results.values()))


if __name__ == "__main__":
    main()
