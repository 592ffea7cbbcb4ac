"""What a cluster gains and what it costs: a second worker, the scheduler's time, and memory.

python -m benchmarks.scaling [speed|overhead|memory]... [--series 100000]
"""

import argparse
import shutil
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
from distributed.utils import nbytes

import robustdask as rd
from benchmarks.measure import best_time, print_table
from robustdask import execution
from robustdask.store import panel

DAYS, CHUNK = 730, 4096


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


@contextmanager
def graph_sizes(client):
    """Yield a list that gets the bytes of each graph that the client sends."""
    send, sizes = client._send_to_scheduler, []

    def measured(message):
        if message["op"] == "update-graph":
            sizes.append(sum(map(nbytes, message["expr_ser"].frames)))
        send(message)

    with patch.object(client, "_send_to_scheduler", measured):
        yield sizes


def overhead(place, series, sizes=((160, 64, 64), (1024, 64, 64), (128, CHUNK, DAYS))):
    """The processor time that a whole ``detect`` takes of the client and scheduler, which share this process.

    ``sizes`` are chunks, accounts in each, and days. Small chunks show what the tasks cost; full ones add the
    ids and the events. A scheduler also works while it waits for the one worker, and that is taken off.
    """
    rows = []
    with cluster(1) as client:
        count = partial(client.run, lambda dask_worker: dask_worker.state.executed_count)
        detect(client, repeated(place, 4, 64, 64))  # This loads the kernels.
        wall, idle, _ = clocked(partial(time.sleep, 5))
        for chunks, accounts, days in sizes:
            store, tasks = repeated(place, chunks, accounts, days), sum(count().values())
            with graph_sizes(client) as graphs:
                seconds, processor, own = clocked(partial(detect, client, store))
            waiting = idle / wall * seconds
            costs = (processor - own - waiting, own, processor - waiting, waiting, seconds)
            tasks, events = sum(count().values()) - tasks, len(rd.open_run(store.with_name("run")).events)
            counts = [tasks, events // chunks, f"{max(graphs) / chunks / 1e3:.1f}"]
            rows.append(
                [
                    f"{chunks:,} of {accounts:,} x {days}",
                    *counts,
                    *(f"{1e3 * cost / chunks:.1f}" for cost in costs),
                ]
            )
            shutil.rmtree(store.parent)
    times = ["Scheduler, ms a chunk", "Client", "Both", "Taken off", "On the clock"]
    print_table(["Chunks", "Tasks", "Events a chunk", "Largest graph, kB a chunk", *times], rows)


def repeated(place, chunks, accounts, days):
    """A store whose chunks all hold the same simulated accounts, which is quick to make."""
    block = dask.array.from_array(rd.simulate(accounts, days)["balance"].values, chunks=-1)
    values, store = dask.array.concatenate([block] * chunks), place / f"{chunks}-{accounts}-{days}/bank"
    ids = np.char.zfill(np.arange(len(values)).astype(str), 10)
    with patch.object(panel, "_MOST_SERIES", accounts):
        rd.ingest(panel.make_dataset(values, ids, "2021-04-01"), store)
    return store


def clocked(job):
    """The seconds that a job takes on the clock, of this process, and of the calling thread."""
    clocks = (time.perf_counter, time.process_time, time.thread_time)
    began = [clock() for clock in clocks]
    job()
    return [clock() - start for clock, start in zip(clocks, began, strict=True)]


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
    parts = {part.__name__: part for part in (speed, overhead, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--series", type=int, default=100_000, help="accounts for the speed-up")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, execution.using(progress=False):
        for part in arguments.parts or parts:
            parts[part](Path(name), arguments.series)


if __name__ == "__main__":
    main()
