"""A column of dates as day numbers, with every value held to the column's one form."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.readers.cells import dates, strings
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR

NO_DAY = np.iinfo(np.int32).min
FIRST_DAY = int(np.datetime64(f"{FIRST_YEAR}-01-01").astype(int))
LAST_DAY = int(np.datetime64(f"{LAST_YEAR}-12-31").astype(int))
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Days(NamedTuple):
    """Each row's day, or NO_DAY, and its seconds since midnight if any row has a time."""

    day: np.ndarray
    second: np.ndarray | None


def column_form(sample: Sequence[str], order: Callable[[], str]) -> str:
    """The form that most of a column's first dates have."""
    found = [dates.meaning(text) for text in sample if dates.is_date(text)]
    forms = Counter("order" if one.needs_order else next(iter(one.days)) for one in found)
    form = forms.most_common(1)[0][0] if forms else "iso"
    return order() if form == "order" else form


def is_typed(cells: pa.Array) -> bool:
    """Whether the file itself says that these are dates."""
    return bool(pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type))


def parse(cells: pa.Array, form: str, *, told: bool) -> Days:
    """Read a column in one form. ``told`` says that the user gave it."""
    if is_typed(cells):
        return _typed(cells)
    if form == "iso" and strings.is_text(cells) and (typed := _iso(cells)) is not None:
        return _typed(typed)
    texts, which, second = distinct(cells, split="%" not in form)
    meanings = [dates.as_told(text, form) if told else dates.meaning(text) for text in texts]
    day = np.array([one.days.get(form, NO_DAY) for one in meanings], np.int32)
    day[day > LAST_DAY] = NO_DAY
    if any(one.second for one in meanings):
        second = np.array([one.second for one in meanings])[which]
    return Days(day[which], second if second is not None and second.any() else None)


def _iso(cells: pa.Array) -> pa.Array | None:
    """The column as Arrow's dates or times if all of it is strict ISO 8601, which is read fastest."""
    kind = pa.timestamp("us") if strings.holds(cells[:1], b":") else pa.date32()
    try:
        cells[:1].cast(kind)  # A cast goes on after a failure, and failures are slow.
        return cells.cast(kind)
    except pa.ArrowInvalid:
        return None


def _typed(cells: pa.Array) -> Days:
    second = None
    if pa.types.is_date32(cells.type):
        day = cells.view(pa.int32()).fill_null(NO_DAY).to_numpy()
    else:
        cells = cells if pa.types.is_timestamp(cells.type) else cells.cast(pa.timestamp("ms"))
        cells = pc.local_timestamp(cells) if cells.type.tz else cells
        per_second = _TICKS[cells.type.unit]
        day, ticks = np.divmod(cells.view(pa.int64()).fill_null(0).to_numpy(), per_second * dates.DAY_SECONDS)
        day[strings.mask(cells.is_null())] = NO_DAY
        second = ticks / per_second if ticks.any() else None
    if len(day) and (day.min() < FIRST_DAY or day.max() > LAST_DAY):
        day = np.where((day < FIRST_DAY) | (day > LAST_DAY), NO_DAY, day)
    return Days(day.astype(np.int32, copy=False), second)


def distinct(cells: pa.Array, split: bool = True) -> tuple[list[str], np.ndarray, np.ndarray | None]:
    """A column's distinct dates, which of them each row has, and each row's time of day if any has one."""
    cells, second = strings.as_text(cells), None
    if split and strings.holds(cells, b":"):
        cells = strings.trimmed(cells)
        second = _seconds(pc.extract_regex(cells, dates.TIME))
        cells = pc.replace_substring_regex(cells, dates.TIME, "")
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy(), second


def _seconds(times: pa.StructArray) -> np.ndarray:
    def part(name: str) -> np.ndarray:
        return np.asarray(pc.utf8_lpad(times.field(name).fill_null(""), 1, "0").cast(pa.float64()))

    half = pc.utf8_lower(times.field("half"))
    morning, afternoon = (strings.mask(pc.equal(half, word)) for word in ("am", "pm"))
    hour = np.where(morning | afternoon, part("hour") % 12 + 12 * afternoon, part("hour"))
    return np.asarray(hour * 3600 + part("minute") * 60 + part("second"))
