"""Whole detections at the paper's sizes: two pairwise matrices each, for levels and for differences."""

import argparse
import tempfile
from pathlib import Path

import robustdask as rd
from benchmarks.measure import print_table, robustdask, run_measured


def measure(series, methods, folder):
    store = folder / f"{series}.zarr"
    rd.ingest(rd.simulate(series, 730, model="paper"), store)
    for method in methods:
        run = folder / f"{method}-{series}.zarr"
        seconds, peak = run_measured(
            robustdask("detect", store, "--out", run, "--method", method, "--no-screen")
        )
        eigen = rd.open_run(run).dataset.attrs.get("eigen", "")
        yield f"{series:,}", method.upper(), eigen, f"{seconds:.1f}", f"{peak / 1e9:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=2_820, help="series for all four methods")
    parser.add_argument("--large", type=int, default=28_425, help="series for COM alone")
    sizes, methods = parser.parse_args(), ("com", "ogk", "mrcd", "feau")
    with tempfile.TemporaryDirectory() as name:
        list(measure(50, methods[:2], Path(name)))  # compiles the kernels
        rows = [*measure(sizes.small, methods, Path(name)), *measure(sizes.large, methods[:1], Path(name))]
    print_table(["Series", "Method", "Eigen step", "Seconds", "Peak memory, GB"], rows)


if __name__ == "__main__":
    main()
