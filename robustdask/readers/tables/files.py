"""From paths, globs, folders and URLs to streams of plain bytes."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.readers.limits import EXPANSION_ALLOWANCE, MAX_EXPANSION

_DATA_SUFFIX = r"\.(?:csv|tsv|tab|psv|txt|dat|parquet|parq|pq|xlsx|xlsm|xls|ods)"
_PACKED_SUFFIX = r"\.(?:gz|bz2|xz|zst|zstd|lz4|zip)"
_SUFFIXES = re.compile(rf"(?:{_DATA_SUFFIX}(?:{_PACKED_SUFFIX})?|{_PACKED_SUFFIX})$", re.IGNORECASE)
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
    b"\x04\x22\x4d\x18": partial(pa.CompressedInputStream, compression="lz4"),
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """One file, or one member of a zip archive.

    ``name`` is for messages. ``address`` tells files apart, and may hold a secret.
    """

    name: str
    address: str = field(repr=False)
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    @property
    def stem(self) -> str:
        """The name without its folder and its suffixes."""
        base = PurePosixPath(self.name.replace(os.sep, "/")).name
        return _SUFFIXES.sub("", base) or base

    def damaged(self, error: Exception) -> InputError:
        """The error for a file that its format's library cannot read."""
        return InputError(f"{self.name} is damaged or cut short: {error}")

    def magic(self) -> bytes:
        """The first bytes, which tell the format better than the suffix does."""
        with self.open() as stream:
            return stream.read(8)

    @contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        """The content, decompressed if it is compressed."""
        magic = self.magic()
        with self.open() as stream:
            for start, unpack in _UNPACKERS.items():
                if magic.startswith(start):
                    yield io.BufferedReader(_Unpacking(unpack(stream), stream, self))
                    return
            yield stream


class _Unpacking(io.RawIOBase):
    def __init__(self, stream: Any, packed: IO[bytes], file: File) -> None:
        self.stream, self.packed, self.file, self.expanded = stream, packed, file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = int(self.stream.readinto(buffer))
        except _DAMAGE as error:
            raise self.file.damaged(error) from None
        self.expanded += count
        # Measured on the part read so far, so that the refusal does not wait for a large file's share.
        check_expansion(self.file.name, self.packed.tell(), self.expanded)
        return count


def check_expansion(name: str, size: int, expanded: int) -> None:
    """Refuse a compressed file that grows as no real export does."""
    if expanded > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * size):
        raise InputError(
            f"{name} expands to over {MAX_EXPANSION} times its size, which is the limit on expanded size. "
            "If it is a real export, unpack it or save it as CSV first."
        )


def find_files(source: str | os.PathLike[str]) -> tuple[list[File], list[str]]:
    """The files that a source names, in order, and the names of those in folders that are not data."""
    given = os.fspath(source)
    if not given:
        raise InputError("The path to read is empty.")
    try:
        found, passed_over = _find(given)
    except InputError:
        raise
    except (ImportError, ValueError) as error:
        raise InputError(f"{_shown(given)} cannot be opened: {error}") from None
    files = []
    for file in found:
        members, others = _members(file) if file.magic().startswith(b"PK\3\4") else ([file], [])
        files += members
        passed_over += others
    if not files:
        raise InputError(f"{_shown(given)} holds no CSV, TSV, Parquet or xlsx file.")
    return files, passed_over


def is_data(name: str) -> bool:
    """Whether a name has the suffix of a table or of a compressed file."""
    return bool(_SUFFIXES.search(name))


def _shown(url: str) -> str:
    """A URL without the password or the signature that it may carry."""
    return re.sub(r"(?<=://)[^/@]*@|\?\w+=.*", "", url) if "://" in url else url


def _find(given: str) -> tuple[list[File], list[str]]:
    local = "://" not in given
    if local:
        system, path = fsspec.filesystem("file"), Path(given).expanduser().absolute().as_posix()
    else:
        system, path = fsspec.core.url_to_fs(given)
    system.invalidate_cache()

    def shown(one: str) -> str:
        if not local:
            return _shown(system.unstrip_protocol(one))
        return one if Path(given).expanduser().is_absolute() else os.path.relpath(one)

    def file(one: str, name: str | None = None) -> File:
        address = os.path.realpath(one) if local else system.unstrip_protocol(one)
        return File(name or shown(one), address, system.size(one) or 0, partial(system.open, one, "rb"))

    if system.isfile(path):
        return [file(path, _shown(given))], []
    if local and Path(path).exists() and not Path(path).is_dir():
        raise InputError(
            f"{given} is a pipe or a device. The reader goes over its input twice: save it first."
        )
    roots = [path] if system.exists(path) else sorted(system.glob(path)) if glob.has_magic(path) else []
    if not roots:
        raise InputError(
            f"No file matches {_shown(given)}."
            if glob.has_magic(path)
            else f"{_shown(given)} does not exist."
        )
    files, passed_over = [], []
    for root in roots:
        if not system.isdir(root):
            files.append(file(root))
            continue
        inner = {one: one.removeprefix(root.rstrip("/")) for one in sorted(system.find(root))}
        stores = tuple(one.removesuffix("zarr.json") for one in inner if one.endswith("/zarr.json"))
        visible = [one for one, tail in inner.items() if not _hidden(tail) and not one.startswith(stores)]
        files += [file(one) for one in visible if is_data(one)]
        passed_over += [shown(one) for one in visible if not is_data(one)]
    return files, passed_over


def _hidden(path: str) -> bool:
    """Whether a path is the system's, Spark's or Excel's own, and no data."""
    return any(part.startswith((".", "~$", "__MACOSX", "_SUCCESS", "_temporary")) for part in path.split("/"))


def _members(file: File) -> tuple[list[File], list[str]]:
    """The data files in a zip archive. A workbook is a zip archive too, and stays whole."""
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    except _DAMAGE as error:
        raise file.damaged(error) from None
    check_expansion(file.name, file.size, sum(entry.file_size for entry in entries))
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return [file], []
    entries = [entry for entry in entries if not entry.is_dir() and not _hidden(entry.filename)]
    members = [
        File(
            f"{file.name}/{entry.filename}",
            f"{file.address}/{entry.filename}",
            entry.compress_size,
            partial(_open_member, file, entry.filename),
        )
        for entry in entries
    ]
    data = [member for member in members if len(members) == 1 or is_data(member.name)]
    return data, [member.name for member in members if member not in data]


@contextmanager
def _open_member(file: File, member: str) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open())))
        try:
            stream = stack.enter_context(archive.open(member))
        except (RuntimeError, *_DAMAGE) as error:
            raise InputError(f"{file.name} cannot be unpacked: {error}") from None
        try:
            yield stream
        except (zlib.error, zipfile.BadZipFile, EOFError) as error:
            raise file.damaged(error) from None
