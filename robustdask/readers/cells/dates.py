"""The ways to read one date, and the order of day, month and year that a whole column has.

A day is a number counted from 1970-01-01. A *form* is a way to write a date, such as "iso" or "dmy". The
three forms that are just three numbers in some sequence are also called *orders*.
"""

import datetime as dt
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from robustdask.readers.cells import vocabulary
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR

# Each form, as the report and the errors describe it.
FORM_NAMES = {
    "iso": "year-month-day",
    "named": "dates with the month's name",
    "excel": "Excel serial days",
    "unix": "Unix time, in UTC",
    "dmy": "day/month/year",
    "mdy": "month/day/year",
    "ymd": "year/month/day with two-digit years",
}
# A time of day at the end of a cell, with any time zone after it.
TIME_PATTERN = (
    r"(?:[Tt_,]|,? +)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|[A-Z]{2,4})? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
EPOCH_ORDINAL = dt.date(1970, 1, 1).toordinal()
EXCEL_EPOCH = dt.date(1899, 12, 30)  # Serial day 0.
_EXCEL_DAY_ZERO = EXCEL_EPOCH.toordinal() - EPOCH_ORDINAL
_CENTURY_PIVOT = 69  # As in POSIX: 68 is 2068 and 69 is 1969.
DAY_SECONDS = 86_400
_THREE_PARTS = re.compile(
    r"(\d{1,4})(?:[-/._] ?| |年 ?|년 ?)(\d{1,2})(?:[-/._] ?| |月 ?|월 ?)(\d{1,4})[.日일]?"
)
_DATE_INSIDE_TEXT = re.compile(
    r"(?<!\d)(?:\d{4}([-/._ ])\d\d?\1\d\d?|\d\d?([-/._ ])\d\d?\2(?:\d{4}|\d\d)|\d{8}|\d{6}"
    r"|\d\d?[-/._ ]{0,2}[^\W\d_]{3,9}[-/._ ]{0,2}(?:\d{4}|\d\d))(?!\d)"
)


class DateReadings(NamedTuple):
    """The day that a text means in each form that it fits, and its time of day in seconds since midnight."""

    days: dict[str, int]
    second: float = 0.0

    @property
    def needs_order(self) -> bool:
        """Whether it is three bare numbers, which only the rest of the column can put in order."""
        return any(form in self.days for form in ("dmy", "mdy", "ymd"))


@lru_cache(maxsize=2**17)
def interpret(text: str) -> DateReadings:
    """Every way to read a text as a date.

    A time of day after it is ignored, unless it is part of one number.
    """
    text = re.sub(TIME_PATTERN, "", text.strip(" \t\0\u00a0'")).strip()
    # An Excel serial day has its time of day as a fraction.
    if re.fullmatch(r"\d{5}[.,]\d+|\d{6,}e-\d+", text):
        serial = float(text.replace(",", "."))
        days = interpret(str(int(serial))).days if 10_000 <= serial < 100_000 else {}
        return DateReadings(days, serial % 1 * DAY_SECONDS)
    if re.fullmatch(r"\d+(\.0+)?", text):
        return _from_digits(text.partition(".")[0])
    if parts := _THREE_PARTS.fullmatch(text):
        return DateReadings(_from_parts(*parts.groups()))
    return DateReadings(_from_words(text))


def full_year(digits: str) -> int:
    """A year of two or four digits, with its century."""
    return (
        int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= _CENTURY_PIVOT else 2000)
    )


