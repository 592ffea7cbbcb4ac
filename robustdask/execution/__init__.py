"""Where Dask tasks run, and how their progress is shown.

A job enters ``using`` to choose local threads or a cluster, and then runs its delayed tasks with ``compute``.
Read those two first. ``progress`` shows bars or log lines, ``cluster`` connects to a cluster and checks it,
and ``batches`` and ``calls`` join small tasks into larger ones. ``compiling`` tells the user of numba's
compilation on a first run.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import chain
from typing import Any

import dask
import dask.threaded
from dask.callbacks import Callback
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from robustdask.errors import InputError
from robustdask.execution import cluster
from robustdask.execution.cluster import active_client, check_workers
from robustdask.execution.compiling import announcing_compilation
from robustdask.execution.progress import notice, progress_bar, showing_progress

__all__ = [
    "active_client",
    "check_workers",
    "compute",
    "in_this_process",
    "notice",
    "progress_bar",
    "results_in_groups",
    "using",
    "warn",
]

# Tasks run in groups whose results, together, take about this much memory.
_GROUP_BYTES = 2**27


@contextmanager
def using(
    *, workers: int | None = None, scheduler: str | None = None, progress: bool | None = None
) -> Iterator[None]:
    """Run the enclosed work on ``workers`` local threads or on the scheduler at an address.

    With neither, Dask decides: the active client if there is one, else a thread per core.
    ``progress=None`` leaves the enclosing choice, which by default is bars in terminals and notebooks,
    and log lines elsewhere.
    """
    if workers is not None and scheduler is not None:
        raise InputError("Give a number of workers or a scheduler address, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    with ExitStack() as stack:
        stack.enter_context(cluster.translating_errors())
        if progress is not None:
            stack.enter_context(showing_progress(progress))
        stack.enter_context(announcing_compilation())
        # Given no scheduler, or the name of one, Dask imports all of distributed to look for a client.
        if workers is not None:
            stack.enter_context(dask.config.set(scheduler=dask.threaded.get, num_workers=workers))
        elif "distributed" not in sys.modules and not dask.config.get("scheduler", None):
            stack.enter_context(dask.config.set(scheduler=dask.threaded.get))
        if scheduler is not None:
            client = stack.enter_context(cluster.connect(scheduler))
            stack.enter_context(dask.config.set(scheduler=client))
            cluster.check_versions(client)
        yield


def warn(warning: str | Warning) -> None:
    """Issue a warning that points at the user's own line, however deep in the package it arose."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep  # noqa: PTH120
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def in_this_process() -> AbstractContextManager[Any]:
    """Run the enclosed work in this process, because it reads files that only this machine has."""
    return dask.config.set({} if active_client() is None else {"scheduler": "threads"})


def compute(tasks: Sequence[Any], label: str) -> list[Any]:
    """Compute delayed tasks with a progress bar, and return their results in order."""
    client = active_client()
    with progress_bar(label, len(tasks)) as bar:
        if client is not None:
            with cluster.translating_errors():
                return _compute_on_cluster(client, tasks, label, bar)
        keys = {task.key for task in tasks}
        # Dask supplies the parallelism; BLAS threads on top of it would fight for the cores.
        one_blas_thread = _thread_pools(len(sys.modules)).limit(limits=1)
        with one_blas_thread, Callback(posttask=lambda key, *_: bar.update(key in keys)):
            return list(dask.compute(*tasks, optimize_graph=False))


@lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> ThreadpoolController:
    """The thread pools of the loaded libraries, such as BLAS.

    Finding them takes milliseconds. A new one comes only with an import, so the result is cached for as long
    as the number of imported modules stays the same.
    """
    return ThreadpoolController()


def results_in_groups(tasks: Sequence[Any], label: str, result_bytes: int) -> Iterator[Any]:
    """Yield the results of delayed tasks in order, with only one group of them in memory at a time.

    ``result_bytes`` is the approximate size of one result.
    """
    size = max(_GROUP_BYTES // max(result_bytes, 1), 1)
    # With a single group, the bar can move with every task.
    if len(tasks) <= size:
        yield from compute(tasks, label)
        return
    with progress_bar(label, len(tasks)) as bar:
        for start in range(0, len(tasks), size):
            with using(progress=False):
                results = compute(tasks[start : start + size], label)
            bar.update(len(results))
            while results:
                yield results.pop(0)


def _compute_on_cluster(client: Any, tasks: Sequence[Any], label: str, bar: tqdm) -> list[Any]:
    from distributed import as_completed

    from robustdask.execution.batches import join_into_batches

    cluster.check_versions(client)
    batches = join_into_batches(tasks, max(sum(client.nthreads().values()), 1), label)
    if batches is None:
        futures = client.compute(list(tasks))
    else:
        futures = client.get(batches.graph, list(batches.sizes), sync=False)
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            bar.update(1 if batches is None else batches.sizes[future.key])
        results = client.gather(futures)
        return list(results if batches is None else chain.from_iterable(results))
    except BaseException:
        # The scheduler itself may be what failed, so cancelling can fail too.
        with suppress(Exception):
            client.cancel(futures)
        raise
