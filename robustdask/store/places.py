"""Places. A *place* is where a store lives: a local folder, or a prefix in S3-compatible storage.

Either is handled as a ``Path``. For S3 it is a ``buckets.BucketPath``, which has the same methods, and which
``open`` and ``shutil`` refuse, so it cannot be mistaken for a local name.
"""

import errno
import os
import posixpath
import re
import shutil
import uuid
from pathlib import Path
from typing import Any, cast

from robustdask.errors import InputError, StorageError
from robustdask.phrases import quoted

PathLike = str | os.PathLike[str]

# A stored thing's replacement is written in its subfolder NEXT, and is committed by the file READY in that.
NEXT, READY = ".next", ".ready"

_SCHEME = "s3://"
_CREDENTIALS = re.compile(r"://[^/]*[:@]|\?")


def is_remote(path: Any) -> bool:
    """Whether ``path``, as text or as a path object, is a URL."""
    return "://" in str(path)


def is_path(value: Any) -> bool:
    """Whether ``value`` names a place, and is not data."""
    is_upath = any(base.__module__.startswith("upath.") for base in type(value).__mro__)
    return isinstance(value, str | os.PathLike) or is_upath


def may_hold_store(url: PathLike) -> bool:
    """Whether a URL has the form s3://bucket/name that a store's has. The name may contain * and [."""
    return bool(re.fullmatch(rf"{_SCHEME}[^/*\[]+/[^?]+", str(url)))


def refuse_url_as_path(path: PathLike) -> None:
    """Refuse a URL that went through ``Path``, which drops a slash and makes "s3:" a local folder."""
    if re.match(r"[a-z][a-z0-9]+:[/\\](?!/)", str(path)):
        raise InputError("A URL was given where a local path is needed, or was passed as a pathlib.Path.")


def checked_local_path(path: PathLike) -> Path:
    """A local path as the user wrote it, with ~ expanded. One that no file could have is refused."""
    refuse_url_as_path(path)
    # Path.expanduser raises on a name such as Excel's ~$book.xlsx, where this leaves it as it is.
    text = os.path.expanduser(path)  # noqa: PTH111
    try:
        Path(text).stat()
    except ValueError:
        raise InputError(f"{quoted(text)} cannot be the name of a file.") from None
    except OSError as error:
        if error.errno in (errno.ELOOP, errno.ENAMETOOLONG):
            raise InputError(f"{quoted(text, 200)} cannot be used: {error.strerror}.") from None
    return Path(text)


def current_folder(path: Path) -> Path:
    """The folder that now holds the thing at ``path``: its committed replacement, if it has one."""
    return path / NEXT if (path / NEXT / READY).is_file() else path


def new_name(prefix: str) -> str:
    """A name that nothing has had before, so that an old reader finds nothing rather than other data."""
    return f"{prefix}-{uuid.uuid4().hex[:16]}"


def locate(path: PathLike) -> Path:
    """The absolute place of a store, so that workers with another working folder find it.

    It makes no request, and so needs no credentials.
    """
    if not is_remote(path):
        return Path(os.path.realpath(checked_local_path(path)))
    url = str(path).rstrip("/")
    # None of these messages shows the URL, which may hold a secret.
    if _CREDENTIALS.search(url):
        raise InputError(
            "The URL of a store or an output must not carry a name, password, port or query. Give "
            "credentials and the endpoint in the environment or in fsspec's configuration."
        )
    bucket, *key = url.removeprefix(_SCHEME).split("/")
    if not url.startswith(_SCHEME) or not bucket or not key or {"", ".", ".."} & set(key):
        raise InputError("The URL of a store or an output must have the form s3://bucket/name.")
    if "::" in url:
        raise InputError("The URL of a store or an output must not hold ::, with which fsspec joins URLs.")
    return cast(Path, buckets().BucketPath(url))


def buckets() -> Any:
    """The module for object storage. It is loaded only for a URL, since its libraries are slow to load."""
    try:
        from robustdask.store import buckets
    except ImportError:
        raise InputError('Object storage needs more packages: pip install "robustdask[cluster]"') from None
    return buckets


def bucket_of(path: Path) -> tuple[Any, str]:
    """The fsspec file system of a remote place, and its key there."""
    return path.fs, path.path  # type: ignore[attr-defined]


def erase(path: Path) -> None:
    """Delete a folder and all that is in it, if it exists, and raise if a file stays. This is not atomic."""
    if is_remote(path):
        file_system, key = bucket_of(path)
        file_system.rm([f"{key}/{name}" for name in file_system.names_under(key)])
        return
    shutil.rmtree(path, ignore_errors=True)
    for root, _, names in os.walk(path):
        for name in names:
            if not name.startswith(".nfs"):  # NFS keeps a deleted file under such a name while it is open.
                raise StorageError(f"{Path(root, name)} cannot be deleted.")


def subfolders(path: Path) -> list[Path]:
    """The folders directly in ``path``, in order of name."""
    return sorted((entry for entry in path.iterdir() if entry.is_dir()), key=lambda entry: entry.name)


def hidden_sibling(path: Path, suffix: str) -> Path:
    """A hidden name next to ``path``."""
    if not path.name:
        raise InputError(f"Nothing can be stored at {path} itself. Name a folder in it.")
    return path.with_name(f".{path.name}.{suffix}")


def relative_location(path: Path, start: Path) -> str:
    """``path`` relative to ``start``, or absolute if the two are not on one drive or in one bucket."""
    if is_remote(path) != is_remote(start) or path.drive != start.drive:
        return str(path)
    if is_remote(path):
        return posixpath.relpath(f"/{bucket_of(path)[1]}", f"/{bucket_of(start)[1]}")
    return Path(os.path.relpath(path, start)).as_posix()


def resolve_location(relative: str, start: Path) -> Path:
    """The inverse of ``relative_location``."""
    if is_remote(relative) or Path(relative).is_absolute():
        return locate(relative)
    if is_remote(start):
        key = posixpath.normpath(f"/{bucket_of(start)[1].partition('/')[2]}/{relative}")
        return locate(f"{_SCHEME}{start.drive}{key}")
    return Path(os.path.realpath(start / relative))
