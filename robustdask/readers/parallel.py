"""Work on this machine's threads, in order and with little of it in flight."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

import dask
from dask.system import CPU_COUNT

from robustdask import execution

T = TypeVar("T")

# One thread numbers the accounts and writes the spill, and it keeps up with no more than these.
_MOST_THREADS = 8


def in_order(jobs: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
    """The jobs' results. Unlike a Dask graph, the jobs may come from a stream of unknown length."""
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


def with_progress(jobs: Sequence[Callable[[], T]], label: str) -> Generator[T, None, None]:
    """The jobs' results, under a progress bar."""
    with execution.progress_bar(label, len(jobs)) as bar, closing(in_order(jobs)) as results:
        for result in results:
            bar.update()
            yield result
