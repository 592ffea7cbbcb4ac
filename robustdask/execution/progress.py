"""Progress on standard error: bars for people, log lines for unattended jobs."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from tqdm import tqdm as text_bar
from tqdm.auto import tqdm

_BAR_DELAY_SECONDS = 0.5
_SECONDS_BETWEEN_LINES = 30.0
_show_progress: ContextVar[bool | None] = ContextVar("show_progress", default=None)
_log_every_step: ContextVar[bool] = ContextVar("log_every_step", default=False)


@contextmanager
def _temporarily_set(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def showing_progress(progress: bool) -> Any:
    """A context that forces progress bars on, even outside a terminal, or switches all progress off."""
    return _temporarily_set(_show_progress, progress)


def logging_every_step() -> Any:
    """A context in which quick steps get a log line too. A command wants that; a library call does not."""
    return _temporarily_set(_log_every_step, True)


def progress_bar(label: str, total: int | None, unit: str = "chunk") -> tqdm:
    """A bar that appears once a step has run for half a second, or log lines if nobody is watching."""
    show = _show_progress.get()
    is_interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if show is None and not is_interactive:
        return _LogLines(label, total, unit)  # type: ignore[return-value]
    return tqdm(desc=label, total=total, unit=unit, disable=show is False, delay=_BAR_DELAY_SECONDS)


def notice(message: str) -> None:
    """Tell the user something on standard error, unless progress was switched off."""
    if _show_progress.get() is not False:
        tqdm.write(message, file=sys.stderr)


class _LogLines(text_bar):
    """A bar that draws nothing, and writes a dated line now and then and at its end."""

    def __init__(self, label: str, total: int | None, unit: str) -> None:
        super().__init__(total=total, disable=True)
        self._label, self._unit = label, unit
        self._started = self._last_line_at = time.monotonic()
        self._wants_last_line = _log_every_step.get() and total != 0

    def update(self, n: float | None = 1) -> None:
        self.n += n or 0
        if time.monotonic() - self._last_line_at >= _SECONDS_BETWEEN_LINES:
            self._write_line()
            self._wants_last_line = self.n != self.total

    def __exit__(self, *error: Any) -> None:
        if self._wants_last_line:
            self._write_line()

    def _write_line(self) -> None:
        self._last_line_at = time.monotonic()
        count = f"{self.n:,}" if self.total is None else f"{self.n:,}/{self.total:,}"
        now, seconds = datetime.now(UTC), self._last_line_at - self._started
        notice(f"{now:%Y-%m-%dT%H:%M:%SZ} {self._label}: {self._unit} {count}, {seconds:.1f} s")
