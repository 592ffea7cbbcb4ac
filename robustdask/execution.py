"""Where Dask tasks run, and how their progress is shown."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import dask
from dask.callbacks import Callback
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from robustdask.errors import InputError

_CONNECT_SECONDS = 10
_show_progress: ContextVar[bool | None] = ContextVar("show_progress", default=None)


@contextmanager
def using(
    *, workers: int | None = None, scheduler: str | None = None, progress: bool | None = None
) -> Iterator[None]:
    """Run the enclosed work on ``workers`` local threads or on the scheduler at an address.

    With neither, Dask decides: the active client if there is one, else a thread per core.
    ``progress=None`` leaves the enclosing choice, which by default is bars in terminals and notebooks.
    """
    if workers is not None and scheduler is not None:
        raise InputError("Give a number of workers or a scheduler address, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    with ExitStack() as stack:
        if workers is not None:
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=workers))
        if scheduler is not None:
            stack.enter_context(dask.config.set(scheduler=stack.enter_context(_connect(scheduler))))
        if progress is not None:
            stack.callback(_show_progress.reset, _show_progress.set(progress))
        yield


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        # A default client that fails to connect would stay the default, and hang all later work.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None


def progress_bar(label: str, total: int | None, unit: str = "chunk") -> tqdm:
    """A bar on standard error that appears once a step has run for half a second."""
    shown = _show_progress.get()
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=label, total=total, unit=unit, disable=not shown, delay=0.5)


def notice(message: str) -> None:
    """Tell the user something on standard error, unless progress was switched off."""
    if _show_progress.get() is not False:
        tqdm.write(message, file=sys.stderr)


def active_client() -> Any:
    """The distributed client that Dask would compute on, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def compute(tasks: Sequence[Any], label: str) -> list[Any]:
    """Compute delayed tasks with a progress bar, and return their results in order."""
    client = active_client()
    with progress_bar(label, len(tasks)) as bar:
        if client is not None:
            return _compute_on(client, tasks, bar)
        keys = {task.key for task in tasks}
        # Dask supplies the parallelism; BLAS threads on top of it would fight for the cores.
        with threadpool_limits(1), Callback(posttask=lambda key, *_: bar.update(key in keys)):
            return list(dask.compute(*tasks, optimize_graph=False))


def _compute_on(client: Any, tasks: Sequence[Any], bar: tqdm) -> list[Any]:
    from distributed import as_completed

    futures = client.compute(list(tasks))
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            bar.update()
        return list(client.gather(futures))
    except BaseException:
        client.cancel(futures)
        raise
