"""Expand paths, globs, folders, archives and URLs into files, and open them as streams of plain bytes."""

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
_COMPRESSED_SUFFIX = r"\.(?:gz|bz2|xz|zst|zstd|lz4|zip)"
_SUFFIXES = re.compile(rf"(?:{_DATA_SUFFIX}(?:{_COMPRESSED_SUFFIX})?|{_COMPRESSED_SUFFIX})$", re.IGNORECASE)
_TABLE_NAME = re.compile(
    rf"(?:{_TABLE_SUFFIX}(?:{_COMPRESSED_SUFFIX})?|(?<!\.json){_COMPRESSED_SUFFIX})$", re.IGNORECASE
)
# Hive and Hadoop give their parts no suffix.
_PART_NAME = re.compile(r"(?:^|/)(?:part-[-\w]+|\d{5,6}_\d+\w*)$")
_DATABASE_URL = re.compile(
    r"(?:\w+\+\w+|sqlite|postgres(?:ql)?|mysql|mariadb|mssql|oracle|duckdb|snowflake|redshift|trino|bigquery|"
    r"db2|hana|teradatasql|clickhouse|cockroachdb)://"
)
_START_BYTES = 2**13
DELTA_LOG = "_delta_log"
# The starts of names under which operating systems, Excel and Spark keep their own files.
_HIDDEN_PREFIXES = (
    *(".", "~$", "__MACOSX"),
    *(
        "_SUCCESS",
        "_temporary",
        "_metadata",
        "_common_metadata",
        "_spark_metadata",
        "_started_",
        "_committed_",
    ),
)
# The paths that give away a table format that cannot be read.
_UNSUPPORTED_TABLES = {"Hudi": r"/\.hoodie/", "Iceberg": r"/metadata/[^/]*\.metadata\.json$"}
# The function that opens each kind of compressed file, by the file's first bytes.
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
    b"\x04\x22\x4d\x18": partial(pa.CompressedInputStream, compression="lz4"),
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """One file, or one member of a zip archive.

    ``name`` is for messages. ``address`` tells files apart, and may hold a secret. ``is_expected_data`` says
    that the user asked for this very file, or that its name is that of a table; any other file may be passed
    over. A Delta Lake table counts as one file, but cannot be opened as a stream.
    """

    name: str
    address: str = field(repr=False)
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    is_expected_data: bool = True
    is_delta: bool = False

    @property
    def stem(self) -> str:
        """The name without its folder and its suffixes."""
        base = PurePosixPath(self.name.replace(os.sep, "/")).name
        return _SUFFIXES.sub("", base) or base

    def damage_error(self, error: Exception) -> InputError | StorageError:
        """The error for a file that its format's library cannot read, unless the storage was at fault."""
        if isinstance(error, StorageError):
            return error
        return InputError(f"{self.name} is damaged or cut short: {error}")

    @cached_property
    def magic(self) -> bytes:
        """The first bytes as they are stored, which tell the format better than the suffix does."""
        with self.open() as stream:
            return stream.read(8)

    def start(self) -> bytes:
        """The first few thousand bytes, decompressed."""
        with self.open_decompressed() as stream:
            return stream.read(_START_BYTES)

    @contextmanager
    def open_decompressed(self) -> Iterator[IO[bytes]]:
        """Open the content, and decompress it if it is compressed."""
        magic = self.magic
        with self.open() as stream:
            for start, unpack in _DECOMPRESSORS.items():
                if magic.startswith(start):
                    yield io.BufferedReader(_DecompressingStream(unpack(stream), stream, self))
                    return
            yield stream


class _DecompressingStream(io.RawIOBase):
    """A decompressor's output, with its errors reported as damage and its growth held to the limit."""

    def __init__(self, stream: Any, packed: IO[bytes], file: File) -> None:
        self.stream, self.packed, self.file, self.expanded = stream, packed, file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = int(self.stream.readinto(buffer))
        except _DAMAGE_ERRORS as error:
            raise self.file.damage_error(error) from None
        self.expanded += count
        # The ratio is that of the part read so far, so that a large file is refused as early as a small one.
        check_expansion(self.file.name, self.packed.tell(), self.expanded)
        return count


def check_expansion(name: str, size: int, expanded: int) -> None:
    """Refuse a compressed file of ``size`` bytes that has expanded further than any real export does."""
    if expanded > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * size):
        raise InputError(
            f"{name} expands to over {MAX_EXPANSION} times its size, which is the limit on expanded size. "
            "If it is a real export, unpack it or save it as CSV first."
        )


