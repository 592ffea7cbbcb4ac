"""A stored thing as a whole: its header, and whether it may be read or replaced."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from robustdask import execution
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.store import groups
from robustdask.store.locks import locked as locked
from robustdask.store.places import PathLike as PathLike
from robustdask.store.places import is_remote, refuse_url_as_path
from robustdask.store.places import locate as locate
from robustdask.store.schema import FORMAT_VERSIONS

Header = dict[str, Any]

_HEADER_KEY = "robustdask"
# Object storage cannot rename. This object marks a prefix as ours while it is being filled or emptied.
UNFINISHED = ".unfinished"
_EXISTS = "already exists. Choose another path, or replace it with --overwrite (overwrite=True)."
_NAMES = {
    "balances": "balance store",
    "run": "run",
    "scatter": "scatter store",
    "model": "model",
    "clusters": "clustering",
}


def local_path(path: PathLike) -> Path:
    """The absolute path of something that object storage cannot hold."""
    if is_remote(path):
        raise InputError("This output must be on a local or shared file system, not at a URL.")
    return locate(path)


def peek(path: Path) -> Header | None:
    """The header of whatever robustdask stored at ``path``, or None if it stored nothing there."""
    try:
        header = json.loads((path / "zarr.json").read_bytes())["attributes"][_HEADER_KEY]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        return None
    except ValueError:
        raise StoreError(f"{path / 'zarr.json'} is damaged: it is not valid JSON.") from None
    return header if isinstance(header, dict) and header.get("kind") in _NAMES else None


def is_vacant(path: Path) -> bool:
    """Whether nothing is at ``path``, or only the remains of a write to object storage that was stopped."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return True
    return is_remote(path) and (path / UNFINISHED).exists() and peek(path) is None


def check_shared(path: Path, header: Header) -> None:
    """Refuse a cluster whose workers find nothing at ``path``, or another copy of it."""
    execution.check_workers(partial(_has_revision, str(path), header["revision"]), path)


def _has_revision(place: str, revision: str) -> bool:
    header = peek(locate(place)) or {}
    # An update may have come between the client's look and this one.
    return revision in [one.get("revision") for one in (header, *header.get("history", ()))]


def read_header(path: Path, kind: str) -> Header:
    """The header of a finished thing of one kind, in a format that this release reads."""
    name = _NAMES[kind]
    header = peek(path)
    if header is None:
        if not path.exists():
            raise StoreError(f"There is no {name} at {path}: the path does not exist.")
        if is_remote(path) and is_vacant(path):
            raise StoreError(f"{path} is unfinished. Repeat the command that was writing it.")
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
    with groups.fenced(group):
        group.attrs[_HEADER_KEY] = header
    return header


def check_replaceable(path: Path, kind: str, *, overwrite: bool, hint: str = "") -> None:
    """Refuse a path in use, unless it holds the same kind of thing and the user asked to replace it."""
    if is_vacant(path):
        return
    header = peek(path)
    if header is None or header["kind"] != kind:
        raise OutputExistsError(f"{path} already exists and is not a {_NAMES[kind]}. Choose another path.")
    if not overwrite:
        raise OutputExistsError(f"{path} {_EXISTS}{hint}")


def check_file(path: Path, *, overwrite: bool) -> None:
    """Refuse a file name in use, unless the user asked to replace the file."""
    refuse_url_as_path(path)
    if path.is_dir():
        raise OutputExistsError(f"{path} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise OutputExistsError(f"{path} {_EXISTS}")
