"""Reaching a Dask cluster, and checking that it can do this process's work."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import dask

from robustdask import __version__
from robustdask.errors import ClusterError, InputError
from robustdask.execution.progress import notice
from robustdask.phrases import counted

_MAX_NAMES_IN_MESSAGE = 3
# For each client, the addresses of the workers whose version has been checked.
_checked_workers: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


def active_client() -> Any:
    """The distributed client that Dask would compute on, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def connect(address: str) -> Any:
    """Connect to a scheduler, with Dask's own settings for TLS and for how long to try."""
    from distributed import Client

    if "@" in address:
        raise InputError("A scheduler's address takes no name or password. Dask admits clients by TLS.")
    try:
        # A default client that fails to connect would stay the default, and hang all later work.
        return Client(address, set_as_default=False)
    except ValueError as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    except (OSError, RuntimeError, TypeError) as error:  # Dask raises the last two if TLS is not set up.
        raise ClusterError(
            f"No Dask scheduler answers at {address}, or it refused this client: {error}\n"
            "If it uses TLS, give a tls:// address, and set ca-file, client.cert and client.key under "
            "distributed.comm.tls in Dask's configuration."
        ) from None


@contextmanager
def translating_errors() -> Iterator[None]:
    """Turn the ways in which Dask reports a failing cluster into ClusterError."""
    try:
        yield
    except Exception as error:
        if "distributed" not in sys.modules:
            raise
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        if isinstance(error, KilledWorker):
            raise ClusterError(
                f"{error.allowed_failures + 1} workers died on the same task, the last at "
                f"{error.last_worker.address}. They may need more memory. Repeat the command to resume."
            ) from error
        if isinstance(error, CancelledError | ClosedClientError | CommClosedError):
            raise ClusterError(
                "The Dask scheduler was lost, or cancelled the work. Repeat the command to resume."
            ) from error
        raise


def check_versions(client: Any) -> None:
    """Wait for a worker, and refuse a cluster on which robustdask is missing or is another release."""

    # The function is nested so that it is pickled by value, and so runs where robustdask is missing.
    def installed() -> str:
        try:
            import robustdask
        except ImportError:
            return "no robustdask"
        return f"robustdask {robustdask.__version__}"

    workers = set(client.nthreads())
    if not workers:
        notice("Waiting for a worker.")
        client.submit(int, pure=False).result()  # An adaptive cluster starts none until it has a task.
        workers = set(client.nthreads())
    if workers <= _checked_workers.get(client, set()):
        return
    # The scheduler needs robustdask too, to unpack the tasks.
    versions = {"the scheduler": client.run_on_scheduler(installed), **_ask_workers(client, installed)}
    mismatches = [
        f"{process} has {version}"
        for process, version in versions.items()
        if version != f"robustdask {__version__}"
    ]
    if mismatches:
        raise ClusterError(
            f"This process has robustdask {__version__}, but {_join_first_few(mismatches)}. "
            "Install one version everywhere."
        )
    _checked_workers[client] = workers


def check_workers(can_see: Callable[[], bool], place: object) -> None:
    """Raise ClusterError unless ``can_see`` returns True on every worker. Without a cluster, do nothing.

    ``can_see`` checks that the worker finds at ``place`` what this process finds there.
    """
    client = active_client()
    if client is None:
        return
    with translating_errors():
        check_versions(client)
        answers = _ask_workers(client, can_see)
    failures = [
        worker if answer is False else f"{worker} ({answer})"
        for worker, answer in answers.items()
        if answer is not True
    ]
    if failures:
        # If the storage has failed for this process too, this raises the more exact error.
        can_see()
        raise ClusterError(
            f"{len(failures)} of {counted(len(answers), 'worker')} cannot see {place} as this process does: "
            f"{_join_first_few(failures)}. Mount it at the same path on every machine, or give all of "
            "them the same object store and credentials."
        )


def _ask_workers(client: Any, question: Callable[[], Any]) -> dict[str, Any]:
    """Each worker's answer to a call, or its error. A worker that cannot be reached is left out."""

    async def in_a_thread() -> Any:  # A worker's event loop must not wait for imports or storage.
        import asyncio

        try:
            return await asyncio.to_thread(question)
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    answers = client.run(in_a_thread, on_error="ignore")
    return {f"worker {address}": answer for address, answer in answers.items()}


def _join_first_few(items: list[str]) -> str:
    more = len(items) - _MAX_NAMES_IN_MESSAGE
    return ", ".join(items[:_MAX_NAMES_IN_MESSAGE]) + (f" and {more:,} more" if more > 0 else "")
