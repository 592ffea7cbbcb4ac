"""Time and memory of monitor beside har, as whole commands on the same store."""

import os
import shutil

from benchmarks.daily import SCREENED_ACCOUNTS, write_next_day
from benchmarks.measure import print_table, robustdask, run_measured, scratch, simulated

METHODS = ("har", "monitor")


def measure(source, folder):
    """Seconds and peak bytes of each method's ``detect`` and of a day's ``update``."""
    extract, measured = folder / "day.csv", {"detect": {}, "update": {}}
    write_next_day(source, extract)
    for method in METHODS:
        # Hard links spare a copy: an update replaces files and never writes into one.
        store = shutil.copytree(source, folder / f"{method}.zarr", copy_function=os.link)
        command = robustdask("detect", store, "--out", folder / method, "--method", method, "--no-screen")
        measured["detect"][method] = run_measured(command)
    for method in METHODS:
        measured["update"][method] = run_measured(robustdask("update", folder / method, extract))
    return measured


def main(stores, scale):
    with scratch(stores) as small, scratch(stores) as large:
        measure(simulated(small, 500), small)  # which compiles the kernels
        measured = measure(simulated(stores or large, int(SCREENED_ACCOUNTS * scale)), large)
    rows = []
    for command, both in measured.items():
        (har, har_peak), (monitor, peak) = both.values()
        times = [f"{monitor:.1f} s", f"{har:.1f} s", f"{monitor / har:.2f}"]
        rows.append([f"`{command}`", *times, f"{peak / 1e6:,.0f} MB", f"{har_peak / 1e6:,.0f} MB"])
    print_table(["Command", "`monitor`", "`har`", "Ratio", "`monitor`'s memory", "`har`'s memory"], rows)
