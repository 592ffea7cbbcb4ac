"""From paths, globs, folders and URLs to streams of plain bytes."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec
import pyarrow as pa

from robustdask.errors import InputError, StorageError
from robustdask.phrases import quoted
from robustdask.readers.limits import EXPANSION_ALLOWANCE, MAX_EXPANSION
from robustdask.readers.tables import byte_streams
from robustdask.store import outages, places

_TABLE_SUFFIX = r"\.(?:csv|tsv|tab|psv|txt|dat|parquet|parq|pq|xlsx|xlsm|xls|ods)"
_DATA_SUFFIX = (
    rf"(?:{_TABLE_SUFFIX}|\.(?:xlsb|feather|arrow|orc|json|jsonl|ndjson|sqlite3?|db|sas7bdat|xpt|nc|"
    r"xml|sta|mt940|940|bai2?|ofx|qfx|qif))"
)
_PACKED_SUFFIX = r"\.(?:gz|bz2|xz|zst|zstd|lz4|zip)"
_SUFFIXES = re.compile(rf"(?:{_DATA_SUFFIX}(?:{_PACKED_SUFFIX})?|{_PACKED_SUFFIX})$", re.IGNORECASE)
_TABLE_NAME = re.compile(
    rf"(?:{_TABLE_SUFFIX}(?:{_PACKED_SUFFIX})?|(?<!\.json){_PACKED_SUFFIX})$", re.IGNORECASE
)
# Hive and Hadoop give their parts no suffix.
_PART_NAME = re.compile(r"(?:^|/)(?:part-[-\w]+|\d{5,6}_\d+\w*)$")
_DATABASE_URL = re.compile(
    r"(?:\w+\+\w+|sqlite|postgres(?:ql)?|mysql|mariadb|mssql|oracle|duckdb|snowflake|redshift|trino|bigquery|"
    r"db2|hana|teradatasql|clickhouse|cockroachdb)://"
)
_START_BYTES = 2**13
DELTA_LOG = "_delta_log"
_OTHER_TABLES = {"Hudi": r"/\.hoodie/", "Iceberg": r"/metadata/[^/]*\.metadata\.json$"}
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

    ``name`` is for messages. ``address`` tells files apart, and may hold a secret. ``is_named`` says that
    the user asked for this very file, or that its name is that of a table. A Delta Lake table counts as
    one file, which cannot be opened as a stream.
    """

    name: str
    address: str = field(repr=False)
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    is_named: bool = True
    is_delta: bool = False

    @property
    def stem(self) -> str:
        """The name without its folder and its suffixes."""
        base = PurePosixPath(self.name.replace(os.sep, "/")).name
        return _SUFFIXES.sub("", base) or base

    def damaged(self, error: Exception) -> InputError | StorageError:
        """The error for a file that its format's library cannot read, unless the storage was at fault."""
        if isinstance(error, StorageError):
            return error
        return InputError(f"{self.name} is damaged or cut short: {error}")

    def magic(self) -> bytes:
        """The first bytes, which tell the format better than the suffix does."""
        return self._magic

    @cached_property
    def _magic(self) -> bytes:
        with self.open() as stream:
            return stream.read(8)

    def start(self) -> bytes:
        """The first few thousand bytes of the content."""
        with self.unpacked() as stream:
            return stream.read(_START_BYTES)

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


def find_files(source: str | os.PathLike[str]) -> list[File]:
    """The files that a source names, and all that are visible in its folders and archives, in order."""
    given = os.fspath(source)
    if not given:
        raise InputError("The path to read is empty.")
    try:
        found = _find(given)
    except InputError:
        raise
    except (ImportError, ValueError) as error:
        raise InputError(f"{shown(given)} cannot be opened: {error}") from None
    files = []
    for file in found:
        is_archive = file.is_named and not file.is_delta and file.magic().startswith(b"PK\3\4")
        files += _members(file) if is_archive else [file]
    return files


def is_database(source: Any) -> bool:
    """Whether a source is the URL of a SQL database."""
    return isinstance(source, str) and bool(_DATABASE_URL.match(source))


def is_data(name: str) -> bool:
    """Whether a name has the suffix of a table or of a compressed file."""
    return bool(_SUFFIXES.search(name))


def shown(url: str) -> str:
    """A URL without the password or the signature that it may carry."""
    return re.sub(r"(?<=://)(?:[^/:@]*:(?!\d+/).*@|[^/@]*@)|\?\w+=.*", "", url) if "://" in url else url


def local_path(given: str) -> str:
    """A path made absolute, with its links left as they are."""
    return places.named(given).absolute().as_posix()


def _unreadable(name: str, error: OSError) -> InputError | StorageError:
    if error.errno in byte_streams.DEVICE_FAILURES:
        return StorageError(f"{name} cannot be read: {error.strerror}.")
    if isinstance(error, FileNotFoundError):
        return InputError(f"{name} does not exist.")
    return InputError(f"{quoted(name, 300)} cannot be read: {error.strerror or error}.")


def _open_local(path: str, name: str) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise _unreadable(name, error) from None


def _local_file(path: str, name: str, is_named: bool) -> File:
    try:
        status = Path(path).stat()
    except OSError as error:
        raise _unreadable(name, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{name} is a pipe or a device. The reader goes over its input twice: save it first."
        )
    opener = partial(byte_streams.local, partial(_open_local, path, name), name)
    return File(name, os.path.realpath(path), status.st_size, opener, is_named)


def _local_listing(folder: str) -> list[str]:
    """Every entry below a folder that is no folder. One that cannot be listed is an error, not a gap."""

    def refuse(error: OSError) -> None:
        raise _unreadable(error.filename, error)

    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        found += [Path(parent, name).as_posix() for name in (*names, *links)]
    return found


