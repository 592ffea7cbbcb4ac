"""What a job scheduler sees of a command: its exit code, its answer to signals, and a JSON summary."""

import errno
import io
import json
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

from robustdask import __version__
from robustdask.errors import BusyError, ClusterError, RobustDaskError, redact_urls, storage_failure_behind

# From sysexits.h: EX_UNAVAILABLE, EX_IOERR and EX_TEMPFAIL. A shell reports a signal as 128 plus its number.
_EXIT_CLUSTER, _EXIT_STORAGE, _EXIT_BUSY, _EXIT_SIGNAL_BASE = 69, 74, 75, 128
_EXIT_CODES = {BusyError: _EXIT_BUSY, ClusterError: _EXIT_CLUSTER}
_FORMAT_VERSION = 1
_RESULT_KEY = "robustdask.result"


class _Terminated(KeyboardInterrupt):
    """Raised on SIGTERM. It is a KeyboardInterrupt, so that libraries clean up as they do after Ctrl-C."""


def _exit_code_and_message(error: BaseException) -> tuple[int, str] | None:
    """The exit code and message for an expected error, or None for a bug, which keeps its traceback."""
    if isinstance(error, KeyboardInterrupt):
        signal_received = signal.SIGTERM if isinstance(error, _Terminated) else signal.SIGINT
        return (
            _EXIT_SIGNAL_BASE + signal_received,
            f"Stopped by {signal_received.name}. Repeat the command to resume.",
        )
    if isinstance(error, click.ClickException):
        return error.exit_code, error.format_message()
    # A storage failure may have been reported as a damaged store further up. The failure itself decides the
    # exit code, so that a job scheduler knows to repeat the command.
    error = storage_failure_behind(error) or error
    message = redact_urls(str(error))
    if isinstance(error, RobustDaskError):
        return next((code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)), 1), message
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return _EXIT_STORAGE, f"The disk is full: {message}. Make room, and repeat the command to resume."
    if isinstance(error, FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError):
        return 1, message
    if isinstance(error, OSError) or type(error).__module__.startswith(("botocore.", "aiohttp.")):
        return _EXIT_STORAGE, message
    return None


@contextmanager
def terminal_safe_output() -> Iterator[None]:
    """Show a warning as one line, and escape what the terminal's encoding lacks instead of failing on it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        click.echo(f"Warning: {redact_urls(str(message))}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def exiting_with_codes() -> Iterator[None]:
    """End on SIGTERM as on Ctrl-C, and on an expected error with a message and its exit code."""
    try:
        with _stopping_on_sigterm():
            yield
    except (BrokenPipeError, click.ClickException):
        raise
    except (Exception, KeyboardInterrupt) as error:
        failure = _exit_code_and_message(error)
        if failure is None:
            raise
        code, message = failure
        click.ClickException(message).show()
        raise click.exceptions.Exit(code) from None


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def record_result(**facts: Any) -> None:
    """Add facts to the ``result`` of the command's JSON summary. NaN, which JSON lacks, becomes null."""
    facts = json.loads(json.dumps(facts), parse_constant=lambda _: None)
    click.get_current_context().meta.setdefault(_RESULT_KEY, {}).update(facts)


@contextmanager
def printing_json_summary() -> Iterator[None]:
    """Print one JSON object in place of a command's results, however it ends."""
    context, started = click.get_current_context(), time.monotonic()
    code, message = 0, None
    try:
        with redirect_stdout(io.StringIO()):
            yield
    except BaseException as error:
        code, message = _exit_code_and_message(error) or (1, redact_urls(repr(error)))
        raise
    finally:
        summary = {
            "format_version": _FORMAT_VERSION,
            "version": __version__,
            "command": context.info_name,
            "exit_code": code,
            "error": message,
            "seconds": round(time.monotonic() - started, 3),
            "result": context.meta.get(_RESULT_KEY, {}),
        }
        click.echo(json.dumps(summary))
