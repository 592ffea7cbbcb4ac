"""Stream XML safely: with no entities, and with limits on its depth and on the size of any tag or text."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import IO
from xml.parsers import expat

from robustdask.errors import InputError
from robustdask.readers.limits import MAX_DEPTH, MAX_LINE_BYTES

_CHUNK_CHARACTERS = 2**18
_ENCODING_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([-\w]+)["']""")


def declared_encoding(start: bytes) -> str | None:
    """The code page that an XML file declares.

    A claim of Unicode or ASCII gives None, as the bytes show those.
    """
    match = _ENCODING_DECLARATION.match(start)
    try:
        name = codecs.lookup(match.group(1).decode()).name if match else ""
    except LookupError:
        return None
    return name if name.startswith(("iso8859", "cp")) else None


class XmlWalker:
    """Calls ``start`` with each element's path and attributes, and ``end`` with its path and text.

    A path is the names from the root down, without their prefixes, each after a slash.
    """

    def __init__(
        self, name: str, start: Callable[[str, dict[str, str]], None], end: Callable[[str, str], None]
    ) -> None:
        self._name, self._on_start, self._on_end = name, start, end
        self._paths, self._texts, self._tags = [""], list[str](), 0
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._texts.append
        parser.StartDoctypeDeclHandler = self._refuse_doctype

    @property
    def line(self) -> int:
        """The line that is being read."""
        return self._parser.CurrentLineNumber + self._blank_lines

    def read(self, text: IO[str]) -> Iterator[None]:
        """Parse a document, yielding after each chunk so that the caller can take what has been found."""
        chunk, length_since_tag = text.read(_CHUNK_CHARACTERS), 0
        self._blank_lines = chunk[: len(chunk) - len(chunk.lstrip())].count("\n")
        # Nothing may precede the declaration, but banks' files have empty lines there.
        chunk = chunk.lstrip()
        while True:
            self._tags = 0
            try:
                self._parser.Parse(chunk.encode(), not chunk)
            except expat.ExpatError as error:
                reason = expat.ErrorString(error.code)
                raise self._error(f"the XML is damaged or cut short ({reason})") from None
            length_since_tag = 0 if self._tags else length_since_tag + len(chunk)
            if length_since_tag > MAX_LINE_BYTES:
                raise self._error(f"a tag or a text is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
            yield
            if not chunk:
                return
            chunk = text.read(_CHUNK_CHARACTERS)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._name}, line {self.line}: {problem}.")

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("the XML has a DOCTYPE, which could define entities and is not read. Remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        paths = self._paths
        if len(paths) > MAX_DEPTH:
            raise self._error(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels")
        path = f"{paths[-1]}/{name.rpartition(':')[2][:200]}"
        paths.append(path)
        self._texts.clear()
        self._tags += 1
        self._on_start(path, attributes)

    def _end(self, name: str) -> None:
        self._on_end(self._paths.pop(), "".join(self._texts).strip())
        self._texts.clear()
        self._tags += 1
