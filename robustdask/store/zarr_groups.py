"""Zarr groups at a place. Their arrays take the writer's fences to the workers, and no credentials."""

import asyncio
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.buffer import Buffer
from zarr.storage import FsspecStore, LocalStore

from robustdask.errors import StoreError
from robustdask.store import disk, locks
from robustdask.store.places import bucket_of, current_folder, erase, is_remote, locate


class _Folder(LocalStore):
    fences: tuple[locks.Fence, ...] = ()
    durable = False

    async def set(self, key: str, value: Buffer) -> None:
        """Zarr's own write is atomic, but syncs nothing."""
        self._check_writable()
        disk.write(self.root / key, value.to_bytes(), durable=self.durable)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        """Zarr asks this for every group above a new array. There is one writer, so no race is to be won."""
        if not (self.root / key).exists():
            await self.set(key, value)


class _Prefix(FsspecStore):
    fences: tuple[locks.Fence, ...] = ()

    @property
    def root(self) -> str:
        return f"s3://{self.path}"

    async def delete_dir(self, prefix: str) -> None:
        """Zarr does this before it creates any array, and fsspec needs three requests to find nothing."""
        self._check_writable()
        await asyncio.to_thread(erase, locate(f"{self.root}/{prefix}"))

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled file system holds the keys in fsspec's configuration. Each process has its own.
        return _store, (self.root, self.read_only, self.fences)


@cache
def _for_zarr(system: Any) -> Any:
    """A session opened on Zarr's own event loop would never be closed, and would say so at exit."""
    return AsyncFileSystemWrapper(system, asynchronous=True)


def _store(
    place: str, read_only: bool, fences: tuple[locks.Fence, ...], durable: bool = False
) -> _Folder | _Prefix:
    store: _Folder | _Prefix
    if is_remote(place):
        system, key = bucket_of(locate(place))
        store = _Prefix(_for_zarr(system), read_only=read_only, path=key)
    else:
        store = _Folder(place, read_only=read_only)
        store.durable = durable
    store.fences = fences
    return store


def foreign_store(url: str) -> FsspecStore:
    """A store for reading a group that another program wrote to object storage."""
    store = _store(url, True, ())
    assert isinstance(store, _Prefix)
    return store


def open_group(path: Path, mode: Literal["r", "r+"] = "r", *, durable: bool = False) -> zarr.Group:
    """Open a group. To write, the caller holds its lock.

    Each write to a ``durable`` group is synced at once, as it must be where it replaces committed data.
    """
    place, fences = (current_folder(path), ()) if mode == "r" else (path, locks.fences_of(path))
    try:
        store = _store(str(place), mode == "r", fences, durable)
        return zarr.open_group(store, mode=mode, zarr_format=3, use_consolidated=False)
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        raise StoreError(f"{path} is missing or damaged: it is not a Zarr group.") from None


def create_group(path: Path) -> zarr.Group:
    """Create a group where there is none. The caller holds its lock."""
    return zarr.create_group(_store(str(path), False, locks.fences_of(path)))


def subgroup(group: zarr.Group, name: str) -> zarr.Group:
    """A group inside another, which must be there."""
    with suppress(KeyError, TypeError, ValueError):
        if isinstance(member := group[name], zarr.Group):
            return member
    raise StoreError(f"{getattr(group.store, 'root', 'The run')} is damaged: {name} is missing.")


def fenced(node: zarr.Array | zarr.Group) -> AbstractContextManager[None]:
    """Enclose a write to ``node``, which fails if the lock under which it was opened has been given up."""
    return locks.fenced_by(getattr(node.store, "fences", ()))
