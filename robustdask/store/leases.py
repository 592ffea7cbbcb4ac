"""A lock in object storage, where nothing notices that a process has died.

The holder rewrites the lock's object every few seconds. A newcomer that sees it change is refused; one that
sees it stand still for the whole term takes it over. Every write is conditional on the object's last
state, so one of several newcomers wins, and no two clocks are ever compared.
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

# Long enough to outlast a pause of the holder or of its network, short enough for a rerun to wait out.
TERM_SECONDS = 30.0
_RENEWALS_PER_TERM = 10
_FORMAT_VERSION = 1


def holder(lock: Path) -> str | None:
    """The token of the lease's holder, or None."""
    return _fields(_read(lock)).get("token")


@contextmanager
def while_held(lock: Path, token: str, lost: Exception) -> Iterator[None]:
    """Enclose a write.

    ``lost`` is raised if another has the lease now, or before the write is tried again.
    """

    def check(content: bytes | None) -> None:
        if _fields(content).get("token") != token:
            raise lost

    check(_read(lock))
    with buckets().guarded((bucket_of(lock)[1], check)):
        yield


@contextmanager
def leased(lock: Path, token: str, place: Path) -> Iterator[None]:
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
    def __init__(self, lock: Path, token: str) -> None:
        self.lock, self.token, self.beats = lock, token, count()
        self.system, self.key = bucket_of(lock)

    def acquire(self, place: Path) -> None:
        busy = BusyError(f"Another process is writing {place}. Wait for it to end.")
        content, tag = self.system.fetch(self.key)
        if _fields(content).get("token"):
            term = _fields(content).get("seconds", TERM_SECONDS)
            execution.notice(f"{place} is locked. Watching for up to {term:g} s whether its writer lives.")
            for _ in range(2 * _RENEWALS_PER_TERM):
                time.sleep(term / (2 * _RENEWALS_PER_TERM))
                if (now := _read(self.lock)) != content:
                    if _fields(now).get("token"):
                        raise busy
                    return self.acquire(place)
        if not self._write(self.token, tag):
            raise busy
        if tag is not None:
            # A task of the last writer may have seen its own token a moment ago. Let its write land.
            time.sleep(TERM_SECONDS / _RENEWALS_PER_TERM)

    def renew_until(self, ended: threading.Event) -> None:
        while not ended.wait(TERM_SECONDS / _RENEWALS_PER_TERM):
            with suppress(Exception):  # The next renewal may get through. If not, the fence stops the job.
                content, tag = self.system.fetch(self.key)
                if _fields(content).get("token") != self.token:
                    return
                self._write(self.token, tag)

    def release(self, finished: bool) -> None:
        if finished:
            # A role that may not delete gives the lease back as a job that failed does.
            with suppress(PermissionError), while_held(self.lock, self.token, BusyError()):
                self.system.rm_file(self.key)
                return
        content, tag = self.system.fetch(self.key)
        if _fields(content).get("token") == self.token:
            self._write(None, tag)  # An object with no token tells the next writer that tasks may still run.

    def _write(self, token: str | None, tag: str | None) -> bool:
        """Replace the object if it still has ``tag``, or create it if that is None."""
        fields = {"format_version": _FORMAT_VERSION, "token": token, "seconds": TERM_SECONDS}
        content = json.dumps(fields | {"beat": f"{self.token}-{next(self.beats)}"}).encode()
        try:
            self.system.pipe_file(self.key, content, **({"IfMatch": tag} if tag else {"mode": "create"}))
        except OSError as error:
            lost = outages.answer_of(error)[0] in (409, 412)
            if not lost and not isinstance(error, FileExistsError | FileNotFoundError):
                raise
            return _read(self.lock) == content  # A request that is sent again fails on its own success.
        return True


def _read(lock: Path) -> bytes | None:
    system, key = bucket_of(lock)
    return system.fetch(key)[0]


def _fields(content: bytes | None) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(content or b"{}"))
    return {}
