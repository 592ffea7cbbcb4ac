"""COM, OGK and MRCD beside R's, each on one core. Needs Rscript with robustbase and rrcov, and two cores."""

import argparse
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import robustdask as rd
from benchmarks.measure import best_time, print_table
from robustdask import execution

# Ours with its options, and the function of R's that it is set against.
ROWS = (
    ("com", "mad", "covComed"),
    ("ogk", "tau", "CovOgk(niter = 1)"),
    ("mrcd", "tau", "CovMrcd"),
    ("mrcd", "qn", "CovMrcd"),
)


def start_r(method, folder):
    script = Path(__file__).with_suffix(".R")
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(["Rscript", script, method, folder / "data.csv", folder / method], env=one_thread)


def finish(process):
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, process.args)


def estimate(residual, method, scale, out):
    """Everything that R returns, in memory, by way of the store."""
    result = rd.scatter(residual, method=method, scale=scale, out=out, overwrite=True)
    return result[["covariance", "center", "distance"]].compute()


def compare(residual, folder):
    np.savetxt(folder / "data.csv", residual.values, delimiter=",")
    ours = {}
    # R's MRCD takes longer than all the rest together, so it has the other core.
    with start_r("mrcd", folder) as slowest:
        for method in ("com", "ogk"):
            finish(start_r(method, folder))
        with execution.using(workers=1, progress=False), threadpool_limits(1):
            for method, scale, _ in ROWS:
                run = partial(estimate, residual, method, scale, folder / "cov.zarr")
                ours[method, scale] = run()["center"].values, best_time(run)
        finish(slowest)
    for method, scale, function in ROWS:
        (center, seconds), theirs = ours[method, scale], np.loadtxt(folder / method)
        times = f"{seconds:.2f}", f"`{function}`", f"{theirs[0]:.1f}", f"{theirs[0] / seconds:.0f}"
        yield method.upper(), scale, *times, f"{np.abs(center - theirs[1:]).max():.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=600)
    residual = rd.lte(rd.simulate(parser.parse_args().series, 730, model="paper"))["residual"].compute()
    # covComed agrees with the paper only on series that are already divided by their MAD.
    residual = residual / abs(residual - residual.median("day")).median("day")
    with tempfile.TemporaryDirectory() as folder:
        rows = list(compare(residual, Path(folder)))
    print_table(
        ["Method", "Scale", "Seconds", "R", "Seconds", "Times as fast", "Centres differ by, MADs"], rows
    )


if __name__ == "__main__":
    main()
