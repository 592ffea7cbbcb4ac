"""Telling a waiting user that kernels are being compiled, which makes the first run slow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from robustdask.execution.progress import notice

_MESSAGE = "Compiling kernels for this machine. This takes up to a minute, and only the first time."


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """A context in which the first compilation in this process, if there is one, is announced."""
    from numba.core import event

    class Announcer(event.Listener):
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced:
                self.announced = True
                notice(_MESSAGE)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
