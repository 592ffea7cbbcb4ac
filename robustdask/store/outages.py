"""Waiting out a passing failure of remote storage, so that it never passes for a missing or damaged file."""

import math
import os
import random
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from robustdask import execution
from robustdask.errors import InputError, StorageError, redacted

Result = TypeVar("Result")

_SETTING, _DEFAULT_SECONDS = "ROBUSTDASK_RETRY_SECONDS", 60.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0
_UNNOTICED_SECONDS = 2.0
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
# S3 gives these with the status 400.
_PASSING_CODES = {"RequestTimeout", "BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch"}
# The classes of botocore and aiohttp, by name, because a process may have loaded neither.
_PASSING_CLASSES = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "CredentialRetrievalError",
    "FlexibleChecksumError",
    "HTTPClientError",
    "IncompleteReadError",
    "ResponseParserError",
}


def pauses(seconds: float) -> Iterator[float]:
    """Growing pauses until ``seconds`` have passed. They are random, so that rivals do not keep in step."""
    deadline, pause = time.monotonic() + seconds, _FIRST_PAUSE
    while (left := deadline - time.monotonic()) > 0:
        yield min(random.uniform(pause / 2, pause), left)
        pause = min(2 * pause, _LONGEST_PAUSE)


def answer_of(error: BaseException) -> tuple[int | None, str | None]:
    """The HTTP status and S3's error code behind an error, as far as it has them."""
    for one in _causes(error):
        if isinstance(response := getattr(one, "response", None), dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status, response.get("Error", {}).get("Code")
        if isinstance(status := getattr(one, "status", None), int):
            return status, None
    return None, None


def is_passing(error: BaseException) -> bool:
    """Whether the same request may succeed in a moment."""
    causes = list(_causes(error))
    if any(isinstance(one, StorageError | ssl.SSLCertVerificationError) for one in causes):
        return False
    status, code = answer_of(error)
    if status is not None:
        return status in _PASSING_STATUSES or code in _PASSING_CODES
    return any(
        isinstance(one, TimeoutError | socket.gaierror)
        or any(kind.__name__ in _PASSING_CLASSES for kind in type(one).__mro__)
        for one in causes
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _retry_seconds() -> float:
    given = os.environ.get(_SETTING) or _DEFAULT_SECONDS
    try:
        if 0 <= float(given) < math.inf:
            return float(given)
    except ValueError:
        pass
    raise InputError(f"{_SETTING} must be a number of seconds, 0 or more, not {given!r}.")


class Patience:
    """How long the requests to one service are tried again.

    Once one has been given up, the next fail at once, until one succeeds or the same time has passed again.
    Otherwise each step of clearing up after the failure would wait as long.
    """

    def __init__(self) -> None:
        self._given_up = self._announced = -math.inf

    def pauses(self) -> Iterator[float]:
        """The pauses between the tries of one request."""
        seconds = _retry_seconds()
        return pauses(0 if time.monotonic() - self._given_up < seconds else seconds)

    def succeeded(self) -> None:
        """Note that the service has answered."""
        self._given_up = -math.inf

    def next_pause(self, left: Iterator[float], place: str, error: BaseException) -> float:
        """The next of a request's ``pauses`` after a passing failure, or the error that ends its tries."""
        pause, now, seconds = next(left, None), time.monotonic(), _retry_seconds()
        *_, cause = _causes(error)
        reason = redacted(str(cause) or type(cause).__name__).rstrip(".")
        if pause is None:
            self._given_up = now
            raise StorageError(
                f"{place} is out of reach, after tries for {seconds:g} s: {reason}. Repeat the command later."
            ) from error
        if pause > _UNNOTICED_SECONDS and now - self._announced > seconds:
            self._announced = now
            execution.notice(f"{place} is out of reach: {reason}. Trying again for up to {seconds:g} s.")
        return pause


def patiently(request: Callable[[], Result], place: str) -> Result:
    """The result of a request that may be made again. ``place`` is for messages."""
    patience = Patience()
    left = patience.pauses()
    while True:
        try:
            return request()
        except Exception as error:
            if not is_passing(error):
                raise
            time.sleep(patience.next_pause(left, place, error))
