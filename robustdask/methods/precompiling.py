"""Compiling on the spare cores. numba compiles one function at a time in a process, so it takes several."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import dask
import dask.system

from robustdask.execution.cluster import active_client

_PACKAGE = Path(__file__).parents[1]
# What a spare process runs. An empty module stands in for the package, whose own import would load xarray.
# numba does without SciPy's linear algebra if it cannot import it. The process ends without freeing objects.
_PROGRAM = """
import gc, os, pkgutil, sys, types
gc.disable()
sys.modules["scipy.linalg"] = None
sys.modules["robustdask"] = types.ModuleType("robustdask")
sys.modules["robustdask"].__path__ = [sys.argv[1]]
for name in sys.argv[2:]:
    pkgutil.resolve_name(name)()
os._exit(0)
"""
_is_compiling_ahead = ContextVar("is_compiling_ahead", default=False)


def _has_shared_cache(dispatcher: Any) -> bool:
    """Whether a function is one of our kernels, with a cache to which other processes can add."""
    folder = dispatcher.stats.cache_path
    return (
        dispatcher.py_func.__module__.startswith("robustdask.")
        and bool(folder)
        and os.access(folder, os.W_OK)
    )


def _is_first_run() -> bool:
    """Whether the cache can be written and lacks the kernel of screening, which every detection needs."""
    from robustdask.kernels.caching import cache_folder

    folder = cache_folder(str(_PACKAGE / "kernels" / "activity.py"))
    with suppress(OSError):
        folder.mkdir(parents=True)
        return True
    return False


def _start_processes(targets: Sequence[str], count: int) -> list[subprocess.Popen[bytes]]:
    """Deal the targets out to ``count`` processes. If one fails, the job compiles that share itself."""
    processes, command = [], [sys.executable, "-P", "-c", _PROGRAM, str(_PACKAGE)]
    no_streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        for number in range(count):
            share = targets[number:] if number == count - 1 else targets[number : number + 1]
            processes.append(subprocess.Popen([*command, *share], **no_streams))
    return processes


@contextmanager
def compiling_ahead(targets: Sequence[str]) -> Iterator[None]:
    """Have other processes compile the kernels that the enclosed job will need.

    ``targets`` are functions, as module:name, that call those kernels. The job finds the kernels in the
    cache, or waits for them there. The processes start at once on a first run, and otherwise when the job has
    to compile a kernel. None starts for a job on one core or on a cluster, or one that has all its kernels.
    """
    cores = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    if _is_compiling_ahead.get() or cores < 2 or active_client() is not None:
        yield
        return
    from numba.core import event

    count = min(cores, len(targets))

    class Starter(event.Listener):
        processes = _start_processes(targets, count) if _is_first_run() else None

        def on_start(self, compilation: Any) -> None:
            if self.processes is None and _has_shared_cache(compilation.data["dispatcher"]):
                self.processes = _start_processes(targets, count)

        def on_end(self, _: Any) -> None:
            pass

    starter, token = Starter(), _is_compiling_ahead.set(True)
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        _is_compiling_ahead.reset(token)
        for process in starter.processes or ():
            process.kill()  # The cache's files appear whole or not at all.
            process.wait()
