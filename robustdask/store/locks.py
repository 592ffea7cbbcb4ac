"""One writer at a time, and a fence that stops the tasks of a writer that has gone.

A lock alone is not enough: the tasks of a killed client run on in the workers, and could write into the
run that replaces theirs. So each holder stores a random token, its tasks carry it, and a write goes ahead
only while the two agree. The same comparison shows that a worker sees the client's storage.
"""

import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO

from filelock import FileLock, Timeout

import robustdask
from robustdask import execution
from robustdask.errors import BusyError, ClusterError
from robustdask.store import leases
from robustdask.store.places import hidden_sibling, is_remote, locate

# Writing a chunk takes milliseconds. A task that needs this long is suspended, or its storage hangs.
_DRAIN_SECONDS = 30.0
_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Fence:
    """One holding of the lock on ``place``. It is plain text, so it takes no credential to a worker."""

    place: str
    token: str
    version: str

    def is_held(self) -> bool:
        """Whether this process sees the lock, and nobody has released or retaken it since."""
        try:
            with self.writing():
                return True
        except BusyError:
            return False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Enclose a write. On a file system, the next holder waits until it has ended."""
        if self.version != robustdask.__version__:  # a worker that joined after the check
            raise ClusterError(
                f"The job has robustdask {self.version}, but a worker has robustdask "
                f"{robustdask.__version__}. Install one version everywhere."
            )
        lost = BusyError(
            f"This job no longer holds the lock on {self.place}, or one of its workers cannot see that "
            "place. It has stopped writing."
        )
        with ExitStack() as stack:
            if is_remote(self.place):
                stack.enter_context(
                    leases.while_held(hidden_sibling(locate(self.place), "lock"), self.token, lost)
                )
            elif _read_token_locked(_token_file(self.place), stack) != self.token:
                raise lost
            yield


_held: list[Fence] = []


@contextmanager
def locked(path: Path, *, workers: bool = True) -> Iterator[None]:
    """Be the one writer of ``path``. Unless ``workers`` is false, a cluster's workers must see it too."""
    fence = Fence(str(path), uuid.uuid4().hex, robustdask.__version__)
    if is_remote(path):
        lock = leases.holding_lease(hidden_sibling(path, "lock"), fence.token, path)
    else:
        lock = _file_locked(path, fence.token)
    with lock:
        if workers:
            execution.check_workers(fence.is_held, path)
        _held.append(fence)
        try:
            yield
        finally:
            _held.remove(fence)


def fences_of(path: Path) -> tuple[Fence, ...]:
    """The fences of this process's locks on ``path`` or a folder above it. A lock covers its draft too."""
    places = {str(folder) for folder in (path, *path.parents)}
    return tuple(
        fence
        for fence in _held.copy()
        if fence.place in places or str(hidden_sibling(locate(fence.place), "partial")) in places
    )


@contextmanager
def fenced_by(fences: tuple[Fence, ...]) -> Iterator[None]:
    """Enclose a write that needs all of ``fences`` to stand."""
    with ExitStack() as stack:
        for fence in fences:
            stack.enter_context(fence.writing())
        yield


@contextmanager
def _file_locked(path: Path, token: str) -> Iterator[None]:
    """The system releases this lock if the process dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock, file = FileLock(hidden_sibling(path, "lock"), blocking=False), _token_file(str(path))
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(f"Another process is writing {path}. Wait for it to end.") from None
    try:
        _change_token(file, token, path)
        try:
            yield
        finally:
            with suppress(OSError, BusyError):  # The next holder does the same.
                _change_token(file, "", path)
                file.unlink()
    finally:
        # Deleted while it is held: filelock turns away whoever has opened it and locks it afterwards.
        with suppress(OSError):
            hidden_sibling(path, "lock").unlink()
        lock.release()


def _change_token(file: Path, token: str, path: Path) -> None:
    """Stop new writes under the old token, and wait for those that have begun."""
    with file.open("w", encoding="ascii") as stream:
        stream.write(token)
        stream.flush()
        deadline = time.monotonic() + _DRAIN_SECONDS
        while not _flock(stream, exclusive=True):
            if time.monotonic() > deadline:
                raise BusyError(f"A task of an earlier job is still writing {path}. End its worker.")
            time.sleep(_POLL_SECONDS)


@lru_cache(maxsize=64)
def _token_file(place: str) -> Path:
    """An update asks for this twice for each block, and parsing the path costs more than reading the file."""
    return hidden_sibling(Path(place), "writer")


def _read_token_locked(file: Path, stack: ExitStack) -> str | None:
    """The stored token, with its file share-locked until ``stack`` closes."""
    try:
        stream = stack.enter_context(file.open("rb", buffering=0))
    except (FileNotFoundError, NotADirectoryError):
        return None
    return stream.read().decode(errors="replace") if _flock(stream, exclusive=False) else None


def _flock(stream: IO[str] | IO[bytes], *, exclusive: bool) -> bool:
    """Lock a file until it is closed, if that needs no waiting. filelock has no shared locks."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(stream, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # A file system without locks still has the comparison of tokens.
        pass
    return True