def _system_of(url: str) -> tuple[Any, str]:
    """The file system of a URL, and its path there."""
    if re.match("s3a?://", url) and "::" not in url:
        system = places.buckets().Buckets(**({"version_aware": True} if "?versionId=" in url else {}))
        return system, url.partition("://")[2].rstrip("/")
    return outages.patiently(partial(fsspec.core.url_to_fs, url), shown(url))


def _details(system: Any, path: str, name: str) -> dict[str, Any]:
    """The type and size of what is at a remote path, if anything. fsspec's ``isfile`` hides an outage."""
    try:
        return outages.patiently(partial(system.info, path), name)
    except FileNotFoundError:
        return {}


def _find(given: str) -> list[File]:
    local = "://" not in given
    system, path = (fsspec.filesystem("file"), local_path(given)) if local else _system_of(given)
    system.invalidate_cache()

    def name_of(one: str) -> str:
        if not local:
            return shown(system.unstrip_protocol(one))
        return one if given.startswith("~") or Path(given).is_absolute() else os.path.relpath(one)

    def file(one: str, name: str, is_named: bool = True) -> File:
        if local:
            return _local_file(one, name, is_named)
        opener = partial(byte_streams.remote, partial(system.open, one, "rb"), name)
        size = (details if one == path else _details(system, one, name)).get("size")
        return File(name, system.unstrip_protocol(one), size or 0, opener, is_named)

    def delta(one: str) -> File:
        address = os.path.realpath(one) if local else system.unstrip_protocol(one)
        return File(name_of(one), address, 0, io.BytesIO, is_delta=True)

    def in_folder(root: str) -> Iterator[File]:
        inner = sorted(_local_listing(root) if local else system.find(root))
        _check_no_other_table(inner, root, name_of(root))
        tables = sorted({one.partition(f"/{DELTA_LOG}/")[0] for one in inner if f"/{DELTA_LOG}/" in one})
        yield from map(delta, tables)
        stores = [one.removesuffix("zarr.json") for one in inner if one.endswith("/zarr.json")]
        whole = (*stores, *(f"{table}/" for table in tables))
        for one in inner:
            if _hidden(one.removeprefix(root.rstrip("/"))) or one.startswith(whole):
                continue
            if _is_table(one) or not local or os.path.isfile(one):  # noqa: PTH113
                yield file(one, name_of(one), _is_table(one))
            else:  # A link to nowhere or to a folder has no content, so it is reported as passed over.
                yield File(name_of(one), one, 0, io.BytesIO, is_named=False)

    details = {} if local else _details(system, path, shown(given))
    exists = os.path.lexists(path) if local else bool(details)
    is_file = system.isfile(path) if local else details.get("type") == "file"
    if is_file or (local and not system.isdir(path) and (exists or not glob.has_magic(path))):
        return [file(path, shown(given))]
    roots = [path] if exists else sorted(system.glob(path)) if glob.has_magic(path) else []
    if not roots:
        raise InputError(
            f"No file matches {shown(given)}." if glob.has_magic(path) else f"{shown(given)} does not exist."
        )
    for parent in {parent for root in roots for parent in _table_folders(root)}:
        if system.isdir(f"{parent}/{DELTA_LOG}"):
            raise InputError(
                f"{shown(given)} lies inside the Delta Lake table {name_of(parent)}, whose files may hold "
                "deleted rows. Give the table's folder."
            )
    return [
        one
        for root in roots
        for one in (in_folder(root) if system.isdir(root) else [file(root, name_of(root))])
    ]


def _table_folders(path: str) -> Iterator[str]:
    """The folder that a part would belong to, if it were one of a partitioned table."""
    parent = PurePosixPath(path).parent
    while "=" in parent.name:
        parent = parent.parent
    if path.endswith(".parquet") or "=" in PurePosixPath(path).name:
        yield str(parent)


def _check_no_other_table(paths: list[str], root: str, name: str) -> None:
    for kind, pattern in _OTHER_TABLES.items():
        if any(re.search(pattern, path.removeprefix(root.rstrip("/"))) for path in paths):
            raise InputError(
                f"{name} holds an Apache {kind} table, whose files may hold deleted rows. Read it through "
                "its query engine's database URL, or export it as Parquet."
            )


def _is_table(name: str) -> bool:
    return bool(_TABLE_NAME.search(name) or _PART_NAME.search(name))


def _hidden(path: str) -> bool:
    """Whether a path is the system's, Spark's or Excel's own, and no data."""
    own = (
        ".",
        "~$",
        "__MACOSX",
        "_SUCCESS",
        "_temporary",
        "_metadata",
        "_common_metadata",
        "_spark_metadata",
    )
    return any(part.startswith((*own, "_started_", "_committed_")) for part in path.split("/"))


def _members(file: File) -> list[File]:
    """The files in a zip archive. A workbook is a zip archive too, and stays whole."""
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    except (*_DAMAGE, NotImplementedError, UnicodeError) as error:
        raise file.damaged(error) from None
    check_expansion(file.name, file.size, sum(entry.file_size for entry in entries))
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return [file]
    if any(f"{DELTA_LOG}/" in entry.filename for entry in entries):
        raise InputError(f"{file.name} holds a Delta Lake table, which must be unpacked to be read.")
    entries = [entry for entry in entries if not entry.is_dir() and not _hidden(entry.filename)]
    return [
        File(
            f"{file.name}/{entry.filename}",
            f"{file.address}/{entry.filename}",
            entry.compress_size,
            partial(_open_member, file, entry.filename),
            len(entries) == 1 or _is_table(entry.filename),
        )
        for entry in entries
    ]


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
