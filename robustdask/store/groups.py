"""Zarr groups at a place. Their arrays take the writer's fences to the workers, and no credentials."""

from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, Literal

import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.storage import FsspecStore, LocalStore

from robustdask.store import locks
from robustdask.store.places import bucket_of, is_remote, locate


class _Folder(LocalStore):
    fences: tuple[locks.Fence, ...] = ()


class _Prefix(FsspecStore):
    fences: tuple[locks.Fence, ...] = ()

    @property
    def root(self) -> str:
        return f"s3://{self.path}"

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled file system holds the keys in fsspec's configuration. Each process has its own.
        return _store, (self.root, self.read_only, self.fences)


@cache
def _for_zarr(system: Any) -> Any:
    """A session opened on Zarr's own event loop would never be closed, and would say so at exit."""
    return AsyncFileSystemWrapper(system, asynchronous=True)


def _store(place: str, read_only: bool, fences: tuple[locks.Fence, ...]) -> _Folder | _Prefix:
    store: _Folder | _Prefix
    if is_remote(place):
        system, key = bucket_of(locate(place))
        store = _Prefix(_for_zarr(system), read_only=read_only, path=key)
    else:
        store = _Folder(place, read_only=read_only)
    store.fences = fences
    return store


def open_group(path: Path, mode: Literal["r", "r+"] = "r") -> zarr.Group:
    """Open a group. To write, the caller holds its lock."""
    store = _store(str(path), mode == "r", () if mode == "r" else locks.fences_of(path))
    return zarr.open_group(store, mode=mode, zarr_format=3, use_consolidated=False)


def create_group(path: Path) -> zarr.Group:
    """Create a group where there is none. The caller holds its lock."""
    return zarr.create_group(_store(str(path), False, locks.fences_of(path)))


def fenced(node: zarr.Array | zarr.Group) -> AbstractContextManager[None]:
    """Enclose a write to ``node``, which fails if the lock under which it was opened has been given up."""
    return locks.within(getattr(node.store, "fences", ()))
