"""S3 through s3fs, without the habits of fsspec that can lose data. Every request to S3 passes here.

- A name is taken literally, and is a pattern only in ``glob``.
- A deletion is verified, because s3fs drops the errors of single keys.
- A failed request is tried again, and then raises ``StorageError``. A failure is never taken to mean that
  nothing is there.
- Nothing connects before the first request, so a process with no credentials can unpickle a path.
"""

import asyncio
import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from botocore.exceptions import ParamValidationError
from fsspec.asyn import sync
from s3fs import S3FileSystem
from upath.extensions import ProxyUPath

from robustdask.errors import StorageDeniedError, StorageError, StoreError, redact_urls
from robustdask.store import outages

# A guard is the key of a lock's object, and a function of that object's content which raises if the write may
# no longer go ahead.
Guard = tuple[str, Callable[[bytes | None], None]]

# The most keys that S3 deletes in one request.
_KEYS_PER_DELETE = 1000
# A look-up in a Parquet file reads small parts of it, and s3fs would fetch 50 MB for each.
_READ_AHEAD_BYTES = 2**20
# These statuses answer a conditional or partial request, and only its caller can interpret them.
_STATUSES_FOR_CALLER = (409, 412, 416)
_guards: ContextVar[tuple[Guard, ...]] = ContextVar("guards_of_writes", default=())


@contextmanager
def guarding_writes(guard: Guard) -> Iterator[None]:
    """Ask ``guard`` before an enclosed write is tried again, since a lease can be lost during an outage."""
    token = _guards.set((*_guards.get(), guard))
    try:
        yield
    finally:
        _guards.reset(token)


class _BufferedBody:
    """The body of a response that has already been read into memory."""

    def __init__(self, content: bytes) -> None:
        self._content = content

    async def read(self, size: int = -1) -> bytes:
        size = len(self._content) if size < 0 else size
        part, self._content = self._content[:size], self._content[size:]
        return part

    def close(self) -> None:
        self._content = b""


class Buckets(S3FileSystem):
    """The fsspec file system for S3. Paths have the form bucket/key.

    fsspec calls the asynchronous methods by their underscored names, such as ``_rm`` for ``rm``.
    """

    retries = 1  # The tries of s3fs and botocore would multiply with each other and with ours.

    def __init__(self, config_kwargs: dict[str, Any] | None = None, **options: Any) -> None:
        config = {"retries": {"total_max_attempts": 1}} | (config_kwargs or {})
        # A cached listing would hide what other processes write.
        super().__init__(config_kwargs=config, **options | {"use_listings_cache": False})
        self._retry_policy = outages.RetryPolicy()

    async def _call_s3(self, method: str, *arguments: Any, **request: Any) -> Any:
        bucket = f"s3://{request.get('Bucket', '')}"
        pauses = self._retry_policy.pauses()
        place = f"{bucket}/{request.get('Key') or request.get('Prefix', '')}".rstrip("/")
        while True:
            try:
                answer = await self._request_once(method, *arguments, **request)
            except Exception as error:
                if not outages.is_transient(error):
                    self._retry_policy.succeeded()
                    _raise_lasting_error(error, method, bucket, place)
                    raise
                await asyncio.sleep(self._retry_policy.next_pause(pauses, place, error))
            else:
                self._retry_policy.succeeded()
                return answer
            if not method.startswith(("get_", "head_", "list_")):
                await self._check_guards()

    async def _check_guards(self) -> None:
        for key, check in _guards.get():
            check((await self._fetch(key))[0])

    async def _request_once(self, method: str, *arguments: Any, **request: Any) -> Any:
        answer = await super()._call_s3(method, *arguments, **request)
        if method == "get_object":  # A connection that drops within the body fails this try.
            body = answer["Body"]
            try:
                answer["Body"] = _BufferedBody(await body.read())
            finally:
                body.close()
        return answer

    async def _fetch(self, path: str) -> tuple[bytes | None, str | None]:
        bucket, key, _ = self.split_path(path)
        try:
            answer = await self._call_s3("get_object", Bucket=bucket, Key=key)
        except FileNotFoundError:
            return None, None
        return await answer["Body"].read(), answer["ETag"]

    def fetch(self, path: str) -> tuple[bytes | None, str | None]:
        """An object's content and its ETag, from one request. Both are None if there is no such object."""
        return sync(self.loop, self._fetch, path)

    async def _cat_file(self, path: str, *arguments: Any, **options: Any) -> bytes:
        # To fetch in parts, s3fs would first ask for the size, and our objects are small.
        return await super()._cat_file(path, *arguments, **options | {"max_concurrency": 1})

    async def _names(self, start: str, **request: Any) -> list[str]:
        """What follows ``start`` in the paths that begin with it."""
        bucket, _, prefix = start.partition("/")
        names = []
        while True:
            page = await self._call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **request)
            names += [entry["Key"].removeprefix(prefix) for entry in page.get("Contents", ())]
            names += [entry["Prefix"].removeprefix(prefix) for entry in page.get("CommonPrefixes", ())]
            if not page.get("IsTruncated") or (names and "MaxKeys" in request):
                return names
            request["ContinuationToken"] = page["NextContinuationToken"]

    def names_under(self, folder: str, *, deep: bool = True) -> list[str]:
        """The names of the objects at any depth under ``folder``, relative to it.

        With ``deep=False``, the names of the objects and folders directly in it.
        """
        names = sync(self.loop, self._names, f"{folder.rstrip('/')}/", **({} if deep else {"Delimiter": "/"}))
        return names if deep else sorted({name.rstrip("/") for name in names} - {""})

    async def _isdir(self, path: str) -> bool:
        path = self._strip_protocol(path)
        return bool(await self._names(f"{path}/", MaxKeys=1)) or "/" not in path

    async def _isfile(self, path: str) -> bool:
        bucket, key, _ = self.split_path(path)
        try:
            return bool(key and await self._call_s3("head_object", Bucket=bucket, Key=key))
        except FileNotFoundError:
            return False

    async def _exists(self, path: str) -> bool:
        return await self._isfile(path) or await self._isdir(path)

    async def _expand_path(self, path: Any, recursive: bool = False, maxdepth: Any = None, **_: Any) -> Any:
        paths = [path] if isinstance(path, str) else path
        return await super()._expand_path(paths, recursive, maxdepth, assume_literal=True)

    async def _rm(self, path: str | list[str], recursive: bool = False, **_: Any) -> None:
        paths = [path] if isinstance(path, str) else path
        if recursive:
            paths = [file for folder in paths for file in await self._find(folder)]
        by_bucket: dict[str, list[str]] = {}
        for bucket, key, _version in map(self.split_path, paths):
            by_bucket.setdefault(bucket, []).append(key)
        for bucket, keys in by_bucket.items():
            await self._delete(bucket, keys)

    async def _delete(self, bucket: str, keys: list[str]) -> None:
        """Delete objects, and list them again to see that they are gone."""
        pauses = self._retry_policy.pauses()
        while True:
            errors = []
            for start in range(0, len(keys), _KEYS_PER_DELETE):
                objects = [{"Key": key} for key in keys[start : start + _KEYS_PER_DELETE]]
                request = {"Bucket": bucket, "Delete": {"Objects": objects, "Quiet": True}}
                errors += (await self._call_s3("delete_objects", **request)).get("Errors", [])
            for error in errors:
                if error.get("Code") == "AccessDenied":
                    raise StorageDeniedError(
                        f"s3://{bucket}/{error.get('Key')} cannot be deleted: access is denied. Whoever "
                        "writes a store or a run must be allowed to delete in it."
                    )
            prefix = os.path.commonprefix(keys)  # noqa: RUF071 (S3 lists by characters, not folders)
            remaining = {prefix + name for name in await self._names(f"{bucket}/{prefix}")}
            if not (keys := [key for key in keys if key in remaining]):
                return
            if (pause := next(pauses, None)) is None:
                reason = errors[0].get("Code") if errors else "the service gave no reason"
                raise StorageError(f"s3://{bucket}/{keys[0]} is still there after its deletion: {reason}.")
            await asyncio.sleep(pause)
            await self._check_guards()


