"""A lease: a lock in object storage, where nothing notices that a process has died.

The holder rewrites the lock's object every few seconds. A newcomer that sees it change is refused; one that
sees it stand still for the whole term takes it over. Every write is conditional on the object's ETag, so
exactly one of several newcomers wins, and no two machines' clocks are ever compared.
"""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from robustdask import execution
from robustdask.errors import BusyError
from robustdask.store import outages
from robustdask.store.places import bucket_of, buckets

# The term is long enough to outlast a pause of the holder or of its network, and short enough for a repeated
# command to wait it out.
TERM_SECONDS = 30.0
_RENEWALS_PER_TERM = 10
_FORMAT_VERSION = 1


def holder(lock: Path) -> str | None:
    """The token of the lease's holder, or None."""
    return _parse_lock(_read(lock)).get("token")


@contextmanager
def while_held(lock: Path, token: str, lost_error: Exception) -> Iterator[None]:
    """Enclose a write that only the lease's holder may make.

    ``lost_error`` is raised if ``token`` does not hold the lease now, or when the write is to be tried again.
    """

    def check(content: bytes | None) -> None:
        if _parse_lock(content).get("token") != token:
            raise lost_error

    check(_read(lock))
    with buckets().guarding_writes((bucket_of(lock)[1], check)):
        yield


@contextmanager
def holding_lease(lock: Path, token: str, place: Path) -> Iterator[None]:
    """Hold the lease on ``place``, whose object is ``lock``."""
    lease, ended = _Lease(lock, token), threading.Event()
    lease.acquire(place)
    renewer = threading.Thread(target=lease.renew_until, args=(ended,), daemon=True)
    renewer.start()
    finished = False
    try:
        yield
        finished = True
    finally:
        ended.set()
        renewer.join()
        with suppress(Exception):  # A lease that cannot be given back runs out.
            lease.release(finished)


class _Lease:
    """One process's claim on a lock's object, which it identifies by a ``token``."""

    def __init__(self, lock: Path, token: str) -> None:
        self.lock, self.token, self.heartbeats = lock, token, count()
        self.file_system, self.key = bucket_of(lock)

    def acquire(self, place: Path) -> None:
        """Take the lease, after watching any present holder for one term. Raise BusyError if it is alive."""
        busy_error = BusyError(f"Another process is writing {place}. Wait for it to end.")
        content, etag = self.file_system.fetch(self.key)
        if _parse_lock(content).get("token"):
            term = _parse_lock(content).get("seconds", TERM_SECONDS)
            execution.notice(f"{place} is locked. Watching for up to {term:g} s whether its writer lives.")
            for _ in range(2 * _RENEWALS_PER_TERM):
                time.sleep(term / (2 * _RENEWALS_PER_TERM))
                if (latest_content := _read(self.lock)) != content:
                    if _parse_lock(latest_content).get("token"):
                        raise busy_error
                    return self.acquire(place)
        if not self._write(self.token, etag):
            raise busy_error
        if etag is not None:
            # A task of the last writer may have seen its own token a moment ago. Let its write land.
            time.sleep(TERM_SECONDS / _RENEWALS_PER_TERM)

    def renew_until(self, ended: threading.Event) -> None:
        while not ended.wait(TERM_SECONDS / _RENEWALS_PER_TERM):
            # If this renewal fails, the next may get through. If none does, ``while_held`` stops the job.
            with suppress(Exception):
                content, etag = self.file_system.fetch(self.key)
                if _parse_lock(content).get("token") != self.token:
                    return
                self._write(self.token, etag)

    def release(self, finished: bool) -> None:
        """Delete the object after a ``finished`` job, and otherwise only clear its token."""
        if finished:
            # A role that may not delete gives the lease back as a job that failed does.
            with suppress(PermissionError), while_held(self.lock, self.token, BusyError()):
                self.file_system.rm_file(self.key)
                return
        content, etag = self.file_system.fetch(self.key)
        if _parse_lock(content).get("token") == self.token:
            self._write(None, etag)  # An object with no token tells the next writer that tasks may still run.

    def _write(self, token: str | None, etag: str | None) -> bool:
        """Replace the object if it still has ``etag``, or create it if that is None."""
        fields = {"format_version": _FORMAT_VERSION, "token": token, "seconds": TERM_SECONDS}
        content = json.dumps(fields | {"beat": f"{self.token}-{next(self.heartbeats)}"}).encode()
        try:
            self.file_system.pipe_file(
                self.key, content, **({"IfMatch": etag} if etag else {"mode": "create"})
            )
        except OSError as error:
            lost_race = outages.status_and_code(error)[0] in (409, 412)
            if not lost_race and not isinstance(error, FileExistsError | FileNotFoundError):
                raise
            # A retried request also fails its condition if its first try had succeeded.
            return _read(self.lock) == content
        return True


def _read(lock: Path) -> bytes | None:
    file_system, key = bucket_of(lock)
    return file_system.fetch(key)[0]


def _parse_lock(content: bytes | None) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(content or b"{}"))
    return {}
