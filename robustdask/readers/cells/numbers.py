"""Numbers as banks and spreadsheets spell them."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.readers.cells import strings, vocabulary

_MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n", "-", "--", ".")
_CURRENCY_CODES, _SIGNS = "|".join(sorted(vocabulary.CURRENCY_CODES)), vocabulary.CURRENCY_SIGNS
# Before pyarrow 26, normalising leaves a letter and its accent apart.
_SHORT_NAMES = r"euros?|zł|k(?:č|c\x{30c})|ft|lei|円|元|(?:kr|s?fr|rs|лв|руб|грн)\.?"  # noqa: RUF001
_CURRENCY = rf"(?:[a-z]{{0,2}}[{_SIGNS}]|{_CURRENCY_CODES}|{_SHORT_NAMES})"
# The currency may stand on either side of the sign or the bracket, so it is taken out first.
_LEADING = rf"^([-+( ]*){_CURRENCY} ?"
_TRAILING = rf" ?{_CURRENCY}([-+) ]*(?: (?:cr|dr|[cdhs]))?)$"
_NEGATIVE = r"^[-(]|-$|(?:dr|db|d|s|od)\.?$"
_QUICK_LOOK = 32


def _pattern(decimal: str) -> str:
    """A whole cell, once lower-cased and rid of its currency."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    digits = rf"(?:(?:\d+|{grouped}{lakhs})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d{{1,3}})?"
    return rf"^(?:[-+]? ?{digits}|\( ?{digits} ?\)|{digits} ?(?:[-+]|(?:cr|dr|db|od|[cdhs])\.?))$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_ONE_CELL = re.compile("|".join(_PATTERNS.values()))
_EDITS = (
    ("[\u2010-\u2015\u2212]", "-"),
    ("[\u2018\u2019`]", "'"),
    (r"^'|[\x00\t\r\n]", ""),
    (_LEADING, r"\1"),
    (_TRAILING, r"\1"),
    (r"(\d)[.,]-+$", r"\1"),  # "12,-" is twelve and no cents, not minus twelve.
)


def parse(cells: pa.Array, decimal: Callable[[], str]) -> np.ndarray:
    """The cells as float64: NaN where they are missing, and infinite where they are not finite numbers.

    ``decimal`` gives the decimal mark. It is called only if the answer can depend on it.
    """
    if strings.is_text(cells):
        mark = decimal() if strings.holds(cells, b".,") else "."
        values = _plain(cells, mark)
        return _spelled(cells, mark) if values is None else values
    if pa.types.is_decimal(cells.type):  # Arrow's direct cast can be off in the last bit.
        cells = cells.cast(pa.string())
    elif not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
        return np.where(strings.mask(cells.is_valid()), np.inf, np.nan)
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _plain(cells: pa.Array, decimal: str) -> np.ndarray | None:
    """The values if every cell is empty or bare digits, which Arrow reads at full speed; else None."""
    offsets, data = strings.buffers(cells)
    if decimal == ",":
        if (data == ord(".")).any():
            return None
        data = data + (data == ord(",")) * np.uint8(ord(".") - ord(","))
    filled = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
    bare = pa.Array.from_buffers(pa.string(), len(cells), [*map(pa.py_buffer, (filled, offsets, data))])
    try:
        bare[:_QUICK_LOOK].cast(pa.float64())  # A cast goes on after a failure, and failures are slow.
        return np.asarray(bare.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _spelled(cells: pa.Array, decimal: str) -> np.ndarray:
    """The values of cells in any spelling, with infinity for those that are not numbers."""
    encoded = cells.dictionary_encode()  # Balances repeat, and patterns are slow.
    text = _normalized(encoded.dictionary)
    valid = pc.match_substring_regex(text, _PATTERNS[decimal])
    numbers = text.filter(valid)
    digits = pc.utf8_trim(numbers, " +-()bcdhors" + ("." if decimal == "," else ""))
    digits = pc.replace_substring_regex(digits, r"[a-df-z]+\.?$", "") if decimal == "." else digits
    for mark in (" ", "'", "," if decimal == "." else "."):
        digits = pc.replace_substring(digits, mark, "")
    sizes = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    values = np.where(strings.mask(pc.is_in(text, pa.array(_MISSING))), np.nan, np.inf)
    values[strings.mask(valid)] = np.where(
        strings.mask(pc.match_substring_regex(numbers, _NEGATIVE)), -sizes, sizes
    )
    return values[encoded.indices.to_numpy()]


def _normalized(cells: pa.Array) -> pa.Array:
    if not strings.is_ascii(cells):
        # Only digits and spaces of other widths are folded: a footnote's raised 2 must not become a digit.
        cells = pc.replace_substring_regex(cells, r"\p{No}", "?")
        cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.utf8_trim_whitespace(pc.utf8_lower(cells))
    for pattern, replacement in _EDITS:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return pc.utf8_trim_whitespace(cells)


def evidence(cells: pa.Array) -> tuple[dict[str, int], int | None]:
    """How many cells only each decimal mark explains, and the position of one that depends on the mark."""
    if not strings.is_text(cells) or not strings.holds(cells, b".,"):
        return {".": 0, ",": 0}, None
    text = _normalized(cells)
    point, comma = (strings.mask(pc.match_substring_regex(text, _PATTERNS[mark])) for mark in ".,")
    either = np.flatnonzero(point & comma & strings.mask(pc.match_substring_regex(text, r"\d[.,]\d")))
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return counts, int(either[0]) if len(either) else None


def looks_numeric(cell: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    if _ONE_CELL.match(cell):
        return True
    if not re.search(r"\d", cell) or re.search(r"[^\W\d]{6}|\d[-/:]\d", cell):
        return False
    return bool(_ONE_CELL.match(_normalized(pa.array([cell]))[0].as_py()))


def is_missing(cell: str) -> bool:
    """Whether one cell says that there is no value."""
    return cell.strip().lower() in _MISSING
