"""The decimal mark and the order of dates, each decided once for all files that have the same columns.

A choice is made only when a value depends on it, by reading from the start until the data settles it.
Every value is then held to that choice.
"""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import date_columns, dates, numbers, strings
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import Batch, Table

_CELLS_AT_ONCE = 2**13
_DATES_TO_PLACE_YEAR = 100


class Spelling:
    """The decimal mark and the order of dates of some tables. Threads may ask for them at the same time."""

    def __init__(self, layouts: list[Layout], options: ReadOptions) -> None:
        self.layouts = layouts
        self.chosen = {"decimal": options.decimal, "order": None}
        self._failures: dict[str, InputError] = {}
        self._lock = threading.Lock()

    def decimal(self) -> str:
        """The decimal mark."""
        return self._decide_once("decimal", self._find_decimal)

    def order(self) -> str:
        """The order of dates that are three bare numbers: "dmy", "mdy" or "ymd"."""
        return self._decide_once("order", self._find_order)

    def _decide_once(self, name: str, find: Callable[[], str]) -> str:
        """Make a choice the first time that it is needed, and remember its result or its error."""
        with self._lock:
            if name in self._failures:
                raise self._failures[name]
            try:
                choice = self.chosen[name] = self.chosen[name] or find()
            except InputError as error:
                self._failures[name] = error
                raise
            return choice

    def _find_decimal(self) -> str:
        first_ambiguous = None
        for layout in self.layouts:
            for batch in _read_batches(layout, layout.money_columns):
                columns = [
                    column for column in layout.money_columns if strings.is_text(batch.columns[column])
                ]
                cells = pa.concat_arrays([batch.columns[column] for column in columns] or [pa.array([""])])
                for start in range(0, len(cells), _CELLS_AT_ONCE):
                    counts, ambiguous = numbers.decimal_mark_evidence(cells[start : start + _CELLS_AT_ONCE])
                    if any(counts.values()):
                        return max(counts, key=counts.__getitem__)
                    if first_ambiguous is None and ambiguous is not None:
                        position, row = divmod(start + ambiguous, len(batch.lines))
                        place = layout.table.place(batch.lines[row])
                        cell = cells[start + ambiguous]
                        label = layout.table.label(columns[position])
                        first_ambiguous = f"{place}: {quoted(cell)} in column {label}"
        if first_ambiguous is not None:
            raise InputError(
                f"{first_ambiguous} is ambiguous: its mark could separate thousands or decimals, and no "
                "other value tells which. Give the decimal mark with --decimal . or --decimal ,"
            )
        return "."

    def _find_order(self) -> str:
        readings: dict[str, dict[str, int]] = {}
        orders, first_ambiguous = ["dmy"], ""
        for texts, place in self._date_texts():
            new_readings = {
                text: reading.days
                for text in texts
                if text not in readings and (reading := dates.interpret(text)).needs_order
            }
            if not new_readings:
                continue
            readings |= new_readings
            first_ambiguous = first_ambiguous or next(
                (place(text) for text, days in new_readings.items() if len(set(days.values())) > 1), ""
            )
            orders = dates.possible_orders(readings)
            short_years = any("ymd" in days for days in readings.values())
            if len(orders) == 1 and (not short_years or len(readings) >= _DATES_TO_PLACE_YEAR):
                break
        # Nobody puts the month first in a date with dots.
        are_dotted = all(re.match(r"\s*\d+\. ?\d+\.", text) for text in readings)
        orders_agree = all(len({days.get(order) for order in orders}) == 1 for days in readings.values())
        if orders_agree or not first_ambiguous or (are_dotted and "dmy" in orders):
            return "dmy" if "dmy" in orders else orders[0]
        if (proved_order := self.layouts[0].date_order) is not None and proved_order in orders:
            return proved_order
        raise InputError(
            f"{first_ambiguous} is ambiguous: the dates could be "
            f"{' or '.join(dates.FORM_NAMES[order] for order in orders)}, and none of them tells which. Give "
            f"{' or '.join(f'--date-format {order}' for order in orders)}."
        )

    def _date_texts(self) -> Iterator[tuple[list[str], Callable[[str], str]]]:
        """Distinct dates, some at a time, with a function that says where one of them is."""
        for layout in self.layouts:
            if layout.shape is Shape.DAYS_ACROSS:
                yield layout.first_dates, partial(_place_in_header, layout.table)
                continue
            column = layout.roles["date"]
            for batch in _read_batches(layout, [column]):
                if not date_columns.is_typed(batch.columns[column]):
                    yield (
                        date_columns.distinct_dates(batch.columns[column])[0],
                        partial(_place_in_column, layout.table, batch, column),
                    )


def _place_in_header(table: Table, text: str) -> str:
    return f"{table.place(table.header_line)}: the header's date {quoted(text)}"


def _place_in_column(table: Table, batch: Batch, column: int, text: str) -> str:
    texts, indices, _ = date_columns.distinct_dates(batch.columns[column])
    line = batch.lines[np.argmax(indices == texts.index(text))]
    return f"{table.place(line)}: {quoted(text)} in column {table.label(column)}"


def _read_batches(layout: Layout, columns: list[int]) -> Iterator[Batch]:
    with closing(layout.table.batch_loaders(columns)) as loaders:
        for load_batch in loaders:
            yield load_batch()


def share_spellings(layouts: list[Layout], options: ReadOptions) -> list[Spelling]:
    """Each layout's spelling, which tables with the same columns share.

    One day's extract cannot tell 03/04 from 04/03, but all of them together can.
    """
    groups: dict[object, Spelling] = {}
    spellings = []
    for layout in layouts:
        names = tuple(layout.table.names[column] for column in layout.roles.values())
        key = (layout.shape, names, layout.table.separator or layout.table.format)
        spellings.append(groups.setdefault(key, Spelling([], options)))
        spellings[-1].layouts.append(layout)
    return spellings
