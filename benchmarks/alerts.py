"""What the alert log adds to an update, and how listing a day's alerts grows with the log."""

import os
import shutil
import statistics
import sys
from datetime import date, timedelta

import robustdask as rd
from benchmarks.daily import SCREENED_ACCOUNTS, write_next_day
from benchmarks.measure import DAYS, best_time, print_table, robustdask, run_measured, scratch, simulated
from robustdask.jobs.daily import logbook
from robustdask.store.alerts.lifecycle import Event, State
from robustdask.store.balances import BalanceStore

# Events are revised for a month, so only after that does an update give the log its full daily work.
DAYS_IN_USE = 35
ROUNDS = 3
ALERTS_A_DAY = 100
# The same command, with the two calls that reach the log taken out.
WITHOUT_LOG = """
from robustdask.cli import main
from robustdask.jobs.daily import logbook
logbook.prepare = logbook.record = lambda *_: None
main()
"""


def linked_copy(source, target):
    """Hard links spare a copy, since only the log's file is ever written into."""
    shutil.copytree(
        source, target, copy_function=lambda a, b: (shutil.copy if a.endswith("sqlite") else os.link)(a, b)
    )


def update_cost(stores, accounts):
    with scratch(stores) as folder:
        start = folder / "start"
        linked_copy(simulated(stores, accounts), start / "bank")
        until = BalanceStore.open(start / "bank").first_day + DAYS - DAYS_IN_USE - 1
        run_measured(
            robustdask("detect", start / "bank", "--out", start / "run", "--no-screen", "--until", until)
        )
        run_measured(robustdask("update", start / "run"))
        write_next_day(start / "bank", folder / "day.csv")
        commands = {"without": [sys.executable, "-c", WITHOUT_LOG], "with": robustdask()}
        measured = {name: [] for name in commands}
        for _ in range(ROUNDS):
            for name, command in commands.items():
                shutil.rmtree(folder / "work", ignore_errors=True)
                linked_copy(start, folder / "work")
                os.sync()
                measured[name].append(
                    run_measured([*command, "update", folder / "work/run", folder / "day.csv"])
                )
        changes = rd.alerts(folder / "work/run", after=len(rd.alerts(start / "run", after=0)))["action"]
    seconds = {name: statistics.median(one[0] for one in found) for name, found in measured.items()}
    print_table(
        [f"`update` of {accounts:,} accounts", "Time", "Ratio", "Peak memory"],
        [
            [
                f"{name.capitalize()} the log",
                f"{one:.2f} s",
                f"{one / seconds['without']:.3f}",
                f"{max(peak for _, peak in measured[name]) / 1e6:,.0f} MB",
            ]
            for name, one in seconds.items()
        ],
    )
    print(f"Logged: {changes.value_counts().to_dict()}\n")


def listing_time(folder, count):
    """The time to list the last day of a log with ``count`` alerts."""
    run = rd.detect(rd.simulate(20, 200), out=folder / f"run-{count}").path
    with logbook.writing(run) as (log, _):
        for number in range(count // ALERTS_A_DAY):
            day = str(date(1990, 1, 1) + timedelta(number))
            events = (
                Event(f"A{one}", day, "LSO", 1, 1e3, 1e3, 9.0, "har", "") for one in range(ALERTS_A_DAY)
            )
            log.record([], [State(event, day) for event in events], day)
    assert len(rd.alerts(run, since=day)) == ALERTS_A_DAY
    return [best_time(lambda one=one: rd.alerts(run, since=day, status=one), 20) for one in (None, "open")]


def main(stores, scale):
    with scratch(stores) as folder:
        counts = 1000, max(int(1_000_000 * scale), 1000)
        few, many = (listing_time(folder / str(number), count) for number, count in enumerate(counts))
    print_table(
        [f"Listing a day's {ALERTS_A_DAY} alerts", *(f"Out of {count:,}" for count in counts), "Ratio"],
        [
            [name, f"{one * 1e3:.1f} ms", f"{other * 1e3:.1f} ms", f"{other / one:.2f}"]
            for name, one, other in zip(["`since=`", '`since=, status="open"`'], few, many, strict=True)
        ],
    )
    update_cost(stores, int(SCREENED_ACCOUNTS * scale))
