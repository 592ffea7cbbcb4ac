"""Treat timestamps as instants, whose day depends on the time zone."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.readers.cells import date_columns, dates, strings
from robustdask.readers.cells.date_columns import NO_DAY, Days

_OFFSET = (
    r":\d\d(?:\.\d+)? ?(?:[AaPp][Mm] ?)?(?:[A-Z]{3} ?)?(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?\s*$"
)
_UTC = r":\d\d(?:\.\d+)? ?(?:Z|UTC|GMT|\+00:?(?:00)?)\s*$"


def has_zone(cells: pa.Array) -> bool:
    """Whether a column's timestamps say which zone they are in."""
    if date_columns.is_typed(cells):
        return getattr(cells.type, "tz", None) is not None
    return bool(strings.to_mask(pc.match_substring_regex(strings.as_text(cells), f"{_OFFSET}|{_UTC}")).any())


def is_utc(cells: pa.Array) -> bool:
    """Whether a column's timestamps say that they are in UTC."""
    if date_columns.is_typed(cells):
        return getattr(cells.type, "tz", None) in ("UTC", "Etc/UTC", "+00:00", "Z")
    return bool(strings.to_mask(pc.match_substring_regex(strings.as_text(cells), _UTC)).any())


def move_to_zone(cells: pa.Array, written: Days, zone: str, *, is_unix: bool) -> Days:
    """Move the days and times that are ``written`` in some cells to a time zone.

    A time that states no zone is taken as UTC. A date without a time stays as it is.
    """
    zoned_type = pa.timestamp("us", zone)
    if pa.types.is_timestamp(cells.type):
        return date_columns.parse(
            cells.view(pa.timestamp(cells.type.unit, zone)), "iso", is_user_format=False
        )
    if date_columns.is_typed(cells):
        return written
    text = strings.as_text(cells)
    has_time = (is_unix | strings.to_mask(pc.match_substring(text, ":"))) & (written.day != NO_DAY)
    offset = pc.extract_regex(text, _OFFSET)
    hours, minutes = (
        np.asarray(pc.utf8_lpad(offset.field(name).fill_null(""), 1, "0").cast(pa.int64()))
        for name in ("hours", "minutes")
    )
    offset_seconds = np.where(strings.to_mask(pc.equal(offset.field("sign"), "-")), -60, 60) * (
        60 * hours + minutes
    )
    second = np.zeros(len(text)) if written.second is None else written.second
    seconds = np.where(
        has_time, written.day.astype(np.int64) * dates.DAY_SECONDS + second - offset_seconds, 0
    )
    local = date_columns.parse(
        pa.array(np.rint(seconds * 1e6).astype(np.int64), zoned_type), "iso", is_user_format=False
    )
    second = np.where(has_time, 0 if local.second is None else local.second, second)
    return Days(np.where(has_time, local.day, written.day), second if second.any() else None)
