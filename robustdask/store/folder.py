"""A stored thing as a whole: its header, and whether it may be read or replaced."""

import json
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from robustdask import execution
from robustdask.errors import InputError, OutputExistsError, StoreError
from robustdask.store import disk, header_json, locks
from robustdask.store.header_json import Fields, SomeHeader
from robustdask.store.headers import KINDS
from robustdask.store.locks import locked as locked
from robustdask.store.places import NEXT, current_folder, is_remote, refuse_url_as_path
from robustdask.store.places import PathLike as PathLike
from robustdask.store.places import locate as locate

HEADER_FILE = "zarr.json"
_HEADER_KEY = "robustdask"
# Object storage cannot rename. This object marks a prefix as ours while it is being filled or emptied.
UNFINISHED = ".unfinished"
_EXISTS = "already exists. Choose another path, or replace it with --overwrite (overwrite=True)."
# A header grows by under 100 bytes with each update, so this allows for centuries.
_MOST_HEADER_BYTES = 2**26


def local_path(path: PathLike) -> Path:
    """The absolute path of something that object storage cannot hold."""
    if is_remote(path):
        raise InputError("This output must be on a local or shared file system, not at a URL.")
    return locate(path)


def header_bytes(path: Path) -> bytes | None:
    """The file that holds the header of the thing at ``path``, or None if there is no such file."""
    file = current_folder(path) / HEADER_FILE
    try:
        if is_remote(file):
            return file.read_bytes()
        if file.stat().st_size > _MOST_HEADER_BYTES:
            raise header_json.damage_error(path, f"{HEADER_FILE} has over {_MOST_HEADER_BYTES:,} bytes")
        return disk.retry_while_in_use(file.read_bytes)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _attributes(path: Path) -> Fields:
    content = header_bytes(path)
    try:
        metadata = json.loads(content or b"{}")
    except (ValueError, RecursionError):
        raise header_json.damage_error(path, f"{HEADER_FILE} is not valid JSON") from None
    attributes = metadata.get("attributes") if isinstance(metadata, dict) else None
    if content == b"":
        raise header_json.damage_error(path, f"{HEADER_FILE} is empty")
    return attributes if isinstance(attributes, dict) else {}


def peek(path: Path) -> Fields | None:
    """The header at ``path`` as it is stored, of a known kind but unchecked. None if there is none."""
    attributes = _attributes(path)
    if _HEADER_KEY not in attributes:
        return None
    stored = attributes[_HEADER_KEY]
    if not isinstance(stored, dict) or not isinstance(stored.get("kind"), str) or stored["kind"] not in KINDS:
        raise header_json.damage_error(path, "its header does not say what it is")
    return stored


def kind_at(path: Path) -> str | None:
    """What robustdask stored at ``path``. If the header is damaged, the folders in it tell."""
    with suppress(StoreError):
        stored = peek(path)
        if stored is None:
            return None
        if header_json.is_intact(stored):
            return stored["kind"]
    names = [entry.name for entry in path.iterdir()]
    for kind, header in KINDS.items():
        if any(fnmatchcase(name, member) for name in names for member in header.identifying_members):
            return kind
    return None


def is_vacant(path: Path) -> bool:
    """Whether nothing is at ``path``, or only the remains of a first write that was stopped."""
    if not path.exists():
        return True
    if path.is_dir() and all(_is_draft(entry) for entry in path.iterdir()):
        return current_folder(path) == path
    return is_remote(path) and (path / UNFINISHED).is_file() and header_bytes(path) is None


def _is_draft(entry: Path) -> bool:
    return entry.name == NEXT or fnmatchcase(entry.name, ".*.partial")


def check_shared(path: Path, revision: str) -> None:
    """Refuse a cluster whose workers find no store at ``path``, or another copy of it."""
    execution.check_workers(partial(has_had_revision, str(path), revision), path)


def has_had_revision(place: str, revision: str) -> bool:
    """Whether a store is at ``revision`` or came from it. Tasks ask this often, so nothing is parsed."""
    path = locate(place) if is_remote(place) else Path(place)
    return f'"{revision}"'.encode() in (header_bytes(path) or b"")


def read_header(path: Path, wanted: type[SomeHeader]) -> SomeHeader:
    """The checked header of a finished thing of one kind, migrated to the present format."""
    stored = peek(path)
    if stored is None:
        if not path.exists():
            raise StoreError(f"There is no {wanted.title} at {path}: the path does not exist.")
        if is_remote(path) and is_vacant(path):
            raise StoreError(f"{path} is unfinished. Repeat the command that was writing it.")
        raise StoreError(f"{path} is not a robustdask {wanted.title}.")
    if stored["kind"] != wanted.kind and header_json.is_intact(stored):
        raise StoreError(f"{path} is a {KINDS[stored['kind']].title}, not a {wanted.title}.")
    return header_json.decode(stored, wanted, path)


def write_header(path: Path, header: SomeHeader) -> SomeHeader:
    """Replace the header in one atomic, durable write. This is how every change is committed."""
    write_fields(path, header_json.encode(header))
    return header


def write_fields(path: Path, stored: Fields) -> None:
    """``write_header`` for a header that is encoded already. Other attributes of the group stay."""
    attributes: dict[str, Any] = {}
    with suppress(StoreError):
        attributes = _attributes(path)
    group = {"attributes": attributes | {_HEADER_KEY: stored}, "zarr_format": 3, "node_type": "group"}
    with locks.fenced_by(locks.fences_of(path)):
        disk.write(path / HEADER_FILE, json.dumps(group, indent=1).encode())


def check_replaceable(path: Path, kind: str, *, overwrite: bool, hint: str = "") -> None:
    """Refuse a path in use, unless it holds the same kind of thing and the user asked to replace it."""
    if is_vacant(path):
        return
    if kind_at(path) != kind:
        raise OutputExistsError(
            f"{path} already exists and is not a {KINDS[kind].title}. Choose another path."
        )
    if not overwrite:
        raise OutputExistsError(f"{path} {_EXISTS}{hint}")


def check_file(path: Path, *, overwrite: bool) -> None:
    """Refuse a file name in use, unless the user asked to replace the file."""
    refuse_url_as_path(path)
    if path.is_dir():
        raise OutputExistsError(f"{path} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise OutputExistsError(f"{path} {_EXISTS}")
