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

# An empty module stands in for the package, whose own import would load xarray. numba does without SciPy's
# linear algebra if it cannot import it. The process ends without freeing its objects.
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
_rehearsing = ContextVar("rehearsing", default=False)


def _can_share(dispatcher: Any) -> bool:
    """Whether a function is one of our kernels, with a cache to which other processes can add."""
    folder = dispatcher.stats.cache_path
    return (
        dispatcher.py_func.__module__.startswith("robustdask.")
        and bool(folder)
        and os.access(folder, os.W_OK)
    )


def _start(rehearsals: Sequence[str], count: int) -> list[subprocess.Popen[bytes]]:
    """Deal the rehearsals out to ``count`` processes. If one fails, the job compiles that share itself."""
    started, command = [], [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[1])]
    nowhere: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        for number in range(count):
            share = rehearsals[number:] if number == count - 1 else rehearsals[number : number + 1]
            started.append(subprocess.Popen([*command, *share], **nowhere))
    return started


@contextmanager
def compiling_ahead(rehearsals: Sequence[str]) -> Iterator[None]:
    """Once the enclosed job has to compile a kernel, have other processes compile those that it needs later.

    ``rehearsals`` are functions, as module:name. The job finds their kernels in the cache, or waits for them
    there. Nothing is started for a job on one core or on a cluster, or one whose kernels are all cached.
    """
    cores = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    if _rehearsing.get() or cores < 2 or active_client() is not None:
        yield
        return
    from numba.core import event

    class Starter(event.Listener):
        processes: list[subprocess.Popen[bytes]] | None = None

        def on_start(self, compilation: Any) -> None:
            if self.processes is None and _can_share(compilation.data["dispatcher"]):
                self.processes = _start(rehearsals, min(cores, len(rehearsals)))

        def on_end(self, _: Any) -> None:
            pass

    starter, token = Starter(), _rehearsing.set(True)
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        _rehearsing.reset(token)
        for process in starter.processes or ():
            process.kill()  # The cache's files appear whole or not at all.
            process.wait()
