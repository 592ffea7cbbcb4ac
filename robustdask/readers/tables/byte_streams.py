"""Open streams that tell a failure of the storage from damage to the file.

The libraries that parse a stream report both alike, or hide a failure of the storage altogether. So the
failure is noted where it happens, and raised in place of whatever error the library makes of it.
"""

import errno
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from robustdask.errors import StorageError, contexts_of, storage_failure_behind
from robustdask.store import outages

# What a failing disk or a lost network file system reports.
DEVICE_FAILURES = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EHOSTDOWN}


@contextmanager
def open_local(opener: Callable[[], IO[bytes]], name: str) -> Iterator[IO[bytes]]:
    """Open a file on a disk. Its stream is not wrapped, since a layer of Python would slow every read."""
    try:
        with opener() as stream:
            yield stream
    except Exception as error:
        for cause in contexts_of(error):
            if isinstance(cause, OSError) and cause.errno in DEVICE_FAILURES:
                raise StorageError(f"{name} cannot be read: {cause.strerror}.") from None
        raise


@contextmanager
def open_remote(opener: Callable[[], IO[bytes]], name: str) -> Iterator[IO[bytes]]:
    """Open a file at a URL. A read that fails for a passing reason is tried again."""
    with outages.call_with_retries(opener, name) as stream:
        retrying = _RetryingStream(stream, name)
        try:
            yield io.BufferedReader(retrying)
        except Exception as error:
            # The failure may be that of another stream, which was opened inside this one's block.
            retrying.failure = retrying.failure or storage_failure_behind(error)
            if retrying.failure is None:
                raise
        if retrying.failure is not None:
            raise retrying.failure from None


class _RetryingStream(io.RawIOBase):
    """A remote stream that retries its reads, and keeps in ``failure`` the error that made it give up."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream, self._name = stream, name
        self.failure: OSError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._stream.seekable()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def tell(self) -> int:
        return self._stream.tell()

    def readinto(self, buffer: Any) -> int:
        content = self._read(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def readall(self) -> bytes:
        return self._read(-1)

    def _read(self, size: int) -> bytes:
        position = self.tell()

        def attempt() -> bytes:
            self.seek(position)
            return self._stream.read(size)

        try:
            # A server that does not support ranges cannot resume where its connection dropped.
            return (
                outages.call_with_retries(attempt, self._name) if self.seekable() else self._stream.read(size)
            )
        except StorageError as error:
            self.failure = error
            raise
        except Exception as error:
            if not isinstance(error, OSError) and not outages.is_transient(error):
                raise
            self.failure = StorageError(f"{self._name} cannot be read to its end: {error}")
            raise self.failure from None
