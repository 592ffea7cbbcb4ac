"""All that is decided about a table before its rows are read."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import date_columns, dates, numbers, zones
from robustdask.readers.ingest_report import Concern, ReadWarning, Report
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.layouts.margins.findings import Margins
from robustdask.readers.layouts.margins.search import find_margins
from robustdask.readers.layouts.roles import find_layouts
from robustdask.readers.layouts.spelling import Spelling, share_spellings
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import Table

_HOUR = 3600
# Local midnight east of Greenwich falls at these hours in UTC, and in Europe at the last three of them.
_EASTERN_MIDNIGHT, _EUROPEAN_MIDNIGHT = 11 * _HOUR, 21 * _HOUR


@dataclass(frozen=True)
class Plan:
    """A table's layout, how its cells are spelled, and what stands in its margins."""

    layout: Layout
    options: ReadOptions
    spelling: Spelling
    date_form: str
    margins: Margins = field(default_factory=Margins)

    @classmethod
    def of(cls, layout: Layout, options: ReadOptions, spelling: Spelling) -> "Plan":
        """The plan of a table that has no margins."""
        return cls(layout, options, spelling, options.date_format or _date_form(layout, spelling))

    def parse_days(self, cells: pa.Array) -> date_columns.Days:
        """Parse a column of dates."""
        days = date_columns.parse(cells, self.date_form, is_user_format=self.options.date_format is not None)
        if self.date_form == "excel" and not date_columns.is_typed(cells):
            days.day[days.day != date_columns.NO_DAY] += self.layout.table.serial_shift
        if self.options.timezone is None:
            return days
        return zones.move_to_zone(cells, days, self.options.timezone, is_unix=self.date_form == "unix")

    def parse_numbers(self, cells: pa.Array) -> np.ndarray:
        """Parse a column of money."""
        return numbers.parse(cells, self.spelling.decimal)


def plan_tables(tables: Iterable[Table], options: ReadOptions, report: Report) -> list[Plan]:
    """Decide how to read each table that has rows."""
    layouts = find_layouts(tables, options, report)
    plans = [
        Plan.of(layout, options, spelling)
        for layout, spelling in zip(layouts, share_spellings(layouts, options), strict=True)
    ]
    # The first table of each group that shares a spelling stands for the group.
    for plan in {id(plan.spelling): plan for plan in reversed(plans)}.values():
        _check_shifted_midnights(plan, report)
    return [replace(plan, margins=find_margins(plan, report)) for plan in plans]


def _date_form(layout: Layout, spelling: Spelling) -> str:
    sample = layout.first_dates
    form = date_columns.column_form(sample, spelling.order)
    if form == "excel" and all(dates.interpret_as(text, "ymd").days for text in sample):
        raise InputError(
            f"{layout.table.name}: dates such as {quoted(sample[0])} could be Excel serial days, or YYMMDD "
            "without its leading zero. Give --date-format excel or --date-format ymd."
        )
    return form


def _check_shifted_midnights(plan: Plan, report: Report) -> None:
    """Notice dates that were local midnights and were written in UTC, which puts them on the day before.

    All their times are then equal, or an hour apart because of summer time. A clear case is refused, and a
    likely one gets a warning.
    """
    table, column = plan.layout.table, plan.layout.roles.get("date")
    has_times = plan.date_form == "unix" or any(":" in text for text in plan.layout.first_dates)
    if plan.options.timezone or column is None or not has_times:
        return
    with closing(table.batch_loaders([column])) as loaders:
        cells = next(loaders)().columns[column]
    days = plan.parse_days(cells)
    times = np.unique([] if days.second is None else days.second[days.day != date_columns.NO_DAY])
    if (
        not len(times)
        or times[0] < _EASTERN_MIDNIGHT
        or np.ptp(times) not in (0, _HOUR)
        or (times % 900).any()
    ):
        return
    is_utc = zones.is_utc(cells) or plan.date_form == "unix"
    is_european = times[0] >= _EUROPEAN_MIDNIGHT
    clock = " or ".join(f"{time // _HOUR:02.0f}:{time % _HOUR // 60:02.0f}" for time in times)
    problem = (
        f"{table.name}: every time in column {table.label(column)} is {clock}, which in UTC is midnight of "
        "the next day further east. If these are such dates, give their zone, as in --timezone "
        "Europe/Rome. To keep the days as written, give --timezone UTC."
    )
    if table.is_from_spark or (is_utc and is_european and not (times % _HOUR).any()):
        raise InputError(problem)
    if is_utc or (
        is_european and not zones.has_zone(cells) and (date_columns.is_typed(cells) or len(times) > 1)
    ):
        report.warn_once(ReadWarning.of(Concern.TIME_ZONE, problem))
