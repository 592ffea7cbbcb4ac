"""Parse numbers as banks and spreadsheets write them: with either decimal mark, currencies and signs."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.readers.cells import strings, vocabulary
from robustdask.readers.kernels.texts import parse_decimals

_MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n", "-", "--", ".")
_CURRENCY_CODES = "|".join(sorted(vocabulary.CURRENCY_CODES))
_CURRENCY_SIGNS = vocabulary.CURRENCY_SIGNS
# Before pyarrow 26, normalising leaves a letter and its accent apart, so "kč" is listed in both forms.
_CURRENCY_NAMES = r"euros?|zł|k(?:č|c\x{30c})|ft|lei|円|元|(?:kr|s?fr|rs|лв|руб|грн)\.?"  # noqa: RUF001
_CURRENCY = rf"(?:[a-z]{{0,2}}[{_CURRENCY_SIGNS}]|{_CURRENCY_CODES}|{_CURRENCY_NAMES})"
# The currency may stand on either side of the sign or the bracket, so it is taken out first.
_LEADING_CURRENCY = rf"^([-+( ]*){_CURRENCY} ?"
_TRAILING_CURRENCY = rf" ?{_CURRENCY}([-+) ]*(?: (?:cr|dr|[cdhs]))?)$"
_NEGATIVE = r"^[-(]|-$|(?:dr|db|d|s|od)\.?$"
_TRIAL_CELLS = 32
# A shorter column is parsed by Arrow, so that a small file does not wait for the kernel to be compiled.
_FEWEST_FOR_KERNEL = 2**14


def _number_pattern(decimal: str) -> str:
    """The pattern of a whole cell that holds a number, once it is in lower case and without its currency."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    # Indian English groups digits as in 12,34,567.
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    digits = rf"(?:(?:\d+|{grouped}{lakhs})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d{{1,3}})?"
    return rf"^(?:[-+]? ?{digits}|\( ?{digits} ?\)|{digits} ?(?:[-+]|(?:cr|dr|db|od|[cdhs])\.?))$"


_NUMBER_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_ANY_NUMBER = re.compile("|".join(_NUMBER_PATTERNS.values()))
_NORMALIZING_EDITS = (
    ("[\u2010-\u2015\u2212]", "-"),
    ("[\u2018\u2019`]", "'"),
    (r"^'|[\x00\t\r\n]", ""),
    (_LEADING_CURRENCY, r"\1"),
    (_TRAILING_CURRENCY, r"\1"),
    (r"(\d)[.,]-+$", r"\1"),  # "12,-" is twelve and no cents, not minus twelve.
)


def parse(cells: pa.Array, find_decimal_mark: Callable[[], str]) -> np.ndarray:
    """The cells as float64: NaN where they are missing, and infinite where they are not finite numbers.

    ``find_decimal_mark`` is called only if the result can depend on the mark, because it may be slow or fail.
    """
    if strings.is_text(cells):
        mark = find_decimal_mark() if strings.has_any_character(cells, b".,") else "."
        values = _parse_plain(cells, mark)
        return _parse_formatted(cells, mark) if values is None else values
    if pa.types.is_decimal(cells.type):  # Arrow's direct cast can be off in the last bit.
        cells = cells.cast(pa.string())
    elif not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
        return np.where(strings.to_mask(cells.is_valid()), np.inf, np.nan)
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _parse_plain(cells: pa.Array, decimal: str) -> np.ndarray | None:
    """The values if every cell is empty or bare digits, which can be read at full speed; else None."""
    offsets, data = strings.buffers(cells)
    if len(cells) >= _FEWEST_FOR_KERNEL:
        values = np.empty(len(cells))
        if parse_decimals(offsets, data, ord(decimal), values):
            return values
    # Arrow is slower than the kernel, but also reads exponents and any number of digits.
    if decimal == ",":
        if (data == ord(".")).any():
            return None
        data = data + (data == ord(",")) * np.uint8(ord(".") - ord(","))
    # The same bytes become an array in which the empty cells are null.
    validity = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
    nullable = pa.Array.from_buffers(pa.string(), len(cells), [*map(pa.py_buffer, (validity, offsets, data))])
    try:
        # Arrow casts the whole column even after a cell has failed, and failures are slow, so a few are tried
        # first.
        nullable[:_TRIAL_CELLS].cast(pa.float64())
        return np.asarray(nullable.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _parse_formatted(cells: pa.Array, decimal: str) -> np.ndarray:
    """The values of cells in any spelling, with infinity for those that are not numbers."""
    # Balances repeat and patterns are slow, so each distinct text is parsed once.
    encoded = cells.dictionary_encode()
    text = _normalize(encoded.dictionary)
    is_number = pc.match_substring_regex(text, _NUMBER_PATTERNS[decimal])
    numbers = text.filter(is_number)
    digits = pc.utf8_trim(numbers, " +-()bcdhors" + ("." if decimal == "," else ""))
    digits = pc.replace_substring_regex(digits, r"[a-df-z]+\.?$", "") if decimal == "." else digits
    for mark in (" ", "'", "," if decimal == "." else "."):
        digits = pc.replace_substring(digits, mark, "")
    magnitudes = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    values = np.where(strings.to_mask(pc.is_in(text, pa.array(_MISSING))), np.nan, np.inf)
    values[strings.to_mask(is_number)] = np.where(
        strings.to_mask(pc.match_substring_regex(numbers, _NEGATIVE)), -magnitudes, magnitudes
    )
    return values[encoded.indices.to_numpy()]


def _normalize(cells: pa.Array) -> pa.Array:
    """The cells in lower case, without currencies, and with one spelling of each dash and apostrophe."""
    if not strings.is_ascii(cells):
        # NFKC folds digits and spaces of other widths. It would also turn a footnote's raised 2 into a digit,
        # so such characters are replaced first.
        cells = pc.replace_substring_regex(cells, r"\p{No}", "?")
        cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.utf8_trim_whitespace(pc.utf8_lower(cells))
    for pattern, replacement in _NORMALIZING_EDITS:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return pc.utf8_trim_whitespace(cells)


def decimal_mark_evidence(cells: pa.Array) -> tuple[dict[str, int], int | None]:
    """For each decimal mark, how many cells are numbers under that mark only.

    Also returns the position of the first cell whose value depends on the mark, such as "1,234", or None.
    """
    if not strings.is_text(cells) or not strings.has_any_character(cells, b".,"):
        return {".": 0, ",": 0}, None
    text = _normalize(cells)
    fits_point, fits_comma = (
        strings.to_mask(pc.match_substring_regex(text, _NUMBER_PATTERNS[mark])) for mark in ".,"
    )
    ambiguous = np.flatnonzero(
        fits_point & fits_comma & strings.to_mask(pc.match_substring_regex(text, r"\d[.,]\d"))
    )
    counts = {".": int((fits_point & ~fits_comma).sum()), ",": int((fits_comma & ~fits_point).sum())}
    return counts, int(ambiguous[0]) if len(ambiguous) else None


def looks_numeric(cell: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    if _ANY_NUMBER.match(cell):
        return True
    if not re.search(r"\d", cell) or re.search(r"[^\W\d]{6}|\d[-/:]\d", cell):
        return False
    return bool(_ANY_NUMBER.match(_normalize(pa.array([cell]))[0].as_py()))


def is_missing(cell: str) -> bool:
    """Whether one cell says that there is no value."""
    return cell.strip().lower() in _MISSING
