"""Check that the days that a source lists lie close together, and describe them in the report."""

from collections.abc import Callable

import numpy as np

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.readers.cells.dates import iso_text
from robustdask.readers.ingest_report import Report
from robustdask.store.panel import MAX_DAYS

_LONGEST_YEAR = 366
# This is longer than an account in use stays silent, and shorter than the jump to a mistyped decade.
_DEFAULT_MAX_GAP = 5 * _LONGEST_YEAR


def check_span(days: np.ndarray, max_gap: int | None, place: Callable[[int], str]) -> None:
    """Refuse a date far from the others. ``days`` are sorted, and ``place`` says where one was read."""
    gaps = np.diff(days, prepend=days[0])
    widest, gap = int(gaps.argmax()), int(gaps.max())
    too_long = days[-1] - days[0] >= MAX_DAYS
    if gap <= (max_gap or _DEFAULT_MAX_GAP) and not too_long:
        return
    # The stray date is on the side of the gap that has fewer dates.
    stray, neighbour = (
        (days[widest], days[widest - 1]) if 2 * widest >= len(days) else (days[widest - 1], days[widest])
    )
    distance = f"{gap / _LONGEST_YEAR:.0f} years" if gap > 2 * _LONGEST_YEAR else counted(int(gap), "day")
    advice = "A store spans at most 100 years." if too_long else f"If it is right, give --max-gap {gap}."
    raise InputError(
        f"{place(stray)}: the date {iso_text(stray)} is {distance} from the next one, {iso_text(neighbour)}. "
        f"Is it mistyped? {advice}"
    )


def describe_span(days: np.ndarray, n_series: int, report: Report) -> None:
    """Add the number of accounts and the range of dates to the report."""
    length = counted(int(days[-1] - days[0]) + 1, "day")
    report.add_fact("Accounts", f"{n_series:,}")
    report.add_fact(
        "Dates", f"{iso_text(days[0])} to {iso_text(days[-1])}: {length}, {len(days):,} of them listed"
    )
