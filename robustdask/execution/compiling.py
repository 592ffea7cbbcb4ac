"""Telling a waiting user that kernels are being compiled, which makes the first run slow."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any

from robustdask.execution.progress import notice

_MESSAGE = "Compiling kernels for this machine. This takes up to a minute, and only the first time."
_listening = ContextVar("listening_for_compilation", default=False)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """A context that announces the first compilation in this process, and ends by reporting their time."""
    if _listening.get():
        yield
        return
    from numba.core import event

    caller = copy_context()  # Compilation starts in Dask's threads, which may not know to keep quiet.

    class Announcer(event.Listener):
        """numba compiles under one lock, so these calls nest and never overlap."""

        depth, began, seconds = 0, 0.0, 0.0

        def on_start(self, _: Any) -> None:
            if not self.began:
                caller.run(notice, _MESSAGE)
            if not self.depth:
                self.began = time.perf_counter()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            if self.began and not self.depth:
                self.seconds += time.perf_counter() - self.began

    announcer, token = Announcer(), _listening.set(True)
    try:
        with event.install_listener("numba:compile", announcer):
            yield
    finally:
        _listening.reset(token)
    if announcer.began:
        notice(f"Compilation took {announcer.seconds:.1f} s.")
