"""The calendar periods in which the plots and the report count events."""

from typing import Any

import pandas as pd

FREQUENCIES = {"day": "D", "week": "W", "month": "M", "year": "Y"}
# With more bars than this, a chart's bars and their hatching cannot be made out.
_MAX_BARS = 125


def calendar_periods(first_day: Any, last_day: Any, unit: str | None = None) -> tuple[str, pd.PeriodIndex]:
    """The name of a unit, and the periods of that unit which cover the days.

    The unit is one of ``FREQUENCIES``. By default it is the finest that gives a legible number of bars.
    """
    for name in FREQUENCIES if unit is None else [unit]:
        periods = pd.period_range(first_day, last_day, freq=FREQUENCIES[name])
        if len(periods) <= _MAX_BARS:
            break
    return name, periods