def _raise_lasting_error(error: Exception, method: str, bucket: str, place: str) -> None:
    """Raise a lasting failure in the user's terms, unless it is an answer that the caller expects."""
    (status, code), reason = outages.status_and_code(error), redact_urls(str(error)).rstrip(".")
    if code in ("NoSuchBucket", "InvalidBucketName", "KeyTooLongError") or isinstance(
        error, ParamValidationError
    ):
        raise StoreError(f"{bucket} cannot be opened: {reason}.") from None
    if isinstance(error, FileNotFoundError) or status in _STATUSES_FOR_CALLER:
        return
    verb = {"get": "read", "head": "read", "list": "listed", "delete": "deleted"}.get(method.split("_")[0])
    error_type = StorageDeniedError if isinstance(error, PermissionError) else StorageError
    raise error_type(f"{place} cannot be {verb or 'written'}: {reason}.") from None


class BucketPath(ProxyUPath):
    """A path of universal-pathlib that uses ``Buckets``.

    ``unlink`` and ``rmdir`` are replaced, because the library's would expand a pattern and delete a tree.
    """

    __slots__ = ()

    @property
    def fs(self) -> Buckets:
        """This process's file system, with its own credentials."""
        return Buckets()

    def exists(self, *, follow_symlinks: bool = True) -> bool:
        return self.fs.exists(self.path)

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self.fs.isfile(self.path)

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self.fs.isdir(self.path)

    def iterdir(self) -> Iterator[Self]:
        return (self / name for name in self.fs.names_under(self.path, deep=False))

    def read_bytes(self) -> bytes:
        content = self.fs.fetch(self.path)[0]
        if content is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))
        return content

    def open(self, mode: str = "r", *_: Any, **options: Any) -> Any:
        reading = {"block_size": _READ_AHEAD_BYTES} if "r" in mode else {}
        return self.fs.open(self.path, mode, **reading | options)

    def unlink(self, missing_ok: bool = False) -> None:
        """Delete one object. S3 does not tell whether it was there."""
        self.fs.rm(self.path)

    def rmdir(self, recursive: bool = False) -> None:
        """A folder is only the start of its objects' names, so one that is empty is gone."""
        if recursive:
            self.fs.rm(self.path, recursive=True)
