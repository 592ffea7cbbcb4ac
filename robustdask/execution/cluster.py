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

_NAMED_AT_MOST = 3
_checked: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


def active_client() -> Any:
    """The distributed client that Dask would compute on, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def connect(address: str) -> Any:
    """A client with Dask's own settings for TLS and for how long to try."""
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
def plain_errors() -> Iterator[None]:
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

    def installed() -> str:  # Nested, so that it is sent whole and runs where robustdask is missing.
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
    if workers <= _checked.get(client, set()):
        return
    # The scheduler needs it too, to unpack the tasks.
    found = {"the scheduler": client.run_on_scheduler(installed), **_ask(client, installed)}
    wrong = [f"{who} has {what}" for who, what in found.items() if what != f"robustdask {__version__}"]
    if wrong:
        raise ClusterError(
            f"This process has robustdask {__version__}, but {_some(wrong)}. Install one version everywhere."
        )
    _checked[client] = workers


def check_workers(sees: Callable[[], bool], place: object) -> None:
    """Refuse a cluster, if one is in use, unless ``sees`` says on each worker that ``place`` is as here."""
    client = active_client()
    if client is None:
        return
    with plain_errors():
        check_versions(client)
        answers = _ask(client, sees)
    blind = [who if seen is False else f"{who} ({seen})" for who, seen in answers.items() if seen is not True]
    if blind:
        sees()  # If the storage has failed for everyone, this says so.
        raise ClusterError(
            f"{len(blind)} of {counted(len(answers), 'worker')} cannot see {place} as this process does: "
            f"{_some(blind)}. Mount it at the same path on every machine, or give all of them the same "
            "object store and credentials."
        )


def _ask(client: Any, question: Callable[[], Any]) -> dict[str, Any]:
    """Each worker's answer or error. One that cannot be reached has died, and will get no work."""

    async def in_a_thread() -> Any:  # A worker's event loop must not wait for imports or storage.
        import asyncio

        try:
            return await asyncio.to_thread(question)
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    answers = client.run(in_a_thread, on_error="ignore")
    return {f"worker {address}": answer for address, answer in answers.items()}


def _some(items: list[str]) -> str:
    more = len(items) - _NAMED_AT_MOST
    return ", ".join(items[:_NAMED_AT_MOST]) + (f" and {more:,} more" if more > 0 else "")
