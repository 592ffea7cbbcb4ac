"""What one date can mean, and which order of day, month and year a whole column has."""

import datetime as dt
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from robustdask.readers.cells import vocabulary
from robustdask.readers.limits import FIRST_YEAR, LAST_YEAR

FORM_NAMES = {
    "iso": "year-month-day",
    "named": "dates with the month's name",
    "excel": "Excel serial days",
    "unix": "Unix time, in UTC",
    "dmy": "day/month/year",
    "mdy": "month/day/year",
    "ymd": "year/month/day with two-digit years",
}
TIME = (
    r"(?:[Tt_,]|,? +)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|[A-Z]{2,4})? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = dt.date(1899, 12, 30).toordinal() - _EPOCH
_CENTURY_PIVOT = 69  # As in POSIX: 68 is 2068 and 69 is 1969.
DAY_SECONDS = 86_400
_THREE_PARTS = re.compile(
    r"(\d{1,4})(?:[-/._] ?| |年 ?|년 ?)(\d{1,2})(?:[-/._] ?| |月 ?|월 ?)(\d{1,4})[.日일]?"
)
_INSIDE = re.compile(
    r"(?<!\d)(?:\d{4}([-/._ ])\d\d?\1\d\d?|\d\d?([-/._ ])\d\d?\2(?:\d{4}|\d\d)|\d{8}|\d{6}"
    r"|\d\d?[-/._ ]{0,2}[^\W\d_]{3,9}[-/._ ]{0,2}(?:\d{4}|\d\d))(?!\d)"
)


class Meaning(NamedTuple):
    """The day, counted from 1970-01-01, that a text means in each form that it fits."""

    days: dict[str, int]
    second: float = 0.0

    @property
    def needs_order(self) -> bool:
        """Whether it is three bare numbers, which only the rest of the column can put in order."""
        return any(form in self.days for form in ("dmy", "mdy", "ymd"))


@lru_cache(maxsize=2**17)
def meaning(text: str) -> Meaning:
    """Every way to read a date. A time of day after it is ignored."""
    text = re.sub(TIME, "", text.strip(" \t\0\u00a0'")).strip()
    if re.fullmatch(r"\d{5}[.,]\d+|\d{6,}e-\d+", text):
        serial = float(text.replace(",", "."))
        whole = meaning(str(int(serial))).days if 10_000 <= serial < 100_000 else {}
        return Meaning(whole, serial % 1 * DAY_SECONDS)
    if re.fullmatch(r"\d+(\.0+)?", text):
        return _from_digits(text.partition(".")[0])
    if parts := _THREE_PARTS.fullmatch(text):
        return Meaning(_from_parts(*parts.groups()))
    return Meaning(_from_words(text))


def full_year(digits: str) -> int:
    """A year of two or four digits."""
    return (
        int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= _CENTURY_PIVOT else 2000)
    )


