"""Retrying after a transient failure of remote storage, so that none is taken for a missing file."""

import math
import os
import random
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from robustdask import execution
from robustdask.errors import InputError, StorageError, redact_urls

Result = TypeVar("Result")

_RETRY_VARIABLE = "ROBUSTDASK_RETRY_SECONDS"
_DEFAULT_SECONDS = 60.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0  # in seconds
# The user is told of an outage once the pauses have grown beyond this.
_UNNOTICED_SECONDS = 2.0
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
# S3 gives these with the status 400.
_TRANSIENT_CODES = {"RequestTimeout", "BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch"}
# The classes of botocore and aiohttp, by name, because a process may have loaded neither.
_TRANSIENT_CLASSES = {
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
    """Yield pauses for exponential backoff with jitter, until ``seconds`` have passed."""
    deadline, pause = time.monotonic() + seconds, _FIRST_PAUSE
    while (left := deadline - time.monotonic()) > 0:
        yield min(random.uniform(pause / 2, pause), left)
        pause = min(2 * pause, _LONGEST_PAUSE)


def status_and_code(error: BaseException) -> tuple[int | None, str | None]:
    """The HTTP status and S3's error code behind an error, as far as it has them."""
    for cause in _causes(error):
        if isinstance(response := getattr(cause, "response", None), dict):
            status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status, response.get("Error", {}).get("Code")
        if isinstance(status := getattr(cause, "status", None), int):
            return status, None
    return None, None


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed in a moment."""
    causes = list(_causes(error))
    if any(isinstance(cause, StorageError | ssl.SSLCertVerificationError) for cause in causes):
        return False
    status, code = status_and_code(error)
    if status is not None:
        return status in _TRANSIENT_STATUSES or code in _TRANSIENT_CODES
    return any(
        isinstance(cause, TimeoutError | socket.gaierror)
        or any(error_type.__name__ in _TRANSIENT_CLASSES for error_type in type(cause).__mro__)
        for cause in causes
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _retry_seconds() -> float:
    setting = os.environ.get(_RETRY_VARIABLE) or _DEFAULT_SECONDS
    try:
        if 0 <= float(setting) < math.inf:
            return float(setting)
    except ValueError:
        pass
    raise InputError(f"{_RETRY_VARIABLE} must be a number of seconds, 0 or more, not {setting!r}.")


class RetryPolicy:
    """The retries of the requests to one service, with a circuit breaker.

    Once one request has been given up, the next fail at once, until one succeeds or the retry time has passed
    again. Otherwise each step of clearing up after the failure would wait just as long.
    """

    def __init__(self) -> None:
        self._gave_up_at = self._announced_at = -math.inf

    def pauses(self) -> Iterator[float]:
        """The pauses between the tries of one request."""
        seconds = _retry_seconds()
        return pauses(0 if time.monotonic() - self._gave_up_at < seconds else seconds)

    def succeeded(self) -> None:
        """Note that the service has answered."""
        self._gave_up_at = -math.inf

    def next_pause(self, remaining_pauses: Iterator[float], place: str, error: BaseException) -> float:
        """A request's next pause after a transient failure. Raise StorageError if it has none left."""
        pause = next(remaining_pauses, None)
        now = time.monotonic()
        seconds = _retry_seconds()
        *_, cause = _causes(error)
        reason = redact_urls(str(cause) or type(cause).__name__).rstrip(".")
        if pause is None:
            self._gave_up_at = now
            raise StorageError(
                f"{place} is out of reach, after tries for {seconds:g} s: {reason}. Repeat the command later."
            ) from error
        if pause > _UNNOTICED_SECONDS and now - self._announced_at > seconds:
            self._announced_at = now
            execution.notice(f"{place} is out of reach: {reason}. Trying again for up to {seconds:g} s.")
        return pause


def call_with_retries(request: Callable[[], Result], place: str) -> Result:
    """Call ``request`` until it has no transient failure. ``place`` names the service in messages."""
    policy = RetryPolicy()
    remaining_pauses = policy.pauses()
    while True:
        try:
            return request()
        except Exception as error:
            if not is_transient(error):
                raise
            time.sleep(policy.next_pause(remaining_pauses, place, error))
