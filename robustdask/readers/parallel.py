"""Run jobs on this machine's threads, keeping their results in order and only a few in memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

import dask
from dask.system import CPU_COUNT

from robustdask import execution

T = TypeVar("T")

# A single thread numbers the accounts and writes the spill. It cannot keep up with more parsers than this.
_MOST_THREADS = 8


def run_in_order(jobs: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
    """Yield the jobs' results in order. Unlike a Dask graph, the jobs may be a stream of unknown length."""
    threads = min(dask.config.get("num_workers", None) or CPU_COUNT, _MOST_THREADS)
    if threads == 1:
        yield from (job() for job in jobs)
        return
    running: deque[Future[T]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for job in jobs:
                running.append(pool.submit(job))
                if len(running) > 2 * threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def run_with_progress(jobs: Sequence[Callable[[], T]], label: str) -> Generator[T, None, None]:
    """Yield the jobs' results in order, under a progress bar."""
    with execution.progress_bar(label, len(jobs)) as bar, closing(run_in_order(jobs)) as results:
        for result in results:
            bar.update()
            yield result
