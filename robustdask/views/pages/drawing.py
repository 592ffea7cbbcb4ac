"""Small charts over days, as the paths of an SVG.

A page may hold hundreds. Unlike matplotlib's pictures, these take about a millisecond each, follow the
reader's light or dark theme, and print sharply. Each shape has a CSS class, which ``page.css`` styles.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

_DAY = np.timedelta64(1, "D")
# Margins and widths are in pixels.
_TOP_MARGIN, _BOTTOM_MARGIN, _RIGHT_MARGIN = 8, 22, 10
_DIGIT_WIDTH, _DATE_WIDTH = 6.6, 72
# The left margin fits at least this many digits. That leaves room for the first date, and lines most charts
# up with one another.
_MIN_DIGITS = 7
# The x axis is this much longer than the days, so that an incident on the last day is not lost against the
# edge.
_X_AXIS_STRETCH = 1.04
# The steps between dates on the axis, from the finest, and how such a date is written.
_DATE_STEPS = {
    **dict.fromkeys(("D", "2D", "W-MON", "2W-MON"), "%d %b"),
    **dict.fromkeys(("MS", "QS", "2QS"), "%b %Y"),
    **dict.fromkeys(("YS", "2YS", "5YS", "20YS", "100YS"), "%Y"),
}


class Shape(NamedTuple):
    """A path, the class that gives it its look, and what the legend calls it."""

    css_class: str
    path: str
    label: str


@dataclass
class Drawing:
    """A chart over consecutive ``days``, whose y axis has room for all the values in ``value_arrays``.

    Shapes are painted in the order in which they are added. With ``shows_counts``, the ticks are whole
    numbers without a sign, since counts are also drawn downwards.
    """

    title: str
    days: np.ndarray
    value_arrays: Any
    width: int
    height: int = 190
    shows_counts: bool = False
    shapes: list[Shape] = field(default_factory=list)

    def __post_init__(self) -> None:
        values = np.concatenate([np.ravel(value) for value in self.value_arrays]).astype(float)
        values = values[np.abs(values) < 1e300]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        margin = (high - low) * 0.06 or abs(high) * 0.1 or 1.0
        self._low, self._high = low - margin * (low != 0 or not self.shows_counts), high + margin
        locator = MaxNLocator(max(self.height // 36, 2), steps=[1, 2, 5, 10], integer=self.shows_counts)
        ticks = [
            value for value in locator.tick_values(self._low, self._high) if self._low <= value <= self._high
        ]
        labels = [f"{abs(value) if self.shows_counts else value:z,.12g}" for value in ticks]
        self.left = round(max([_MIN_DIGITS, *map(len, labels)]) * _DIGIT_WIDTH) + 10
        self.right, self.bottom = self.width - _RIGHT_MARGIN, self.height - _BOTTOM_MARGIN
        self._day_width = (self.right - self.left) / (
            len(self.days) * (1 if self.shows_counts else _X_AXIS_STRETCH)
        )
        self.y_ticks = list(zip(self._y(ticks), labels, strict=True))

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """The position and the label of each date on the x axis."""
        max_ticks = (self.right - self.left) // _DATE_WIDTH
        for step, date_format in _DATE_STEPS.items():
            if len(self.days) <= max_ticks * _days_in(step):
                tick_days = pd.date_range(self.days[0], self.days[-1], freq=step, unit="s")
                x_positions = self._x(tick_days.to_numpy())
                max_x = self.width - _DATE_WIDTH / 3  # A date beyond this would be cut off.
                return [
                    (x, f"{day:{date_format}}".lstrip("0"))
                    for x, day in zip(x_positions, tick_days, strict=True)
                    if x < max_x
                ]
        return []

    def _x(self, days: Any, fraction: float = 0.5) -> list[float]:
        """The x position of each day. ``fraction`` is 0 for the day's beginning and 1 for its end."""
        offsets = (np.asarray(days, "datetime64[s]") - self.days[0]) / _DAY
        return np.round(self.left + (offsets + fraction) * self._day_width, 1).tolist()

    def _y(self, values: Any) -> list[float]:
        shares = (np.asarray(values, float) - self._low) / (self._high - self._low)
        return np.round(self.bottom - np.clip(shares, 0, 1) * (self.bottom - _TOP_MARGIN), 1).tolist()

    def _add_shape(self, css_class: str, parts: list[str], label: str) -> None:
        if parts:
            self.shapes.append(Shape(css_class, "".join(parts), label))

    def add_steps(self, css_class: str, label: str, values: np.ndarray) -> None:
        """Add a line that holds each value through its day. Unknown days are gaps."""
        edges = self._x([*self.days, self.days[-1] + _DAY], 0)
        heights = self._y(values)
        parts = []
        for start, stop in _known_stretches(values):
            parts.append(f"M{edges[start]:g} {heights[start]:g}")
            changes = (day for day in range(start + 1, stop) if heights[day] != heights[day - 1])
            parts += [*(f"H{edges[day]:g}V{heights[day]:g}" for day in changes), f"H{edges[stop]:g}"]
        self._add_shape(css_class, parts, label)

    def add_line(self, css_class: str, label: str, values: np.ndarray) -> None:
        """Add a curve through the middle of each day."""
        stretches = (slice(*stretch) for stretch in _known_stretches(values))
        self._add_shape(css_class, [f"M{self._points(stretch, values)}" for stretch in stretches], label)

    def add_band(self, css_class: str, label: str, low: np.ndarray, high: np.ndarray) -> None:
        """Add the area between two curves."""
        stretches = (np.arange(*stretch) for stretch in _known_stretches(low + high))
        parts = [
            f"M{self._points(stretch, low)} {self._points(stretch[::-1], high)}Z" for stretch in stretches
        ]
        self._add_shape(css_class, parts, label)

    def _points(self, days: Any, values: np.ndarray) -> str:
        return " ".join(map("{:g} {:g}".format, self._x(self.days[days]), self._y(values[days])))

    def add_circles(self, css_class: str, label: str, days: Any, values: np.ndarray, radius: float) -> None:
        """Add a circle on each of some days."""
        known, arc = ~np.isnan(values), f"a{radius:g} {radius:g} 0 1 0 .01 0Z"
        centres = zip(self._x(np.asarray(days)[known]), self._y(values[known]), strict=True)
        self._add_shape(css_class, [f"M{x:g} {y - radius:g}{arc}" for x, y in centres], label)

    def add_day_span(self, css_class: str, label: str, first: Any, last: Any) -> None:
        """Shade the days from ``first`` to ``last`` over the whole height, at least five pixels wide."""
        first, last = max(np.datetime64(first), self.days[0]), min(np.datetime64(last), self.days[-1])
        if first <= last:
            [start], [end] = self._x([first], 0), self._x([last], 1)
            padding = max(5 - (end - start), 0) / 2
            self._add_shape(
                css_class,
                [f"M{start - padding:g} {_TOP_MARGIN}H{end + padding:g}V{self.bottom}H{start - padding:g}Z"],
                label,
            )

    def add_range_box(self, css_class: str, label: str, day: Any, ends: tuple[float, float]) -> None:
        """Add a range of values on one day. It is painted just after the first shape, so it hides no line."""
        [x], (low, high) = self._x([day]), self._y(ends)
        self.shapes.insert(1, Shape(css_class, f"M{x - 8:g} {low:g}h16V{high:g}h-16Z", label))

    def add_horizontal_line(self, css_class: str, label: str, value: float) -> None:
        """Add a line across all days."""
        self._add_shape(css_class, [f"M{self.left} {self._y([value])[0]:g}H{self.right}"], label)

    def add_bars(
        self, css_class: str, label: str, first_days: Any, last_days: Any, values: np.ndarray
    ) -> None:
        """Add a bar from zero over each period of days."""
        [zero], parts = self._y([0]), []
        for start, end, top in zip(
            self._x(first_days, 0), self._x(last_days, 1), self._y(values), strict=True
        ):
            gap = (end - start) * 0.12
            if top != zero:
                parts.append(f"M{start + gap:.1f} {zero:g}V{top:g}H{end - gap:.1f}V{zero:g}Z")
        self._add_shape(css_class, parts, label)


def _days_in(step: str) -> float:
    """The approximate number of days in one of the ``_DATE_STEPS``."""
    unit = step.lstrip("0123456789")
    return int(step.removesuffix(unit) or 1) * {"D": 1, "W": 7, "M": 30.5, "Q": 91.5, "Y": 366}[unit[0]]


def _known_stretches(values: np.ndarray) -> list[list[int]]:
    """The start and the stop of each run of finite values."""
    return np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2).tolist()
