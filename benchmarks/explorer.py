"""Opening the explorer's queue and moving to the next alert, in a small and a large bank.

Each is timed in the kernel and, from the key to the drawn evidence, in JupyterLab. The first release, which
comes from this repository's history, is timed in the kernel only, which favours it.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import robustdask as rd
from benchmarks.alerts import linked_copy
from benchmarks.measure import DAYS, print_table, scratch
from robustdask.jobs.daily import log_sync
from robustdask.store import arrays, transactions, zarr_groups
from robustdask.store.alerts import lifecycle, log
from robustdask.store.balances import BalanceStore

ACCOUNTS, ACCOUNTS_PER_ALERT = (15_000, 1_500_000), 15
# Few days keep the large bank small, and make the costs that do not grow with the accounts count for less.
FEW_DAYS, MORNINGS = 128, 100
ROUNDS, MOVES = {"kernel": 15, "JupyterLab": 5}, 9
PLACES = ("the kernel", "JupyterLab")
CASES = {
    "reviewed": "Reviewed up to yesterday",
    "backlog": "Never reviewed",
    "shuffled/reviewed": "Reviewed, ids in no order",
}
FIRST_RELEASE = "c854a7f"
PICKING = """
import os, statistics, sys, time
import robustdask as rd

run = "-".join(sys.argv[1:])
if not os.path.exists(run):
    rd.detect(rd.simulate(*map(int, sys.argv[1:])), top=1000, out=run)
table = rd.explore(run)._controls.table
seconds = []
for row in range(1, 10):
    start = time.perf_counter()
    table.index = row
    seconds.append(time.perf_counter() - start)