def find_files(source: str | os.PathLike[str]) -> list[File]:
    """The files that a source names, and all that are visible in its folders and archives, in order."""
    location = os.fspath(source)
    if not location:
        raise InputError("The path to read is empty.")
    try:
        matches = _Location(location).files()
    except InputError:
        raise
    except (ImportError, ValueError) as error:
        raise InputError(f"{without_credentials(location)} cannot be opened: {error}") from None
    files = []
    for file in matches:
        is_archive = file.is_expected_data and not file.is_delta and file.magic.startswith(b"PK\3\4")
        files += _zip_members(file) if is_archive else [file]
    return files


def is_database(source: Any) -> bool:
    """Whether a source is the URL of a SQL database."""
    return isinstance(source, str) and bool(_DATABASE_URL.match(source))


def is_data(name: str) -> bool:
    """Whether a name has the suffix of a table or of a compressed file."""
    return bool(_SUFFIXES.search(name))


def without_credentials(url: str) -> str:
    """A URL without the password or the signature that it may carry."""
    return re.sub(r"(?<=://)(?:[^/:@]*:(?!\d+/).*@|[^/@]*@)|\?\w+=.*", "", url) if "://" in url else url


def local_path(path: str) -> str:
    """A path made absolute, with its links left as they are."""
    return places.checked_local_path(path).absolute().as_posix()


def _unreadable_error(name: str, error: OSError) -> InputError | StorageError:
    if error.errno in byte_streams.DEVICE_FAILURES:
        return StorageError(f"{name} cannot be read: {error.strerror}.")
    if isinstance(error, FileNotFoundError):
        return InputError(f"{name} does not exist.")
    return InputError(f"{quoted(name, 300)} cannot be read: {error.strerror or error}.")


def _open_local(path: str, name: str) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise _unreadable_error(name, error) from None


def _local_file(path: str, name: str, is_expected_data: bool) -> File:
    try:
        status = Path(path).stat()
    except OSError as error:
        raise _unreadable_error(name, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{name} is a pipe or a device. The reader goes over its input twice: save it first."
        )
    opener = partial(byte_streams.open_local, partial(_open_local, path, name), name)
    return File(name, os.path.realpath(path), status.st_size, opener, is_expected_data)


def _local_listing(folder: str) -> list[str]:
    """The files and links below a folder.

    A subfolder that cannot be listed is an error, and is not skipped.
    """

    def refuse(error: OSError) -> None:
        raise _unreadable_error(error.filename, error)

    paths = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        paths += [Path(parent, name).as_posix() for name in (*names, *links)]
    return paths


def _file_system_of(url: str) -> tuple[Any, str]:
    """The file system of a URL, and its path there."""
    if re.match("s3a?://", url) and "::" not in url:
        system = places.buckets().Buckets(**({"version_aware": True} if "?versionId=" in url else {}))
        return system, url.partition("://")[2].rstrip("/")
    return outages.call_with_retries(partial(fsspec.core.url_to_fs, url), without_credentials(url))


def _remote_info(system: Any, path: str, name: str) -> dict[str, Any]:
    """The type and size of what is at a remote path, or nothing. fsspec's ``isfile`` would hide an outage."""
    try:
        return outages.call_with_retries(partial(system.info, path), name)
    except FileNotFoundError:
        return {}


