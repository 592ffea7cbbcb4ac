"""The days that a source lists: whether they hang together, and what the report says of them."""

from collections.abc import Callable

import numpy as np

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.cells.dates import iso
from robustdask.readers.ingest_report import Report
from robustdask.store.panel import MAX_DAYS

_YEAR = 366
# Longer than a used account stays silent, and shorter than the jump from a mistyped decade.
_DEFAULT_MAX_GAP = 5 * _YEAR


def check_span(days: np.ndarray, max_gap: int | None, place: Callable[[int], str]) -> None:
    """Refuse a date far from the others. ``days`` are sorted, and ``place`` says where one was read."""
    steps = np.diff(days, prepend=days[0])
    at, gap = int(steps.argmax()), int(steps.max())
    too_long = days[-1] - days[0] >= MAX_DAYS
    if gap <= (max_gap or _DEFAULT_MAX_GAP) and not too_long:
        return
    stray, other = (days[at], days[at - 1]) if 2 * at >= len(days) else (days[at - 1], days[at])
    distance = f"{gap / _YEAR:.0f} years" if gap > 2 * _YEAR else counted(int(gap), "day")
    advice = "A store spans at most 100 years." if too_long else f"If it is right, give --max-gap {gap}."
    raise InputError(
        f"{place(stray)}: the date {iso(stray)} is {distance} from the next one, {iso(other)}. "
        f"Is it mistyped? {advice}"
    )


def describe_span(days: np.ndarray, n_series: int, report: Report) -> None:
    """Report the panel's size."""
    length = counted(int(days[-1] - days[0]) + 1, "day")
    report.say("Accounts", f"{n_series:,}")
    report.say("Dates", f"{iso(days[0])} to {iso(days[-1])}: {length}, {len(days):,} of them listed")
