"""Telling a waiting user that kernels are being compiled, which makes the first run slow."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any

from robustdask.execution.progress import notice

_MESSAGE = "Compiling kernels for this machine. This can take 10 to 30 s; later runs use the cache."
_UNNOTICED_SECONDS = 1.0  # A shorter wait is not announced.
_listening = ContextVar("listening_for_compilation", default=False)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """A context that announces compilation in this process once it is noticeable, and then gives its time."""
    if _listening.get():
        yield
        return
    from numba.core import event

    caller = copy_context()  # Compilation starts in Dask's threads, which may not know to keep quiet.

    class Announcer(event.Listener):
        """Adds up the time spent compiling. numba holds one lock, so these calls nest and never overlap."""

        depth, since, seconds, announced = 0, 0.0, 0.0, False

        def on_start(self, _: Any) -> None:
            self._add_time()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self._add_time()
            self.depth = max(self.depth - 1, 0)

        def _add_time(self) -> None:
            now = time.perf_counter()
            self.seconds, self.since = self.seconds + (now - self.since if self.depth else 0), now
            if self.seconds > _UNNOTICED_SECONDS and not self.announced:
                self.announced = True
                caller.run(notice, _MESSAGE)

    announcer, token = Announcer(), _listening.set(True)
    try:
        with event.install_listener("numba:compile", announcer):
            yield
    finally:
        _listening.reset(token)
    if announcer.announced:
        notice(f"Compilation took {announcer.seconds:.1f} s.")
