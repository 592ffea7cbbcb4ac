"""Small charts over days, as the paths of an SVG.

A page may hold hundreds. Unlike matplotlib's pictures, these take about a millisecond each, follow the
reader's light or dark theme, and print sharply. The page's style sheet gives each ``kind`` its look.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

_DAY = np.timedelta64(1, "D")
# In pixels: the margins, the width of a digit, and the room that a date needs.
_TOP, _BOTTOM, _RIGHT, _DIGIT, _DATE_WIDTH = 8, 22, 10, 6.6, 72
# Room for this many leaves room for the first date, and lines most charts up with one another.
_FEWEST_DIGITS = 7
# Today's incident is on the last day, and would be hard to see against the edge.
_SPARE = 1.04
# The steps between dates on the axis, from the finest, and how such a date is written.
_DATE_STEPS = {
    **dict.fromkeys(("D", "2D", "W-MON", "2W-MON"), "%d %b"),
    **dict.fromkeys(("MS", "QS", "2QS"), "%b %Y"),
    **dict.fromkeys(("YS", "2YS", "5YS", "20YS", "100YS"), "%Y"),
}


class Shape(NamedTuple):
    """A path, the class that gives it its look, and what the legend calls it."""

    kind: str
    path: str
    label: str


@dataclass
class Drawing:
    """Axes over consecutive ``days`` that have room for the values in ``reach``.

    Shapes are added in order.
    """

    title: str
    days: np.ndarray
    reach: Any
    width: int
    height: int = 190
    counts: bool = False  # whether the values are counts, which are drawn downwards too
    shapes: list[Shape] = field(default_factory=list)

    def __post_init__(self) -> None:
        values = np.concatenate([np.ravel(one) for one in self.reach]).astype(float)
        values = values[np.abs(values) < 1e300]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        room = (high - low) * 0.06 or abs(high) * 0.1 or 1.0
        self._low, self._high = low - room * (low != 0 or not self.counts), high + room
        locator = MaxNLocator(max(self.height // 36, 2), steps=[1, 2, 5, 10], integer=self.counts)
        ticks = [one for one in locator.tick_values(self._low, self._high) if self._low <= one <= self._high]
        labels = [f"{abs(one) if self.counts else one:z,.12g}" for one in ticks]
        self.left = round(max([_FEWEST_DIGITS, *map(len, labels)]) * _DIGIT) + 10
        self.right, self.bottom = self.width - _RIGHT, self.height - _BOTTOM
        self._day_width = (self.right - self.left) / (len(self.days) * (1 if self.counts else _SPARE))
        self.levels = list(zip(self._y(ticks), labels, strict=True))

    @property
    def dates(self) -> list[tuple[float, str]]:
        """The place and the text of each date on the axis."""
        most = (self.right - self.left) // _DATE_WIDTH
        for step, form in _DATE_STEPS.items():
            if len(self.days) <= most * _days_in(step):
                found = pd.date_range(self.days[0], self.days[-1], freq=step, unit="s")
                places = self._x(found.to_numpy())
                clear = self.width - _DATE_WIDTH / 3  # A date beyond this would be cut off.
                return [
                    (x, f"{day:{form}}".lstrip("0"))
                    for x, day in zip(places, found, strict=True)
                    if x < clear
                ]
        return []

    def _x(self, days: Any, part: float = 0.5) -> list[float]:
        """Each day is a slot. ``part`` is 0 for its beginning and 1 for its end."""
        offsets = (np.asarray(days, "datetime64[s]") - self.days[0]) / _DAY
        return np.round(self.left + (offsets + part) * self._day_width, 1).tolist()

    def _y(self, values: Any) -> list[float]:
        shares = (np.asarray(values, float) - self._low) / (self._high - self._low)
        return np.round(self.bottom - np.clip(shares, 0, 1) * (self.bottom - _TOP), 1).tolist()

    def _add(self, kind: str, parts: list[str], label: str) -> None:
        if parts:
            self.shapes.append(Shape(kind, "".join(parts), label))

    def steps(self, kind: str, label: str, values: np.ndarray) -> None:
        """A value that holds through each day. Unknown days are gaps."""
        edges, heights, parts = self._x([*self.days, self.days[-1] + _DAY], 0), self._y(values), []
        for start, stop in _known_stretches(values):
            parts.append(f"M{edges[start]:g} {heights[start]:g}")
            changes = (day for day in range(start + 1, stop) if heights[day] != heights[day - 1])
            parts += [*(f"H{edges[day]:g}V{heights[day]:g}" for day in changes), f"H{edges[stop]:g}"]
        self._add(kind, parts, label)

    def line(self, kind: str, label: str, values: np.ndarray) -> None:
        """A curve through the middle of each day."""
        stretches = (slice(*one) for one in _known_stretches(values))
        self._add(kind, [f"M{self._points(one, values)}" for one in stretches], label)

    def band(self, kind: str, label: str, low: np.ndarray, high: np.ndarray) -> None:
        """The area between two curves."""
        stretches = (np.arange(*one) for one in _known_stretches(low + high))
        parts = [f"M{self._points(one, low)} {self._points(one[::-1], high)}Z" for one in stretches]
        self._add(kind, parts, label)

    def _points(self, days: Any, values: np.ndarray) -> str:
        return " ".join(map("{:g} {:g}".format, self._x(self.days[days]), self._y(values[days])))

    def marks(self, kind: str, label: str, days: Any, values: np.ndarray, radius: float) -> None:
        """A circle on each of some days."""
        known, around = ~np.isnan(values), f"a{radius:g} {radius:g} 0 1 0 .01 0Z"
        places = zip(self._x(np.asarray(days)[known]), self._y(values[known]), strict=True)
        self._add(kind, [f"M{x:g} {y - radius:g}{around}" for x, y in places], label)

    def span(self, kind: str, label: str, first: Any, last: Any) -> None:
        """The whole height of the days from the first to the last, never too narrow to see."""
        first, last = max(np.datetime64(first), self.days[0]), min(np.datetime64(last), self.days[-1])
        if first <= last:
            [start], [end] = self._x([first], 0), self._x([last], 1)
            extra = max(5 - (end - start), 0) / 2
            self._add(
                kind, [f"M{start - extra:g} {_TOP}H{end + extra:g}V{self.bottom}H{start - extra:g}Z"], label
            )

    def box(self, kind: str, label: str, day: Any, ends: tuple[float, float]) -> None:
        """A range of values on one day. It goes just over the first shape, so as to hide no line."""
        [x], (low, high) = self._x([day]), self._y(ends)
        self.shapes.insert(1, Shape(kind, f"M{x - 8:g} {low:g}h16V{high:g}h-16Z", label))

    def level(self, kind: str, label: str, value: float) -> None:
        """A line across all days."""
        self._add(kind, [f"M{self.left} {self._y([value])[0]:g}H{self.right}"], label)

    def bars(self, kind: str, label: str, firsts: Any, lasts: Any, values: np.ndarray) -> None:
        """A bar from zero over each period of days."""
        [zero], parts = self._y([0]), []
        for start, end, top in zip(self._x(firsts, 0), self._x(lasts, 1), self._y(values), strict=True):
            gap = (end - start) * 0.12
            parts += [f"M{start + gap:.1f} {zero:g}V{top:g}H{end - gap:.1f}V{zero:g}Z"] * (top != zero)
        self._add(kind, parts, label)


def _days_in(step: str) -> float:
    unit = step.lstrip("0123456789")
    return int(step.removesuffix(unit) or 1) * {"D": 1, "W": 7, "M": 30.5, "Q": 91.5, "Y": 366}[unit[0]]


def _known_stretches(values: np.ndarray) -> list[list[int]]:
    """The start and the stop of each run of finite values."""
    return np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2).tolist()