class _Location:
    """A path, glob or URL as the user gave it, with the file system that it is on."""

    def __init__(self, text: str) -> None:
        self.text, self.is_local = text, "://" not in text
        self.system, self.path = (
            (fsspec.filesystem("file"), local_path(text)) if self.is_local else _file_system_of(text)
        )
        self.system.invalidate_cache()
        self.info = {} if self.is_local else _remote_info(self.system, self.path, without_credentials(text))

    def files(self) -> list[File]:
        """The file that it names, or the files that it matches and those in the folders that it matches."""
        system, path, name = self.system, self.path, without_credentials(self.text)
        is_glob = glob.has_magic(path)
        if self.is_local:
            exists = os.path.lexists(path)
            # A missing path that is no glob is taken as a file, so that opening it gives the error.
            is_file = not system.isdir(path) and (exists or not is_glob)
        else:
            exists, is_file = bool(self.info), self.info.get("type") == "file"
        if is_file:
            return [self._file(path, name)]
        roots = [path] if exists else sorted(system.glob(path)) if is_glob else []
        if not roots:
            raise InputError(f"No file matches {name}." if is_glob else f"{name} does not exist.")
        for parent in {parent for root in roots for parent in _possible_table_folder(root)}:
            if system.isdir(f"{parent}/{DELTA_LOG}"):
                raise InputError(
                    f"{name} lies inside the Delta Lake table {self._name_of(parent)}, whose files may hold "
                    "deleted rows. Give the table's folder."
                )
        files: list[File] = []
        for root in roots:
            files += self._files_in(root) if system.isdir(root) else [self._file(root, self._name_of(root))]
        return files

    def _name_of(self, path: str) -> str:
        """A path for messages. It is relative if the user's was."""
        if not self.is_local:
            return without_credentials(self.system.unstrip_protocol(path))
        return path if self.text.startswith("~") or Path(self.text).is_absolute() else os.path.relpath(path)

    def _file(self, path: str, name: str, is_expected_data: bool = True) -> File:
        if self.is_local:
            return _local_file(path, name, is_expected_data)
        opener = partial(byte_streams.open_remote, partial(self.system.open, path, "rb"), name)
        size = (self.info if path == self.path else _remote_info(self.system, path, name)).get("size")
        return File(name, self.system.unstrip_protocol(path), size or 0, opener, is_expected_data)

    def _files_in(self, folder: str) -> Iterator[File]:
        """The visible files below a folder. A Delta Lake table is one file, and Zarr stores are left out."""
        paths = sorted(_local_listing(folder) if self.is_local else self.system.find(folder))
        _check_no_other_table(paths, folder, self._name_of(folder))
        log = f"/{DELTA_LOG}/"
        delta_tables = sorted({path.partition(log)[0] for path in paths if log in path})
        for table in delta_tables:
            address = os.path.realpath(table) if self.is_local else self.system.unstrip_protocol(table)
            yield File(self._name_of(table), address, 0, io.BytesIO, is_delta=True)
        stores = [path.removesuffix("zarr.json") for path in paths if path.endswith("/zarr.json")]
        excluded = (*stores, *(f"{table}/" for table in delta_tables))
        for path in paths:
            if _is_hidden(path.removeprefix(folder.rstrip("/"))) or path.startswith(excluded):
                continue
            if _has_table_name(path) or not self.is_local or os.path.isfile(path):  # noqa: PTH113
                yield self._file(path, self._name_of(path), _has_table_name(path))
            else:
                # A link to nowhere or to a folder has no content, so it is reported as passed over.
                yield File(self._name_of(path), path, 0, io.BytesIO, is_expected_data=False)


def _possible_table_folder(path: str) -> Iterator[str]:
    """The folder that a path would belong to if it were part of a partitioned table.

    It yields one or none.
    """
    parent = PurePosixPath(path).parent
    while "=" in parent.name:
        parent = parent.parent
    if path.endswith(".parquet") or "=" in PurePosixPath(path).name:
        yield str(parent)


def _check_no_other_table(paths: list[str], root: str, name: str) -> None:
    for kind, pattern in _UNSUPPORTED_TABLES.items():
        if any(re.search(pattern, path.removeprefix(root.rstrip("/"))) for path in paths):
            raise InputError(
                f"{name} holds an Apache {kind} table, whose files may hold deleted rows. Read it through "
                "its query engine's database URL, or export it as Parquet."
            )


def _has_table_name(name: str) -> bool:
    return bool(_TABLE_NAME.search(name) or _PART_NAME.search(name))


def _is_hidden(path: str) -> bool:
    """Whether a path belongs to the operating system, Spark or Excel, and so holds no data."""
    return any(part.startswith(_HIDDEN_PREFIXES) for part in path.split("/"))


def _zip_members(file: File) -> list[File]:
    """The files in a zip archive. A workbook is a zip archive too, and stays whole."""
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    except (*_DAMAGE_ERRORS, NotImplementedError, UnicodeError) as error:
        raise file.damage_error(error) from None
    check_expansion(file.name, file.size, sum(entry.file_size for entry in entries))
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return [file]
    if any(f"{DELTA_LOG}/" in entry.filename for entry in entries):
        raise InputError(f"{file.name} holds a Delta Lake table, which must be unpacked to be read.")
    entries = [entry for entry in entries if not entry.is_dir() and not _is_hidden(entry.filename)]
    return [
        File(
            f"{file.name}/{entry.filename}",
            f"{file.address}/{entry.filename}",
            entry.compress_size,
            partial(_open_member, file, entry.filename),
            len(entries) == 1 or _has_table_name(entry.filename),
        )
        for entry in entries
    ]


@contextmanager
def _open_member(file: File, member: str) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open())))
        try:
            stream = stack.enter_context(archive.open(member))
        except (RuntimeError, *_DAMAGE_ERRORS) as error:
            raise InputError(f"{file.name} cannot be unpacked: {error}") from None
        try:
            yield stream
        except (zlib.error, zipfile.BadZipFile, EOFError) as error:
            raise file.damage_error(error) from None
