"""The morning's update against a process that only reads its file, and as the history grows.

python -m benchmarks.update [speed|history] [--accounts N] [--folder DIR]

With --folder the stores and fits are kept and used again; --prepare only makes them.
"""

import argparse
import os
import shutil
import statistics
import sys
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import robustdask as rd
from benchmarks.alerts import linked_copy
from benchmarks.daily import SCREENED_ACCOUNTS
from benchmarks.measure import DAYS, best_time, print_table, robustdask, run_measured, scratch, simulated
from robustdask import execution

METHODS = ("har", "monitor")
ROUNDS = 3
# A store of 730 days has 26 in its last chunk. These mornings are the first after the fit, the one that fills
# the chunk, and the first of the next. By then events have been revised for a month, so the log has its
# full work.
MORNINGS = {DAYS: "The first after the fit", 767: "The last of a chunk", 768: "The first of a chunk"}
BASELINE = "import sys, xarray, dask.array, pyarrow.csv; pyarrow.csv.read_csv(sys.argv[1])"
YOUNG, OLD, UPDATES, CHUNK_DAYS = 400, 3000, 300, 64


def write_day(balances, day, path):
    """One day of a Dataset as the extract of its open accounts."""
    values = balances["balance"][:, day].values
    date = pa.repeat(str(balances["day"].values[day].astype("datetime64[D]")), len(values))
    table = pa.table(
        {"account": pa.array(balances.get_index("series").array), "date": date, "balance": values}
    )
    pyarrow.csv.write_csv(table.filter(~np.isnan(values)), path)


def fitted(folder, balances, days):
    """A folder with a store of the first ``days``, and a run of each method on it."""
    if not folder.exists():
        draft = folder.with_name("draft")
        shutil.rmtree(draft, ignore_errors=True)
        rd.ingest(balances.isel(day=slice(days)), draft / "bank")
        for method in METHODS:
            rd.detect(draft / "bank", method, out=draft / method, screen=False)
        draft.rename(folder)
    return folder


def prepare_speed(folder, accounts):
    """For each of MORNINGS, its file and a folder as it is on the evening before."""
    balances = rd.open_balances(simulated(folder, accounts, max(MORNINGS) + 1))
    before = fitted(folder / f"before-{DAYS}", balances, DAYS)
    for day in MORNINGS:
        evening = folder / f"before-{day}"
        if not evening.exists():
            shutil.rmtree(draft := folder / "draft", ignore_errors=True)
            linked_copy(before, draft)
            stored_days = rd.open_balances(draft / "bank").sizes["day"]
            rd.update(draft / METHODS[0], balances.isel(day=slice(stored_days, day)))
            rd.update(draft / METHODS[1])
            draft.rename(evening)
        if not (file := folder / f"{day}.csv").exists():
            write_day(balances, day, file)
        before = evening


def timed_update(folder, day, method):
    work = folder / "work"
    shutil.rmtree(work, ignore_errors=True)
    linked_copy(folder / f"before-{day}", work)
    os.sync()
    return run_measured(robustdask("update", work / method, folder / f"{day}.csv", "--strict", "--quiet"))


def speed(folder):
    """Whole commands that take turns. Each time is the median of ROUNDS."""
    rows = []
    for day, label in MORNINGS.items():
        times, peak = {name: [] for name in ("baseline", *METHODS)}, 0
        for _ in range(ROUNDS):
            times["baseline"].append(run_measured([sys.executable, "-c", BASELINE, folder / f"{day}.csv"])[0])
            for method in METHODS:
                seconds, memory = timed_update(folder, day, method)
                times[method].append(seconds)
                peak = max(peak, memory)
        baseline, *own = map(statistics.median, times.values())
        cells = [f"{one:.2f} s, {one / baseline:.1f} times" for one in own]
        rows.append([label, f"{baseline:.2f} s", *cells, f"{peak / 1e6:,.0f} MB"])
    print_table(["Morning", "Imports and the read", *(f"`{one}`" for one in METHODS), "Peak memory"], rows)


def prepare_history(folder, accounts):
    """Each run that ``history`` compares, by name: its folder, how many days it has, and the next."""
    young = rd.open_balances(simulated(folder, accounts, YOUNG + UPDATES + CHUNK_DAYS))
    old, used = rd.open_balances(simulated(folder, accounts, OLD + CHUNK_DAYS)), folder / "used"
    runs = {
        f"Day {YOUNG}": (fitted(folder / "young", young, YOUNG), young, YOUNG),
        f"Day {OLD:,}": (fitted(folder / "old", old, OLD), old, OLD),
        f"Day {YOUNG} and {UPDATES} updates": (used, young, YOUNG + UPDATES),
    }
    if not used.exists():
        shutil.rmtree(draft := folder / "draft", ignore_errors=True)
        linked_copy(folder / "young", draft)
        later = young.isel(day=slice(YOUNG, None)).compute()
        for day in range(UPDATES):
            rd.update(draft / METHODS[0], later.isel(day=[day]))
            rd.update(draft / METHODS[1])
        draft.rename(used)
    return {
        name: (place, days, balances.isel(day=slice(days, days + CHUNK_DAYS)).compute())
        for name, (place, balances, days) in runs.items()
    }


def history(folder, runs):
    """Updates in a warm process, so that no start-up hides their growth. The runs take turns.

    Each run gets a morning on every day of a chunk. One morning is too short to time, so the slowest days
    are the eight in a row that have the highest median.
    """
    rows = []
    for method in METHODS:
        times = {name: np.empty(CHUNK_DAYS) for name in runs}
        with scratch(folder) as work:
            for name, (place, *_) in runs.items():
                linked_copy(place, work / name)
            for day in range(CHUNK_DAYS):
                for name, (_, stored_days, later) in runs.items():
                    write_day(later, day, work / "day.csv")
                    update = partial(rd.update, work / name / method, work / "day.csv")
                    times[name][(stored_days + day) % CHUNK_DAYS] = best_time(update, 1)
        young = next(iter(times.values()))
        medians = [
            f"{np.median(one):.3f} s, {np.median(one) / np.median(young):.2f} times" for one in times.values()
        ]
        slowest = [
            f"{np.median(one.reshape(-1, 8), 1).max() / np.median(young):.2f} times" for one in times.values()
        ]
        rows += [[f"`{method}`, all days", *medians], [f"`{method}`, the slowest days", *slowest]]
    print_table(["Mornings of one chunk", *runs], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["speed", "history"])
    parser.add_argument("--accounts", type=int)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--prepare", action="store_true")
    arguments = parser.parse_args()
    accounts = arguments.accounts or {"speed": SCREENED_ACCOUNTS, "history": 50_000}[arguments.part]
    warnings.simplefilter("ignore", rd.FeedWarning)
    with (
        nullcontext(arguments.folder) if arguments.folder else scratch() as root,
        execution.using(progress=False),
    ):
        folder = root.absolute() / f"{arguments.part}-{accounts}"
        folder.mkdir(parents=True, exist_ok=True)
        runs = {"speed": prepare_speed, "history": prepare_history}[arguments.part](folder, accounts)
        if not arguments.prepare:
            speed(folder) if arguments.part == "speed" else history(folder, runs)


if __name__ == "__main__":
    main()
