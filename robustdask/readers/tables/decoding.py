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
from robustdask.readers.limits import MAX_LINE_BYTES, too_long_error
from robustdask.readers.tables.files import File

WESTERN = "cp1252"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253")
_SUGGESTED_ENCODINGS = (*_CODE_PAGES, "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "cp949", "gbk", "big5")
# Text that is plausibly Western: its accented letters come singly or in pairs, and other European code pages
# do not have common letters at the same bytes.
_WESTERN_TEXT = re.compile(
    r"(?:[\x00-\x7f]|[àáâäçèéêëíîïñóôöùúûüßãõåÀÁÂÄÇÉÍÑÓÖÚÜÅ€£°º\u2019]{1,2}(?![^\x00-\x7f]))*"
)
_CHUNK_BYTES = 2**20
# The name of an error handler for codecs, which decodes as Western the bytes that are not UTF-8.
_WESTERN_FALLBACK = "robustdask-western"


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(_WESTERN_FALLBACK, _as_western)


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show it by a byte-order mark or by their zeros.

    Otherwise None.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    n_pairs = len(start) // 2
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if 2 * max(even_zeros, odd_zeros) > n_pairs > 10 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def as_utf8(stream: IO[bytes], encoding: str | None, name: str) -> IO[bytes]:
    """A stream in a known encoding as UTF-8. With no encoding, the stream as it is."""
    return stream if encoding is None else io.BufferedReader(_Utf8Stream(stream, encoding, name))


@contextmanager
def open_as_text(file: File, encoding: str | None) -> Iterator[IO[str]]:
    """A file as text with plain line ends. With no known encoding, bytes that are not UTF-8 are Western."""
    encoding = encoding or wide_encoding(file.start())
    with file.open_decompressed() as stream:
        raw = _Utf8Stream(stream, encoding or "utf-8", file.name, "strict" if encoding else _WESTERN_FALLBACK)
        yield io.TextIOWrapper(io.BufferedReader(raw), "utf-8-sig")


def numbered_lines(file: File, encoding: str | None) -> Iterator[tuple[int, str]]:
    """A file's numbered lines, without their ends."""
    with open_as_text(file, encoding) as text:
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE_BYTES + 1), ""), 1):
            if len(line) > MAX_LINE_BYTES:
                raise too_long_error(file.name, number, "the line")
            yield number, line.rstrip("\n")


class _Utf8Stream(io.RawIOBase):
    """A stream in any encoding, read as UTF-8. It counts lines, so that an error can say where it is."""

    def __init__(self, stream: IO[bytes], encoding: str, name: str, errors: str = "strict") -> None:
        self.stream, self.encoding, self.source = stream, encoding, name
        self.decoder = codecs.getincrementaldecoder(encoding)(errors)
        self.ready, self.lines = memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.ready:
            data = self.stream.read(_CHUNK_BYTES)
            try:
                text = self.decoder.decode(data, final=not data)
            except UnicodeError as error:
                before = data[: getattr(error, "start", 0)].decode(self.encoding, "replace")
                line = self.lines + before.count("\n") + 1
                raise InputError(
                    f"{self.source}, line {line}: the text is not {self.encoding}. Give the right --encoding."
                ) from None
            self.ready = memoryview(text.encode())
            self.lines = self.lines + text.count("\n")
            if not data:
                break
        count = min(len(buffer), len(self.ready))
        buffer[:count], self.ready = self.ready[:count], self.ready[count:]
        return count


def guess_code_page(head: bytes) -> str:
    """The code page in which a file's first lines hold most known column names."""

    def count_known_names(encoding: str) -> int:
        cells = set(re.split(r'[,;\t|"\r\n]', head[:4096].decode(encoding, "replace")))
        names = [cell for cell in cells if not cell.isascii()]
        return sum(
            vocabulary.name_rank(name, role) is not None for name in names for role in vocabulary.HEADER_NAMES
        )

    return WESTERN if head.isascii() else max(_CODE_PAGES, key=count_known_names)


def to_utf8(block: bytes, page: str) -> tuple[bytes, str | None]:
    """Convert bytes of no declared encoding to UTF-8, taking them as ``page`` if they are not UTF-8 already.

    Also returns the encoding that had to be assumed, or None if the bytes were valid.
    """
    if block.isascii():
        return block, None
    try:
        block.decode()
    except UnicodeDecodeError:
        text = block.decode(errors="replace")
        n_invalid = text.count("\ufffd")
        n_non_ascii = len(text) - len(text.encode("ascii", "ignore"))
        # Mostly valid bytes are UTF-8 that was once edited in an older program.
        if 2 * n_invalid <= n_non_ascii:
            return text.encode(), "utf-8"
        return block.decode(page, "replace").encode(), page
    return block, None


def encoding_doubt(text: str, assumed: str) -> str | None:
    """Why an id that was read in an assumed code page cannot be trusted, or None if it can."""
    if "\ufffd" not in text and (assumed != WESTERN or _WESTERN_TEXT.fullmatch(text)):
        return None
    from charset_normalizer import from_bytes

    original = text.encode(assumed, "ignore")
    likely = (
        []
        if "\ufffd" in text
        else [match.encoding for match in from_bytes(original, cp_isolation=[*_SUGGESTED_ENCODINGS])][:2]
    )
    examples = ", ".join(dict.fromkeys([*likely, *_CODE_PAGES[:3]]))
    return f"is not UTF-8, and the file does not say its encoding. Give --encoding, such as {examples}"
