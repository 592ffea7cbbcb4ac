"""A fortnight of daily operation in which every command is killed at random, for ``benchmarks.soak``.

Each command is given again until it finishes, as an operator's script would. At the end, the store, the
events, the log, the files of events and what a consumer collected must be those of an undisturbed fortnight.
"""

import io
import time
import warnings
from collections import Counter
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import pandas as pd

import robustdask as rd
from robustdask.cli import main as command_line
from robustdask.store.runs import RunStore

MOMENTS = ["changed_at", "reviewed_at"]
# The chance that a command is given once more with a kill aimed at it, before it is left to finish.
KILL_AGAIN = 0.5


def command(*arguments):
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        command_line([*map(str, arguments), "--quiet"], standalone_mode=False)


def update(name, *flags):
    command("update", "run", f"{name}.csv", "--events", f"events-{name}.csv", "--overwrite", *flags)


def undo(revision):
    """A further undo would take back a further update, so the operator looks first."""
    if rd.info("bank")["revision"] == revision() or RunStore.open("run").header.undoing is not None:
        command("undo", "run")


def review(verdict, raised):
    alerts = rd.alerts("run", since=raised, until=raised).sort_values("alert")
    command("review", "run", *alerts["alert"][::2], "--verdict", verdict, "--note", raised, "--by", "analyst")


def snooze(until):
    command(
        "snooze", "run", *rd.alerts("run")["series"].sort_values()[:3], "--until", until, "--by", "analyst"
    )


def collected():
    files = sorted(Path().glob("changes-*.parquet"), key=lambda file: int(file.stem.partition("-")[2]))
    return pd.concat([pd.read_parquet(file) for file in files] or [pd.DataFrame({"cursor": []})])


def consume():
    cursor = int(max(collected()["cursor"], default=0))
    command("alerts", "run", "--after", cursor, "--events", f"changes-{cursor}.parquet", "--overwrite")


def write_files(days):
    """A file for each of the ``days``, with shifts that start on each, a faulty file and a corrected one."""
    days = days.copy()
    for number in range(days.sizes["day"]):
        days[number::30, number:] += 100_000
    for number in range(days.sizes["day"]):
        days[:, [number]].to_series().rename_axis(["account", "date"]).to_csv(f"day{number}.csv")
    faulty = pd.read_csv("day4.csv")
    faulty.assign(balance=faulty["balance"] * 100).to_csv("faulty.csv", index=False)
    corrected = pd.read_csv("day0.csv")
    corrected.loc[::20, "balance"] += 50_000
    corrected.to_csv("corrected.csv", index=False)


def fortnight():
    day = [pd.read_csv(f"day{number}.csv")["date"][0] for number in range(6)]
    yield from (
        partial(update, "day0"),
        consume,
        partial(review, "confirmed", day[0]),
        partial(update, "day2"),
    )
    yield from (partial(snooze, day[3]), partial(update, "day1"), partial(update, "day1"), consume)
    yield from (partial(update, "corrected", "--replace"), partial(update, "day3"), partial(update, "faulty"))
    faulty_revision = rd.info("bank")["revision"]
    yield from (partial(review, "dismissed", day[4]), consume, partial(undo, lambda: faulty_revision))
    yield from (
        partial(command, "refit", "run"),
        partial(update, "day4"),
        partial(review, "dismissed", day[2]),
    )
    yield from (partial(update, "day5"), consume)


def outcome():
    log = rd.alerts("run", after=0).drop(columns=MOMENTS).to_csv(index=False)
    assert collected().drop(columns=MOMENTS).to_csv(index=False) == log, "The consumer's copy differs."
    files = "".join(file.read_text() for file in sorted(Path().glob("events-*.csv")))
    stored = rd.open_balances("bank", origin=True).to_dataframe().to_csv()
    return log + files + stored + rd.open_run("run").events.to_csv()


def soak(enter_copy, forked, kills, rng, patience):
    """``forked(function, seconds)`` runs a function in a child, and gives a negative code if it
    was killed.
    """
    enter_copy()
    for operation in fortnight():  # This process loads the kernels and the modules for its children.
        operation()
    expected, durations, counts = outcome(), [], Counter()
    enter_copy()
    for operation in fortnight():
        began = time.perf_counter()
        forked(operation, patience)
        durations.append(time.perf_counter() - began)
    while counts["kills"] < kills:
        enter_copy()
        for operation, duration in zip(fortnight(), durations, strict=True):
            code, aims = -1, True
            while code < 0 and aims:
                code, aims = forked(operation, rng.uniform(0, duration)), rng.random() < KILL_AGAIN
                counts["kills"] += code < 0
            counts["failed"] += (forked(operation, patience) if code < 0 else code) != 0
        counts["different"] += outcome() != expected
    return counts
