"""What the alert log adds to an update, and how listing a day's alerts grows with the log."""

import os
import shutil
import sys
from datetime import date, timedelta

import robustdask as rd
from benchmarks.daily import SCREENED_ACCOUNTS, write_next_day
from benchmarks.measure import DAYS, best_time, print_table, robustdask, run_measured, scratch, simulated
from robustdask.jobs.daily import log_sync
from robustdask.store.alerts.lifecycle import AlertState, Event
from robustdask.store.balances import BalanceStore

# Events are revised for a month, so only after that does an update give the log its full daily work.
DAYS_IN_USE = 35
ROUNDS = 3
ALERTS_A_DAY = 100
# The command, with a clock around the two calls that reach the log and import SQLAlchemy. The machine's speed
# drifts by more from one command to the next than the log costs, so both times come from the same command.
TIMED_COMMAND = """
import sys, time
from pathlib import Path
from robustdask.cli import main
from robustdask.jobs.daily import log_sync

seconds = []

def timed(function):
    def call(*arguments):
        start = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - start)
        return result
    return call

log_sync.prepare, log_sync.record = timed(log_sync.prepare), timed(log_sync.record)
main(sys.argv[2:], standalone_mode=False)
Path(sys.argv[1]).write_text(str(sum(seconds)))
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
        rows, clock, run = [], folder / "seconds", folder / "work/run"
        for number in range(1, ROUNDS + 1):
            shutil.rmtree(run.parent, ignore_errors=True)
            linked_copy(start, run.parent)
            os.sync()
            whole, _ = run_measured(
                [sys.executable, "-c", TIMED_COMMAND, clock, "update", run, folder / "day.csv"]
            )
            log = float(clock.read_text())
            rows.append([number, f"{whole - log:.2f} s", f"{log:.2f} s", f"{log / (whole - log):.1%}"])
        changes = rd.alerts(run, after=len(rd.alerts(start / "run", after=0)))["action"]
    print_table([f"`update` of {accounts:,} accounts", "Without the log", "The log", "It adds"], rows)
    print(f"Logged: {changes.value_counts().to_dict()}\n")


def listing_time(folder, count):
    """The time to list the last day of a log with ``count`` alerts."""
    run = rd.detect(rd.simulate(20, 200), out=folder / f"run-{count}").path
    with log_sync.writing(run) as (log, _):
        for number in range(count // ALERTS_A_DAY):
            day = str(date(1990, 1, 1) + timedelta(number))
            events = (
                Event(f"A{one}", day, "LSO", 1, 1e3, 1e3, 9.0, "har", "") for one in range(ALERTS_A_DAY)
            )
            log.record([], [AlertState(event, day) for event in events], day)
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
