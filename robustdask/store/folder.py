"""A stored thing as a whole: its header, its lock, and creating or replacing it without loss."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zarr
from filelock import FileLock, Timeout

from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.store.schema import FORMAT_VERSIONS

PathLike = str | os.PathLike[str]
Header = dict[str, Any]

_HEADER_KEY = "robustdask"
_EXISTS = "already exists. Choose another path, or replace it with --overwrite (overwrite=True)."
_NAMES = {"balances": "balance store", "run": "run", "scatter": "scatter store", "model": "model"}


def local_path(path: PathLike) -> Path:
    """The absolute path of a store, so that workers with another working folder find it."""
    if "://" in os.fspath(path):
        raise InputError("Stores and runs must be on a local or shared file system, not at a URL.")
    return Path(path).expanduser().resolve()


def peek(path: Path) -> Header | None:
    """The header of whatever robustdask stored at ``path``, or None if it stored nothing there."""
    try:
        header = json.loads((path / "zarr.json").read_bytes())["attributes"][_HEADER_KEY]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        return None
    except ValueError:
        raise StoreError(f"{path / 'zarr.json'} is damaged: it is not valid JSON.") from None
    return header if isinstance(header, dict) and header.get("kind") in _NAMES else None


def read_header(path: Path, kind: str) -> Header:
    """The header of a finished thing of one kind, in a format that this release reads."""
    name = _NAMES[kind]
    if not path.exists():
        raise StoreError(f"There is no {name} at {path}: the path does not exist.")
    header = peek(path)
    if header is None:
        raise StoreError(f"{path} is not a robustdask {name}.")
    if header["kind"] != kind:
        raise StoreError(f"{path} is a {_NAMES[header['kind']]}, not a {name}.")
    if header.get("format_version") != FORMAT_VERSIONS[kind]:
        raise StoreError(
            f"{path} has format version {header.get('format_version')}, and this release reads version "
            f"{FORMAT_VERSIONS[kind]}. Upgrade robustdask."
        )
    if not header.get("complete"):
        raise StoreError(f"{path} is unfinished. Repeat the command that was writing it.")
    return header


def write_header(group: zarr.Group, kind: str, *, complete: bool, **fields: Any) -> Header:
    """Replace a group's header in one atomic write. This is how every change is committed."""
    header = {**fields, "kind": kind, "format_version": FORMAT_VERSIONS[kind], "complete": complete}
    group.attrs[_HEADER_KEY] = header
    return header


def check_replaceable(path: Path, kind: str, *, overwrite: bool, hint: str = "") -> None:
    """Refuse a path in use, unless it holds the same kind of thing and the user asked to replace it."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    header = peek(path)
    if header is None or header["kind"] != kind:
        raise OutputExistsError(f"{path} already exists and is not a {_NAMES[kind]}. Choose another path.")
    if not overwrite:
        raise OutputExistsError(f"{path} {_EXISTS}{hint}")


def check_file(path: Path, *, overwrite: bool) -> None:
    """Refuse a file name in use, unless the user asked to replace the file."""
    if path.is_dir():
        raise OutputExistsError(f"{path} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise OutputExistsError(f"{path} {_EXISTS}")


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the one writer of ``path``. The system releases the lock if the process dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(_sibling(path, "lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise StoreError(f"Another process is writing {path}. Wait for it to end.") from None
    try:
        yield
    finally:
        lock.release()


def remove(path: Path) -> None:
    """Delete a stored thing. It is renamed first, so that a kill never leaves part of it in place."""
    trash = _sibling(path, "old")
    shutil.rmtree(trash, ignore_errors=True)
    if path.exists():
        path.rename(trash)
        shutil.rmtree(trash)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A draft folder that takes the place of ``path`` if the block ends well, and vanishes if not."""
    draft, old = _sibling(path, "partial"), _sibling(path, "old")
    for leftover in (draft, old):
        shutil.rmtree(leftover, ignore_errors=True)
    try:
        yield draft
        if path.exists():
            path.rename(old)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)
