"""Creating, replacing and removing a stored thing, so that a kill leaves the old one or the new.

A folder that exists is never renamed or deleted as a whole: it may be someone's working folder or a mount
point, and may hold the user's own files. Its replacement is written inside it, in ``NEXT``, and a mark there
commits it. Readers then follow ``places.current_folder`` while the new files are put in place.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import platformdirs

from robustdask.errors import StoreError
from robustdask.store import disk, folder, header_json, locks
from robustdask.store.folder import HEADER_FILE, UNFINISHED
from robustdask.store.headers import KINDS
from robustdask.store.places import NEXT, READY, current_folder, erase, hidden_sibling, is_remote

# The names that Zarr and this package give to files: metadata, chunks, drafts and marks.
_OUR_FILE = re.compile(
    r"(.*/)?(zarr\.json|c([./]\d+)*|[^/]*[0-9a-f]{32}\.partial|\.ready|\.unfinished|[a-z]+-[0-9a-f]{16}\.parquet)"
)


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A scratch folder next to an output, where its writers can see it. A killed run's is cleared first.

    For an output in object storage it is in the user's cache folder, which only this machine sees.
    """
    shared = not is_remote(path)
    if not shared:
        name = hashlib.sha256(str(path).encode()).hexdigest()[:16]
        path = platformdirs.user_cache_path("robustdask") / name
    scratch = hidden_sibling(path, "scratch")
    with locks.locked(scratch, workers=shared):
        erase(scratch)
        try:
            yield scratch
        finally:
            _try_to_erase(scratch)


def _try_to_erase(draft: Path) -> None:
    """Delete a draft if possible. The storage may be what failed, and the next writer clears up too."""
    with suppress(Exception):
        erase(draft)


def discard(path: Path) -> None:
    """Delete our files in a folder of ours, and the folders that this empties. The user's files stay.

    The header goes first, so that what a kill leaves never passes for the whole.
    """
    names = {name for name in disk.files_under(path) if _OUR_FILE.fullmatch(name)}
    with locks.fenced_by(locks.fences_of(path) if names and is_remote(path) else ()):
        disk.delete(path, names & {HEADER_FILE})
        disk.delete(path, names - {HEADER_FILE})
    if is_remote(path):
        return
    for root, _, _ in os.walk(path, topdown=False):
        with suppress(OSError):
            Path(root).rmdir()


def members_of(path: Path, patterns: Iterable[str]) -> list[Path]:
    """The entries of ``path`` with one of these names. A * stands for an id that this package made up."""
    forms = [re.compile(pattern.replace("*", "[0-9a-f]{16}")) for pattern in patterns]
    try:
        entries = list(path.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [entry for entry in entries if any(form.fullmatch(entry.name) for form in forms)]


def remove(path: Path, kind: str) -> None:
    """Delete a stored thing, so that a kill never leaves a part of it that passes for the whole."""
    if not path.exists() or (folder.header_bytes(path) is not None and folder.kind_at(path) != kind):
        return
    finish_replacement(path)
    folder.write_fields(path, header_json.unfinished_header(kind))
    for member in (*members_of(path, KINDS[kind].members), path / NEXT):
        discard(member)
    disk.delete(path, [HEADER_FILE])
    with suppress(OSError):  # The user's own files keep it.
        path.rmdir()


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """A draft folder that takes the place of ``path`` if the block ends well, and vanishes if not."""
    if is_remote(path) and folder.is_vacant(path):
        with _create_in_bucket(path):
            yield path
    elif not path.exists():
        with _create_on_disk(path) as draft:
            yield draft
    else:
        with draft_inside(path) as draft:
            yield draft
        mark_ready(path)
        finish_replacement(path)


@contextmanager
def draft_inside(path: Path) -> Iterator[Path]:
    """A folder for the replacement of ``path``. Readers take no notice of it until ``mark_ready``."""
    finish_replacement(path)
    draft = path / NEXT
    erase(draft)
    try:
        yield draft
    except BaseException:
        _try_to_erase(draft)
        raise
    disk.sync_tree(draft)


def mark_ready(path: Path) -> None:
    """Commit what ``drafted`` wrote."""
    with locks.fenced_by(locks.fences_of(path)):
        disk.write(path / NEXT / READY, b"")


def finish_replacement(path: Path) -> None:
    """Put a committed replacement in place, if there is one. Every writer does this first."""
    draft = current_folder(path)
    if draft == path:
        return
    names = set(disk.files_under(draft)) - {READY, HEADER_FILE}
    stored = folder.peek(draft)
    for member in members_of(path, KINDS[stored["kind"]].members if stored else ()):
        discard(member)
    with locks.fenced_by(locks.fences_of(path)):
        disk.link_or_copy(draft, path, names)
        for top in {name.partition("/")[0] for name in names}:
            disk.sync_tree(path / top)
        if stored:
            disk.write(path / HEADER_FILE, (draft / HEADER_FILE).read_bytes())
        disk.delete(draft, [READY])
    if not is_remote(path):
        disk.sync(draft)  # Were the mark to come back after a power cut, it would point at nothing.
    erase(draft)


@contextmanager
def _create_on_disk(path: Path) -> Iterator[Path]:
    draft = hidden_sibling(path, "partial")
    erase(draft)
    try:
        yield draft
        disk.sync_tree(draft)
        disk.retry_while_in_use(partial(draft.rename, path))
        disk.sync(path.parent)
    finally:
        _try_to_erase(draft)


@contextmanager
def _create_in_bucket(path: Path) -> Iterator[None]:
    """With no rename to be had, a new thing is written in place, and its header commits it."""
    mark = path / UNFINISHED
    _leave_only_the_mark(path)
    try:
        yield
    except BaseException:
        with suppress(Exception):
            _leave_only_the_mark(path)
            mark.unlink()
        raise
    mark.unlink()


def _leave_only_the_mark(path: Path) -> None:
    """Leave only the mark under a prefix that holds no finished thing. The header goes first.

    Only the folders that a thing has are cleared. Another store may have been put beside them since.
    """
    with locks.fenced_by(locks.fences_of(path)):
        disk.write(path / UNFINISHED, b"")
        disk.delete(path, [HEADER_FILE])
    for member in members_of(path, (name for header in KINDS.values() for name in header.members)):
        if not _has_own_header(member):
            discard(member)


def _has_own_header(path: Path) -> bool:
    try:
        return folder.peek(path) is not None
    except StoreError:
        return True
