"""Writing files so that a kill or a power cut leaves the old content or the new.

A rename is atomic but not durable. So the data is synced, then renamed, and then its folder is synced.
Object storage needs none of this: an object is durable, and whole, once its request has returned.
"""

import errno
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from robustdask.store.outages import Result, pauses
from robustdask.store.places import bucket_of, is_remote

# Syncs that wait together share one commit of the file system's journal.
_SYNCING_THREADS = 16
# Windows refuses to rename or delete a file while a reader, a virus scanner or an indexer has it open.
_SHARING_SECONDS = 10.0 if sys.platform == "win32" else 0.0


def write(file: Path, *parts: bytes | memoryview, durable: bool = True) -> None:
    """Replace a file in one step. If it is not ``durable``, a ``sync_tree`` must follow before a commit."""
    if is_remote(file):
        system, key = bucket_of(file)
        system.pipe_file(key, b"".join(parts))
        return
    folder = file.parent
    make_folder(folder, durable=durable)
    draft = draft_beside(file)
    try:
        with draft.open("xb") as stream:
            stream.writelines(parts)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        retry_while_in_use(partial(os.replace, draft, file))
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if durable:
        sync(folder)


def retry_while_in_use(action: Callable[[], Result]) -> Result:
    """Do something to a local file, waiting on Windows for other processes to close it."""
    waits = pauses(_SHARING_SECONDS)
    while True:
        try:
            return action()
        except PermissionError:
            if (pause := next(waits, None)) is None:
                raise
            time.sleep(pause)


def delete(folder: Path, names: Iterable[str]) -> None:
    """Delete these files of ``folder``, in no certain order, and raise if one stays."""
    if is_remote(folder):
        system, key = bucket_of(folder)
        system.rm([f"{key}/{name}" for name in names])
        return
    for name in names:
        retry_while_in_use(partial((folder / name).unlink, missing_ok=True))


def draft_beside(file: Path) -> Path:
    """A name that no other writer has. It is not made from the file's, which may be as long as names get."""
    return file.with_name(f".{uuid.uuid4().hex}.partial")


def make_folder(folder: Path, *, durable: bool = True) -> None:
    """Create a local folder and any that are missing above it."""
    if not folder.is_dir():
        make_folder(folder.parent, durable=durable)
        folder.mkdir(exist_ok=True)
        if durable:
            sync(folder.parent)


def sync(path: Path | str) -> None:
    """Wait until a local file, or a folder's list of names, is on the disk."""
    if sys.platform == "win32" and Path(path).is_dir():
        return  # Windows cannot open a folder.
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems sync no folders.
            raise
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    """Make a folder durable, with everything in it and its own name."""
    if is_remote(folder):
        return
    # Here and below names stay text: with thousands of files, making a Path of each shows in the time.
    paths = [f"{root}/{name}" for root, _, files in os.walk(folder) for name in (*files, "")]
    paths.append(str(folder.parent))
    shares = [paths[first::_SYNCING_THREADS] for first in range(min(_SYNCING_THREADS, len(paths)))]
    with ThreadPoolExecutor(_SYNCING_THREADS) as pool:
        list(pool.map(lambda share: [*map(sync, share)], shares))


def files_under(folder: Path) -> list[str]:
    """The files at any depth, relative to ``folder`` and with forward slashes."""
    if is_remote(folder):
        system, key = bucket_of(folder)
        return [name for name in system.names_under(key) if name]
    start = len(str(folder)) + 1
    return [
        f"{root}/{name}"[start:].replace(os.sep, "/") for root, _, files in os.walk(folder) for name in files
    ]


def link_or_copy(source: Path, target: Path, names: Iterable[str]) -> None:
    """Give ``target`` these files of ``source``. Stored files are never written into, so links will do."""
    if is_remote(source):
        if names := sorted(names):
            bucket_of(source)[0].copy(
                *([f"{bucket_of(folder)[1]}/{name}" for name in names] for folder in (source, target))
            )
        return
    names = list(names)
    for inside in sorted({name.rpartition("/")[0] for name in names}):
        (target / inside).mkdir(parents=True, exist_ok=True)
    delete(target, names)
    for name in names:
        try:
            os.link(f"{source}/{name}", f"{target}/{name}")
        except OSError:
            shutil.copyfile(source / name, target / name)