def _day(year: str, month: str | int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return _in_range(dt.date(full_year(year), int(month), int(day)))
    except ValueError:
        return None


def _in_range(date: dt.date) -> int | None:
    return date.toordinal() - _EPOCH if FIRST_YEAR <= date.year <= LAST_YEAR else None


def _valid(**days: int | None) -> dict[str, int]:
    return {form: day for form, day in days.items() if day is not None}


def _from_parts(a: str, b: str, c: str) -> dict[str, int]:
    if len(a) == 4:
        return _valid(iso=_day(a, b, c))
    return _valid(dmy=_day(c, b, a), mdy=_day(c, a, b) if len(a) < 3 else None, ymd=_day(a, b, c))


def _from_digits(text: str) -> Meaning:
    size = len(text)
    if size == 5:
        return Meaning({"excel": int(text) + _EXCEL_EPOCH} if text[0] != "0" else {})
    if size == 6:
        return Meaning(_from_parts(text[:2], text[2:4], text[4:]))
    if size == 8:  # No text fits both ways: 19 and 20 are not months.
        return Meaning(
            _from_parts(text[:4], text[4:6], text[6:]) or _from_parts(text[:2], text[2:4], text[4:])
        )
    if size == 14:
        second = int(text[8:10]) * 3600 + int(text[10:12]) * 60 + int(text[12:])
        return Meaning(_from_parts(text[:4], text[4:6], text[6:8]), second)
    # Unix time up to 2030. From then on its digits could as well be a year, a month, a day and an hour.
    if size in (10, 13) and "10" <= text[:2] <= "18":
        return _from_unix(text)
    return Meaning({})


def _from_unix(text: str) -> Meaning:
    day, second = divmod(int(text) / (1000 if len(text) > 11 else 1), DAY_SECONDS)
    return Meaning({"unix": int(day)}, second)


def _from_words(text: str) -> dict[str, int]:
    tokens = re.findall(r"\d+|[^\W\d_]+", vocabulary.folded(text))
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
    return _valid(named=_day(year, months[-1], day))  # The last, since "mar" is also a Tuesday.


def as_told(text: str, date_format: str) -> Meaning:
    """A date in the format that the user gave. Dates that can be read in one way only stay valid."""
    text = text.strip()
    if "%" in date_format:
        try:
            moment = dt.datetime.strptime(text, date_format)
        except (ValueError, re.error):
            return Meaning({})
        second = moment.hour * 3600 + moment.minute * 60 + moment.second
        return Meaning(_valid(**{date_format: _in_range(moment.date())}), second)
    if date_format == "unix" and re.fullmatch(r"\d{1,13}", text):
        return _from_unix(text)
    if date_format != "excel" and re.fullmatch(r"\d{5}|\d{7}", text):  # A number's leading zero was lost.
        text = "0" + text
    found = meaning(text)
    days = [found.days[form] for form in (date_format, "iso", "named") if form in found.days]
    return Meaning({date_format: days[0]} if days else {}, found.second)


def is_evident(text: str) -> bool:
    """Whether a cell is a date and could not as well be a number."""
    return len(text) < 64 and not re.fullmatch(r"\s*\d+([.,]\d+|e-\d+)?\s*", text) and is_date(text)


def is_compact(text: str) -> bool:
    """Whether a cell is a date of this century or the last in eight digits, as in 20240131."""
    return len(text) == 8 and text.isdecimal() and "iso" in meaning(text).days


def is_date(text: str) -> bool:
    """Whether a cell is a date in any form."""
    return len(text) < 64 and bool(meaning(text).days)


def inside(name: str) -> tuple[str, str] | None:
    """The date within a header or a file's name, and the words around it. It need not be a valid date."""
    if is_date(name):
        return name.strip(), ""
    for found in reversed(list(_INSIDE.finditer(name[:200]))):
        text = found.group()
        if is_date(text) or not (text.isdecimal() or re.search(r"[^\W\d_]", text)):
            return text, (name[: found.start()] + name[found.end() :]).strip()
    return None


def all_inside(text: str) -> list[str]:
    """The dates in a sentence, less any that could as well be a number."""
    found = [one.group() for one in _INSIDE.finditer(text[:300])]
    found += re.findall(r"\b[^\W\d_]{3,9}\.? \d\d?,? \d{4}\b", text[:300])
    return [one for one in found if is_evident(one)]


def orders(texts: Collection[str]) -> list[str]:
    """The orders that a column's distinct dates leave open: one if they settle it.

    The order that fits most dates wins, so that a mistyped date is reported and does not decide.
    """
    texts = [text for text in texts if meaning(text).needs_order]
    days = {
        order: [meaning(text).days[order] for text in texts if order in meaning(text).days]
        for order in ("dmy", "mdy", "ymd")
    }
    most = max(len(days["dmy"]), len(days["mdy"]))
    year_last = [order for order in ("dmy", "mdy") if len(days[order]) == most]
    if days["ymd"]:
        # Six digits usually start with the year, and numbers with marks between them usually end with it.
        bare = all(re.fullmatch(r"\s*\d{6}(\.0+)?\s*", text) for text in texts)
        usual, unusual = (["ymd"], year_last) if bare else (year_last, ["ymd"])
        return _place_year(usual, unusual, days)
    return year_last


def _place_year(usual: list[str], unusual: list[str], days: dict[str, list[int]]) -> list[str]:
    """Tell two-digit years from days. Taking one for the other scatters the dates over decades."""

    def span(candidates: list[str]) -> int:
        return min(max(days[order]) - min(days[order]) + 1 for order in candidates)

    fitting, rival = len(days[usual[0]]), len(days[unusual[0]])
    if 2 * fitting < rival:
        return unusual
    if rival < fitting or span(usual) < span(unusual):
        return usual
    return unusual if rival > 1 and span(unusual) <= 2 * rival else usual + unusual


def iso(day: int) -> str:
    """A day's number as year-month-day."""
    return dt.date.fromordinal(int(day) + _EPOCH).isoformat()
