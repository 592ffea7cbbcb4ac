"""Which encoding a text file is in, and its bytes as UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from robustdask.errors import InputError
from robustdask.readers.cells import vocabulary
from robustdask.readers.limits import MAX_LINE_BYTES
from robustdask.readers.tables.files import File

WESTERN = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253")
_SUGGESTED = (*_CODE_PAGES, "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "cp949", "gbk", "big5")
# Western letters that other European code pages do not put at the same bytes as common letters of theirs.
_WESTERN_TEXT = re.compile(
    r"(?:[\x00-\x7f]|[àáâäçèéêëíîïñóôöùúûüßãõåÀÁÂÄÇÉÍÑÓÖÚÜÅ€£°º\u2019]{1,2}(?![^\x00-\x7f]))*"
)
_CHUNK = 2**20
_STRAY_BYTES = "robustdask-western"


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def marked(start: bytes) -> str | None:
    """The wide encoding that a file's first bytes show, by a byte-order mark or by their zeros."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    pairs = len(start) // 2
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 2 * max(even, odd) > pairs > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def as_utf8(stream: IO[bytes], encoding: str | None, name: str) -> IO[bytes]:
    """A stream in a known encoding as UTF-8. With no encoding, the stream as it is."""
    return stream if encoding is None else io.BufferedReader(_Transcoding(stream, encoding, name))


@contextmanager
def as_text(file: File, encoding: str | None) -> Iterator[IO[str]]:
    """A file as text with plain line ends. With no known encoding, bytes that are not UTF-8 are Western."""
    encoding = encoding or marked(file.start())
    with file.unpacked() as stream:
        raw = _Transcoding(stream, encoding or "utf-8", file.name, "strict" if encoding else _STRAY_BYTES)
        yield io.TextIOWrapper(io.BufferedReader(raw), "utf-8-sig")


def lines_of(file: File, encoding: str | None) -> Iterator[tuple[int, str]]:
    """A file's numbered lines, without their ends."""
    with as_text(file, encoding) as text:
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE_BYTES + 1), ""), 1):
            if len(line) > MAX_LINE_BYTES:
                raise InputError(
                    f"{file.name}, line {number}: the line is longer than the limit of "
                    f"{MAX_LINE_BYTES >> 20} MiB."
                )
            yield number, line.rstrip("\n")


class _Transcoding(io.RawIOBase):
    def __init__(self, stream: IO[bytes], encoding: str, name: str, errors: str = "strict") -> None:
        self.stream, self.encoding, self.source = stream, encoding, name
        self.decoder = codecs.getincrementaldecoder(encoding)(errors)
        self.ready, self.lines = memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.ready:
            data = self.stream.read(_CHUNK)
            try:
                text = self.decoder.decode(data, final=not data)
            except UnicodeError as error:
                before = data[: getattr(error, "start", 0)].decode(self.encoding, "replace")
                line = self.lines + before.count("\n") + 1
                raise InputError(
                    f"{self.source}, line {line}: the text is not {self.encoding}. Give the right --encoding."
                ) from None
            self.ready, self.lines = memoryview(text.encode()), self.lines + text.count("\n")
            if not data:
                break
        count = min(len(buffer), len(self.ready))
        buffer[:count], self.ready = self.ready[:count], self.ready[count:]
        return count


def code_page(head: bytes) -> str:
    """The code page in which a file's first lines hold most known column names."""

    def known(encoding: str) -> int:
        cells = set(re.split(r'[,;\t|"\r\n]', head[:4096].decode(encoding, "replace")))
        names = [cell for cell in cells if not cell.isascii()]
        return sum(vocabulary.rank(name, role) is not None for name in names for role in vocabulary.NAMES)

    return WESTERN if head.isascii() else max(_CODE_PAGES, key=known)


def repaired(block: bytes, page: str) -> tuple[bytes, str | None]:
    """Bytes of no declared encoding as UTF-8, and the code page that was assumed if they were not."""
    if block.isascii():
        return block, None
    try:
        block.decode()
    except UnicodeDecodeError:
        text = block.decode(errors="replace")
        stray, foreign = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
        if 2 * stray <= foreign:  # UTF-8 that was edited once in an older program.
            return text.encode(), "utf-8"
        return block.decode(page, "replace").encode(), page
    return block, None


def doubt(text: str, assumed: str) -> str | None:
    """Why an id that was read in an assumed code page cannot be trusted, or None if it can."""
    if "\ufffd" not in text and (assumed != WESTERN or _WESTERN_TEXT.fullmatch(text)):
        return None
    from charset_normalizer import from_bytes

    original = text.encode(assumed, "ignore")
    likely = (
        []
        if "\ufffd" in text
        else [one.encoding for one in from_bytes(original, cp_isolation=[*_SUGGESTED])][:2]
    )
    examples = ", ".join(dict.fromkeys([*likely, *_CODE_PAGES[:3]]))
    return f"is not UTF-8, and the file does not say its encoding. Give --encoding, such as {examples}"
