"""Parse a column of dates into day numbers, counted from 1970-01-01.

Every cell must have the column's one *form*: a key of ``dates.FORM_NAMES``, or a ``strptime`` pattern.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.readers.cells import dates, strings
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR

# The day of a cell that holds no valid date.
NO_DAY = np.iinfo(np.int32).min
FIRST_DAY = int(np.datetime64(f"{FIRST_YEAR}-01-01").astype(int))
LAST_DAY = int(np.datetime64(f"{LAST_YEAR}-12-31").astype(int))
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Days(NamedTuple):
    """Each row's day, or NO_DAY, and its seconds since midnight if any row has a time."""

    day: np.ndarray
    second: np.ndarray | None


def column_form(sample: Sequence[str], find_order: Callable[[], str]) -> str:
    """The form that most of a column's first dates have.

    ``find_order`` settles it if they are three numbers.
    """
    meanings = [dates.interpret(text) for text in sample if dates.is_date(text)]
    forms = Counter("order" if meaning.needs_order else next(iter(meaning.days)) for meaning in meanings)
    form = forms.most_common(1)[0][0] if forms else "iso"
    return find_order() if form == "order" else form


def is_typed(cells: pa.Array) -> bool:
    """Whether the file itself says that these are dates."""
    return bool(pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type))


def parse(cells: pa.Array, form: str, *, is_user_format: bool) -> Days:
    """Parse a column whose dates have one form. ``is_user_format`` says that the user gave that form."""
    if is_typed(cells):
        return _parse_typed(cells)
    if form == "iso" and strings.is_text(cells) and (typed := _cast_iso(cells)) is not None:
        return _parse_typed(typed)
    texts, indices, second = distinct_dates(cells, split="%" not in form)
    meanings = [dates.interpret_as(text, form) if is_user_format else dates.interpret(text) for text in texts]
    day = np.array([meaning.days.get(form, NO_DAY) for meaning in meanings], np.int32)
    day[day > LAST_DAY] = NO_DAY
    if any(meaning.second for meaning in meanings):
        second = np.array([meaning.second for meaning in meanings])[indices]
    return Days(day[indices], second if second is not None and second.any() else None)


def _cast_iso(cells: pa.Array) -> pa.Array | None:
    """Cast a column of strict ISO 8601 to Arrow's dates or timestamps, which is fastest.

    Otherwise give None.
    """
    arrow_type = pa.timestamp("us") if strings.has_any_character(cells[:1], b":") else pa.date32()
    try:
        # Arrow casts the whole column even after a cell has failed, and failures are slow, so one cell is
        # tried first.
        cells[:1].cast(arrow_type)
        return cells.cast(arrow_type)
    except pa.ArrowInvalid:
        return None


def _parse_typed(cells: pa.Array) -> Days:
    second = None
    if pa.types.is_date32(cells.type):
        day = cells.view(pa.int32()).fill_null(NO_DAY).to_numpy()
    else:
        cells = cells if pa.types.is_timestamp(cells.type) else cells.cast(pa.timestamp("ms"))
        cells = pc.local_timestamp(cells) if cells.type.tz else cells
        per_second = _TICKS_PER_SECOND[cells.type.unit]
        day, ticks = np.divmod(cells.view(pa.int64()).fill_null(0).to_numpy(), per_second * dates.DAY_SECONDS)
        day[strings.to_mask(cells.is_null())] = NO_DAY
        second = ticks / per_second if ticks.any() else None
    if len(day) and (day.min() < FIRST_DAY or day.max() > LAST_DAY):
        day = np.where((day < FIRST_DAY) | (day > LAST_DAY), NO_DAY, day)
    return Days(day.astype(np.int32, copy=False), second)


def distinct_dates(cells: pa.Array, split: bool = True) -> tuple[list[str], np.ndarray, np.ndarray | None]:
    """A column's distinct dates, the index of each row's date among them, and each row's time of day or None.

    With ``split``, a time of day is cut off first, so that the dates of one day count as one.
    """
    cells, second = strings.as_text(cells), None
    if split and strings.has_any_character(cells, b":"):
        cells = strings.trim(cells)
        second = _seconds_since_midnight(pc.extract_regex(cells, dates.TIME_PATTERN))
        cells = pc.replace_substring_regex(cells, dates.TIME_PATTERN, "")
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy(), second


def _seconds_since_midnight(times: pa.StructArray) -> np.ndarray:
    def part(name: str) -> np.ndarray:
        return np.asarray(pc.utf8_lpad(times.field(name).fill_null(""), 1, "0").cast(pa.float64()))

    half = pc.utf8_lower(times.field("half"))
    morning, afternoon = (strings.to_mask(pc.equal(half, word)) for word in ("am", "pm"))
    hour = np.where(morning | afternoon, part("hour") % 12 + 12 * afternoon, part("hour"))
    return np.asarray(hour * 3600 + part("minute") * 60 + part("second"))