def _day_from_fields(year: str, month: str | int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return day_number(dt.date(full_year(year), int(month), int(day)))
    except ValueError:
        return None


def day_number(date: dt.date) -> int | None:
    """A date as days from 1970, or None if its year is outside the limits."""
    return date.toordinal() - EPOCH_ORDINAL if FIRST_YEAR <= date.year <= LAST_YEAR else None


def _valid_readings(**days: int | None) -> dict[str, int]:
    return {form: day for form, day in days.items() if day is not None}


def _from_parts(first: str, second: str, third: str) -> dict[str, int]:
    """The readings of three numbers, in each order that gives a valid date."""
    if len(first) == 4:
        return _valid_readings(iso=_day_from_fields(first, second, third))
    return _valid_readings(
        dmy=_day_from_fields(third, second, first),
        mdy=_day_from_fields(third, first, second) if len(first) < 3 else None,
        ymd=_day_from_fields(first, second, third),
    )


def _from_digits(text: str) -> DateReadings:
    """The readings of a bare number: an Excel serial day, a date without separators, or Unix time."""
    n_digits = len(text)
    if n_digits == 5:
        return DateReadings({"excel": int(text) + _EXCEL_DAY_ZERO} if text[0] != "0" else {})
    if n_digits == 6:
        return DateReadings(_from_parts(text[:2], text[2:4], text[4:]))
    # No text fits both with the year first and with it last, because 19 and 20 are not months.
    if n_digits == 8:
        return DateReadings(
            _from_parts(text[:4], text[4:6], text[6:]) or _from_parts(text[:2], text[2:4], text[4:])
        )
    if n_digits == 14:
        second = int(text[8:10]) * 3600 + int(text[10:12]) * 60 + int(text[12:])
        return DateReadings(_from_parts(text[:4], text[4:6], text[6:8]), second)
    # Unix time is recognised up to 2030. Later, its digits could as well be a year, month, day and hour.
    if n_digits in (10, 13) and "10" <= text[:2] <= "18":
        return _from_unix(text)
    return DateReadings({})


def _from_unix(text: str) -> DateReadings:
    day, second = divmod(int(text) / (1000 if len(text) > 11 else 1), DAY_SECONDS)
    return DateReadings({"unix": int(day)}, second)


def _from_words(text: str) -> dict[str, int]:
    """The readings of a date that has the name of its month, or of its weekday."""
    tokens = re.findall(r"\d+|[^\W\d_]+", vocabulary.fold(text))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    months = [vocabulary.MONTHS[word] for word in words if word in vocabulary.MONTHS]
    if not all(word in vocabulary.MONTHS or word in vocabulary.DATE_FILLERS for word in words):
        return {}
    if words and not months and len(numbers) == 3:  # A weekday beside a date in digits.
        return _from_parts(*numbers)
    if len(numbers) != 2 or not months:
        return {}
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    # The last month found is taken, since "mar" is also short for Tuesday in several languages.
    return _valid_readings(named=_day_from_fields(year, months[-1], day))


def interpret_as(text: str, date_format: str) -> DateReadings:
    """Read a date in the format that the user gave. A date that can be read in only one way stays valid."""
    text = text.strip()
    if "%" in date_format:
        try:
            moment = dt.datetime.strptime(text, date_format)
        except (ValueError, re.error):
            return DateReadings({})
        second = moment.hour * 3600 + moment.minute * 60 + moment.second
        return DateReadings(_valid_readings(**{date_format: day_number(moment.date())}), second)
    if date_format == "unix" and re.fullmatch(r"\d{1,13}", text):
        return _from_unix(text)
    if date_format != "excel" and re.fullmatch(r"\d{5}|\d{7}", text):  # A number's leading zero was lost.
        text = "0" + text
    readings = interpret(text)
    days = [readings.days[form] for form in (date_format, "iso", "named") if form in readings.days]
    return DateReadings({date_format: days[0]} if days else {}, readings.second)


def is_unmistakable(text: str) -> bool:
    """Whether a cell is a date and could not as well be a number."""
    return len(text) < 64 and not re.fullmatch(r"\s*\d+([.,]\d+|e-\d+)?\s*", text) and is_date(text)


def is_compact(text: str) -> bool:
    """Whether a cell is a date of this century or the last in eight digits, as in 20240131."""
    return len(text) == 8 and text.isdecimal() and "iso" in interpret(text).days


def is_date(text: str) -> bool:
    """Whether a cell is a date in any form."""
    return len(text) < 64 and bool(interpret(text).days)


def find_inside(name: str) -> tuple[str, str] | None:
    """The last date within a header or a file's name, and the words around it, or None if there is none.

    Three numbers with separators count even if they are not a valid date, so that a typo is reported.
    """
    if is_date(name):
        return name.strip(), ""
    for match in reversed(list(_DATE_INSIDE_TEXT.finditer(name[:200]))):
        text = match.group()
        if is_date(text) or not (text.isdecimal() or re.search(r"[^\W\d_]", text)):
            return text, (name[: match.start()] + name[match.end() :]).strip()
    return None


def find_all_inside(text: str) -> list[str]:
    """The dates in a sentence, except any that could as well be a number."""
    candidates = [match.group() for match in _DATE_INSIDE_TEXT.finditer(text[:300])]
    candidates += re.findall(r"\b[^\W\d_]{3,9}\.? \d\d?,? \d{4}\b", text[:300])
    return [candidate for candidate in candidates if is_unmistakable(candidate)]


def possible_orders(texts: Collection[str]) -> list[str]:
    """The orders that a column's distinct dates leave open. There is only one if they settle the matter.

    The order that fits most dates wins, so that a mistyped date is reported and does not decide.
    """
    texts = [text for text in texts if interpret(text).needs_order]
    days = {
        order: [interpret(text).days[order] for text in texts if order in interpret(text).days]
        for order in ("dmy", "mdy", "ymd")
    }
    most_fitting = max(len(days["dmy"]), len(days["mdy"]))
    year_last = [order for order in ("dmy", "mdy") if len(days[order]) == most_fitting]
    if days["ymd"]:
        # Six digits usually start with the year, and numbers with marks between them usually end with it.
        are_six_digits = all(re.fullmatch(r"\s*\d{6}(\.0+)?\s*", text) for text in texts)
        usual, unusual = (["ymd"], year_last) if are_six_digits else (year_last, ["ymd"])
        return _orders_for_short_years(usual, unusual, days)
    return year_last


def _orders_for_short_years(usual: list[str], unusual: list[str], days: dict[str, list[int]]) -> list[str]:
    """Tell whether two-digit years stand first or last. The wrong choice scatters the dates over decades."""

    def span(candidates: list[str]) -> int:
        return min(max(days[order]) - min(days[order]) + 1 for order in candidates)

    n_usual, n_unusual = len(days[usual[0]]), len(days[unusual[0]])
    if 2 * n_usual < n_unusual:
        return unusual
    if n_unusual < n_usual or span(usual) < span(unusual):
        return usual
    return unusual if n_unusual > 1 and span(unusual) <= 2 * n_unusual else usual + unusual


def iso_text(day: int) -> str:
    """A day's number as year-month-day."""
    return dt.date.fromordinal(int(day) + EPOCH_ORDINAL).isoformat()
