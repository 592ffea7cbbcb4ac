"""Creating, replacing and removing a folder so that a kill leaves the old one or the new, never a part."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from robustdask.store import locks
from robustdask.store.folder import UNFINISHED, is_vacant
from robustdask.store.places import beside, bucket_of, erase, is_remote


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A scratch folder next to an output, where its writers can see it. A killed run's is cleared first.

    For an output in object storage it is in the user's cache folder, which only this machine sees.
    """
    shared = not is_remote(path)
    if not shared:
        name = hashlib.sha256(str(path).encode()).hexdigest()[:16]
        path = platformdirs.user_cache_path("robustdask") / name
    scratch = beside(path, "scratch")
    with locks.locked(scratch, workers=shared):
        erase(scratch)
        try:
            yield scratch
        finally:
            erase(scratch)


def remove(path: Path) -> None:
    """Delete a stored thing, so that a kill never leaves a part of it that passes for the whole."""
    if is_remote(path):
        if path.exists():
            _vacate(path)
            (path / UNFINISHED).unlink()
        return
    trash = beside(path, "old")
    erase(trash)
    if path.exists():
        path.rename(trash)
        erase(trash)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A draft folder that takes the place of ``path`` if the block ends well, and vanishes if not."""
    with _staged_in_bucket(path) if is_remote(path) else _staged_in_folder(path) as draft:
        yield draft


@contextmanager
def _staged_in_folder(path: Path) -> Iterator[Path]:
    draft, old = beside(path, "partial"), beside(path, "old")
    for leftover in (draft, old):
        erase(leftover)
    try:
        yield draft
        if path.exists():
            path.rename(old)
        draft.rename(path)
    finally:
        erase(draft)
    erase(old)


@contextmanager
def _staged_in_bucket(path: Path) -> Iterator[Path]:
    """A new thing is written in place. One that replaces another is copied over it once it is whole."""
    remove(beside(path, "partial"))
    draft = path if is_vacant(path) else beside(path, "partial")
    _vacate(draft)
    try:
        yield draft
    except BaseException:
        with suppress(Exception):  # The storage may be what failed, and the next writer clears up too.
            remove(draft)
        raise
    if draft != path:
        _vacate(path)
        system, source = bucket_of(draft)
        names = {key.removeprefix(f"{source}/") for key in system.find(source)} - {UNFINISHED}
        for batch in (sorted(names - {"zarr.json"}), ["zarr.json"]):  # The header commits, so it goes last.
            with locks.within(locks.fences_of(path)):
                if batch:
                    system.copy(*([f"{bucket_of(one)[1]}/{name}" for name in batch] for one in (draft, path)))
        remove(draft)
    (path / UNFINISHED).unlink()


def _vacate(path: Path) -> None:
    """Leave only the mark under a prefix. The header goes first."""
    system, key = bucket_of(path)
    with locks.within(locks.fences_of(path)):
        system.pipe_file(f"{key}/{UNFINISHED}", b"")
        system.rm_file(f"{key}/zarr.json")
        if objects := [one for one in system.find(key) if one != f"{key}/{UNFINISHED}"]:
            system.rm(objects)
