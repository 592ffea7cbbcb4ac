"""What a cluster gains and what it costs: a second worker, the graph, the scheduler's time, and memory.

python -m benchmarks.scaling [speed|graph|overhead|memory]... [--series 100000]
"""

import argparse
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster
from distributed.protocol import dumps
from distributed.utils import nbytes

import robustdask as rd
from benchmarks.measure import best_time, print_table
from robustdask import execution
from robustdask.jobs.runs.fitted import Fitted
from robustdask.jobs.runs.selection import events_in
from robustdask.store import balances, panel
from robustdask.store.runs import RunStore

DAYS, CHUNK, PAPER_ACCOUNTS = 730, 4096, 2_600_000


@contextmanager
def cluster(workers):
    """A client of worker processes with one thread each, all on loopback."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as local, Client(local, set_as_default=False) as client:
        yield client


def detect(client, store, method="har"):
    with dask.config.set(scheduler=client):
        return rd.detect(store, method, out=store.with_name("run"), screen=False, overwrite=True)


def speed(place, series):
    """Whole calls of ``detect`` on workers that have loaded their kernels, the best of two each."""
    store, small = place / "speed", place / "warm"
    rd.ingest(rd.simulate(series, DAYS), store)
    rd.ingest(rd.simulate(200, DAYS), small)
    chunks, seconds = -(-series // CHUNK), {}
    for workers in (1, 2):
        with cluster(workers) as client:
            detect(client, small)
            seconds[workers] = best_time(partial(detect, client, store), repeats=2)
            peak = max(client.run(lambda: psutil.Process().memory_info().rss).values())
    rows = [
        [count, f"{one:.1f}", f"{one / chunks:.3f}", f"{seconds[1] / one:.2f}"]
        for count, one in seconds.items()
    ]
    print_table([f"Workers, {series:,} x {DAYS}", "Seconds", "For each chunk", "Speed-up"], rows)
    print(f"A worker then holds {peak / 1e6:,.0f} MB.\n")


class _SentError(Exception):
    """Carries the size of a graph, in place of sending it."""


def sent_bytes(client, job):
    """The size of the message in which ``job`` submits its first graph. Nothing is computed."""
    send = client._send_to_scheduler

    def measure(message):
        if message["op"] == "update-graph":
            raise _SentError(sum(map(nbytes, dumps(message, context={"compression": None}))))
        send(message)

    try:
        with patch.object(client, "_send_to_scheduler", measure), dask.config.set(scheduler=client):
            job()
    except _SentError as sent:
        return sent.args[0]
    raise AssertionError("no graph was sent")


def graph(place, series):
    """The graphs for a store with all its ids and metadata, whose chunks of balances are left unwritten."""
    ids = np.char.zfill(np.arange(PAPER_ACCOUNTS).astype(str), 10)
    blank = dask.array.empty((PAPER_ACCOUNTS, DAYS), chunks=(CHUNK, -1))
    with patch.object(execution, "compute", return_value=[]):
        balances.write_balances(panel.make_dataset(blank, ids, "2021-04-01"), place / "blank")
    with cluster(1) as client:
        sizes = {"Fitting": sent_bytes(client, partial(rd.detect, place / "blank", out=place / "unfinished"))}
        fitted = Fitted.over(
            RunStore.for_writing(place / "unfinished"), balances.BalanceStore.open(place / "blank"), DAYS
        )
        everyone = np.ones(PAPER_ACCOUNTS, bool)
        sizes["Typing events"] = sent_bytes(
            client, partial(events_in, fitted, fitted.panel.data, 0, everyone, (5, 5))
        )
    print_table(
        [f"Graph, {PAPER_ACCOUNTS:,} x {DAYS}", "MB"],
        [[step, f"{size / 1e6:.2f}"] for step, size in sizes.items()],
    )
    each = fitted.panel.get_index("series").nbytes / PAPER_ACCOUNTS
    print(f"The ids, of 10 characters, take {each:.0f} bytes each.\n")


def overhead(place, series):
    """The processor time of the client and scheduler, which share this process, over many tiny chunks."""
    rows = []
    with cluster(1) as client, patch.object(panel, "_MOST_SERIES", 64):
        for chunks in (4, 40, 160):  # The first only loads the kernels.
            rd.ingest(rd.simulate(64 * chunks, 64), place / "tiny", overwrite=True)
            count = partial(client.run, lambda dask_worker: dask_worker.state.executed_count)
            tasks, began = sum(count().values()), time.process_time()
            detect(client, place / "tiny")
            seconds, tasks = time.process_time() - began, sum(count().values()) - tasks
            rows.append(
                [
                    chunks,
                    tasks,
                    f"{seconds:.1f}",
                    f"{1e3 * seconds / tasks:.2f}",
                    f"{1e3 * seconds / chunks:.1f}",
                ]
            )
    print_table(["Chunks", "Tasks", "Client and scheduler, s", "ms a task", "ms a chunk"], rows[1:])


def memory(place, series):
    """The most that a job on one thread allocates, the kernels' arrays included."""
    rd.ingest(rd.simulate(2 * CHUNK, DAYS), place / "two")
    rows = []
    for method in ("har", "adaptive"):
        job = partial(
            rd.detect, place / "two", method, out=place / method, screen=False, overwrite=True, workers=1
        )
        job(sample=100)
        tracemalloc.start()
        job()
        rows.append([method, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    print_table([f"One thread, chunks of {CHUNK:,} x {DAYS}", "Peak MB"], rows)


def main():
    parts = {part.__name__: part for part in (speed, graph, overhead, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--series", type=int, default=100_000, help="accounts for the speed-up")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, execution.using(progress=False):
        for part in arguments.parts or parts:
            parts[part](Path(name), arguments.series)


if __name__ == "__main__":
    main()