print(statistics.median(seconds))
"""
# The time from an action until the frame after the one in which the explorer has other evidence on show.
TIMED_IN_THE_PAGE = """
const [key, done] = arguments, start = performance.now();
const shown = () => document.querySelector(".robustdask-explorer [aria-busy=false] .rd-caption h3");
const before = shown();
if (key) document.querySelector(".robustdask-explorer").dispatchEvent(new KeyboardEvent("keydown", { key }));
else jupyterapp.commands.execute("notebook:run-cell");
const watcher = new MutationObserver(() => {
  if (!shown() || shown() === before) return;
  watcher.disconnect();
  requestAnimationFrame(() => setTimeout(() => done((performance.now() - start) / 1000)));
});
watcher.observe(document.body, { subtree: true, attributeFilter: ["aria-busy"] });
"""


def bank(stores, accounts, days):
    """A folder with a store that has attributes and transactions, and a run for each of ``CASES``."""
    folder = Path(stores, f"explorer-{accounts}-{days}")
    if (folder / "reviewed").exists():
        return folder
    shutil.rmtree(folder, ignore_errors=True)
    rows = np.arange(accounts)
    labels = {"segment": np.array(["retail", "firm", "private"], object)[rows % 3]}
    labels["branch"] = np.array([f"B{one}" for one in range(500)], object)[rows * 7 % 500]
    balances = rd.simulate(accounts, days, contamination=0)[["balance"]]
    rd.ingest(
        balances.assign_coords({name: ("series", one) for name, one in labels.items()}), folder / "bank"
    )
    ids, mornings = balances.get_index("series"), balances.get_index("day")[-MORNINGS:]
    keep_transactions(folder, ids, mornings[-1])
    rd.detect(folder / "bank", "monitor", out=folder / "backlog")
    shutil.copytree(folder / "backlog", folder / "draft")
    fill_log(folder / "backlog", ids, mornings, reviewed=False)
    fill_log(folder / "draft", ids, mornings, reviewed=True)
    (folder / "draft").rename(folder / "reviewed")
    return folder


def shuffle_ids(folder):
    """A linked copy of the store with its ids in random order, in which finding an account takes a search."""
    if not (folder / "shuffled/reviewed").exists():
        shutil.rmtree(folder / "shuffled", ignore_errors=True)
        linked_copy(folder / "bank", folder / "shuffled/bank")
        ids = BalanceStore.open(folder / "bank").ids
        array = zarr_groups.open_group(folder / "shuffled/bank", "r+")["series"]
        arrays.write_text(array, ids[np.random.default_rng(0).permutation(len(ids))])
        linked_copy(folder / "reviewed", folder / "shuffled/reviewed")
    return folder


def keep_transactions(folder, ids, day):
    """One for each account, since it is their index that grows with the bank."""
    writer, size = transactions.BundleWriter(folder / "bundle"), 2**16
    for part, start in enumerate(range(0, len(ids), size)):
        some = ids[start : start + size]
        rows = {
            "series": some,
            "day": day.date(),
            "amount": -9.5,
            "balance": 1.0,
            "file": "day.csv",
            "line": 2,
        }
        table = pa.Table.from_pandas(
            pd.DataFrame(rows), pa.schema(transactions.COLUMNS), preserve_index=False
        )
        writer.write(part, table, np.arange(len(some)))
    store = BalanceStore.open(folder / "bank")
    store.commit(transactions=(transactions.add(store.path, writer.finish()),))
    shutil.rmtree(folder / "bundle")


def fill_log(run, ids, mornings, *, reviewed):
    """Alerts on accounts drawn at random, as many each morning."""
    rng, count = np.random.default_rng(0), max(len(ids) // ACCOUNTS_PER_ALERT // len(mornings), MOVES + 1)
    with log_sync.writing(run) as (opened, _):
        for day in mornings.strftime("%Y-%m-%d"):
            details = {
                "last_day": day,
                "pattern": "emptying",
                "reason": "96% of it left in 3 days",
                "held_back": 0,
            }
            events = [
                lifecycle.Event(
                    ids[row], day, "LSO", -1, -1e3 * score, -1e3, score, "monitor", json.dumps(details)
                )
                for row, score in zip(
                    rng.choice(len(ids), count, False), rng.uniform(4, 9, count).tolist(), strict=True
                )
            ]
            first = opened.cursor + 1
            raised = opened.record([], [lifecycle.AlertState(event, day) for event in events], day)
            opened.record_step(day, first, str(run))
            if reviewed and day != f"{mornings[-1]:%Y-%m-%d}":
                opened.record(
                    raised, lifecycle.after_review(raised, "dismissed", None, "Ana", log.now()), day
                )


def in_the_kernel(run):
    """Seconds to open the queue with its first alert's evidence, and for the next alert's."""
    start = time.perf_counter()
    session = rd.explore(run)._session
    rows = json.loads(json.dumps(session.page(session.begin()["filters"])))["rows"]
    seconds = []
    for row in rows[: MOVES + 1]:
        evidence = session.show(row["key"])
        json.dumps(evidence)
        seconds.append(time.perf_counter() - start)
        assert evidence["chart"] and evidence["transactions"] and not evidence["problems"]
        start = time.perf_counter()
    return seconds[0], statistics.median(seconds[1:])


def in_the_page(lab, run):
    """The same, from running the cell and from pressing the key until the evidence is drawn."""
    lab.write(f"rd.explore({str(run)!r})")
    seconds = [lab.browser.execute_async_script(TIMED_IN_THE_PAGE, key) for key in ("", *"j" * MOVES)]
    return seconds[0], statistics.median(seconds[1:])


def in_turns(measure, runs, rounds):
    """For each run, the medians of both times. A first round, which imports and compiles, is not counted."""
    return np.median([[measure(run) for run in runs] for _ in range(rounds + 1)][1:], axis=0)


def picking_in_the_first_release(stores, accounts, days):
    """Its source and its run are kept, so that only the first use compiles and fits."""
    old = Path(stores, FIRST_RELEASE).resolve()
    if not old.exists():
        archive = ["git", "archive", f"--prefix={old.name}/", FIRST_RELEASE, "robustdask"]
        source = subprocess.check_output(archive, cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x"], input=source, cwd=old.parent, check=True)
    command = [sys.executable, "-c", PICKING, str(accounts), str(days)]
    return float(subprocess.check_output(command, cwd=old, env=os.environ | {"PYTHONPATH": str(old)}))


def compared(small, large):
    return f"{large * 1e3:.0f} / {small * 1e3:.0f} ms = {large / small:.2f}"


def main(stores, scale):
    from tests.views import lab

    small, large = (max(int(count * scale), 1000) for count in ACCOUNTS)
    banks = [shuffle_ids(bank(stores, accounts, FEW_DAYS)) for accounts in (small, large)]
    runs = [one / name for name in CASES for one in banks]
    runs.append(bank(stores, small, DAYS) / "reviewed")
    times = {"kernel": in_turns(in_the_kernel, runs, ROUNDS["kernel"])}
    with (
        scratch(stores) as folder,
        lab.chromium(folder / "profile") as browser,
        lab.started(browser, folder) as page,
    ):
        times["JupyterLab"] = in_turns(lambda run: in_the_page(page, run), runs, ROUNDS["JupyterLab"])
    rows = [
        [action, case, *(compared(*one[2 * number : 2 * number + 2, column]) for one in times.values())]
        for column, action in enumerate(["Opening the queue", "The next alert"])
        for number, case in enumerate(CASES.values())
    ]
    print_table([f"{large:,} accounts against {small:,}", "The log", *(f"In {one}" for one in PLACES)], rows)
    rows = []
    for accounts, days, place in ((large, FEW_DAYS, 1), (small, DAYS, -1)):
        old = picking_in_the_first_release(stores, small, days)
        new = [f"{one[place, 1] * 1e3:.0f} ms ({one[place, 1] / old:.2f})" for one in times.values()]
        rows.append([f"{accounts:,} accounts, {days} days", f"{old * 1e3:.0f} ms", *new])
    print_table(
        [
            "The next alert",
            f"Picking an event at {FIRST_RELEASE}, {small:,} accounts",
            *(f"Now, in {one}" for one in PLACES),
        ],
        rows,
    )
