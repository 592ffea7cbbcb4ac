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
    """The choices for some files. Threads may ask for them at the same time."""

    def __init__(self, layouts: list[Layout], options: ReadOptions) -> None:
        self.layouts = layouts
        self.chosen = {"decimal": options.decimal, "order": None}
        self._failures: dict[str, InputError] = {}
        self._lock = threading.Lock()

    def decimal(self) -> str:
        """The decimal mark."""
        return self._once("decimal", self._find_decimal)

    def order(self) -> str:
        """The order of dates that are three bare numbers: "dmy", "mdy" or "ymd"."""
        return self._once("order", self._find_order)

    def _once(self, name: str, find: Callable[[], str]) -> str:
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
        doubt = None
        for layout in self.layouts:
            for batch in _batches(layout, layout.money):
                columns = [column for column in layout.money if strings.is_text(batch.columns[column])]
                cells = pa.concat_arrays([batch.columns[column] for column in columns] or [pa.array([""])])
                for start in range(0, len(cells), _CELLS_AT_ONCE):
                    counts, either = numbers.evidence(cells[start : start + _CELLS_AT_ONCE])
                    if any(counts.values()):
                        return max(counts, key=counts.__getitem__)
                    if doubt is None and either is not None:
                        position, row = divmod(start + either, len(batch.lines))
                        place, cell = layout.table.place(batch.lines[row]), cells[start + either]
                        label = layout.table.label(columns[position])
                        doubt = f"{place}: {quoted(cell)} in column {label}"
        if doubt is not None:
            raise InputError(
                f"{doubt} is ambiguous: its mark could separate thousands or decimals, and no other "
                "value tells which. Give the decimal mark with --decimal . or --decimal ,"
            )
        return "."

    def _find_order(self) -> str:
        seen: dict[str, dict[str, int]] = {}
        found, doubt = ["dmy"], ""
        for texts, place in self._date_texts():
            new = {
                text: one.days
                for text in texts
                if text not in seen and (one := dates.meaning(text)).needs_order
            }
            if not new:
                continue
            seen |= new
            doubt = doubt or next(
                (place(text) for text, one in new.items() if len(set(one.values())) > 1), ""
            )
            found = dates.orders(seen)
            short_years = any("ymd" in one for one in seen.values())
            if len(found) == 1 and (not short_years or len(seen) >= _DATES_TO_PLACE_YEAR):
                break
        # Nobody puts the month first in a date with dots.
        dotted = all(re.match(r"\s*\d+\. ?\d+\.", text) for text in seen)
        agree = all(len({one.get(order) for order in found}) == 1 for one in seen.values())
        if agree or not doubt or (dotted and "dmy" in found):
            return "dmy" if "dmy" in found else found[0]
        if (shown := self.layouts[0].date_order) is not None and shown in found:
            return shown
        raise InputError(
            f"{doubt} is ambiguous: the dates could be "
            f"{' or '.join(dates.FORM_NAMES[order] for order in found)}, and none of them tells which. Give "
            f"{' or '.join(f'--date-format {order}' for order in found)}."
        )

    def _date_texts(self) -> Iterator[tuple[list[str], Callable[[str], str]]]:
        """Distinct dates, some at a time, with a function that says where one of them is."""
        for layout in self.layouts:
            if layout.shape is Shape.DAYS_ACROSS:
                yield layout.first_dates, partial(_in_header, layout.table)
                continue
            column = layout.roles["date"]
            for batch in _batches(layout, [column]):
                if not date_columns.is_typed(batch.columns[column]):
                    yield (
                        date_columns.distinct(batch.columns[column])[0],
                        partial(_in_column, layout.table, batch, column),
                    )


def _in_header(table: Table, text: str) -> str:
    return f"{table.place(table.header_line)}: the header's date {quoted(text)}"


def _in_column(table: Table, batch: Batch, column: int, text: str) -> str:
    texts, which, _ = date_columns.distinct(batch.columns[column])
    line = batch.lines[np.argmax(which == texts.index(text))]
    return f"{table.place(line)}: {quoted(text)} in column {table.label(column)}"


def _batches(layout: Layout, columns: list[int]) -> Iterator[Batch]:
    with closing(layout.table.batches(columns)) as pieces:
        for piece in pieces:
            yield piece()


def spellings(layouts: list[Layout], options: ReadOptions) -> list[Spelling]:
    """Each layout's spelling. One day's extract cannot tell 03/04 from 04/03, but all together can."""
    groups: dict[object, Spelling] = {}
    found = []
    for layout in layouts:
        names = tuple(layout.table.names[column] for column in layout.roles.values())
        key = (layout.shape, names, layout.table.separator or layout.table.format)
        found.append(groups.setdefault(key, Spelling([], options)))
        found[-1].layouts.append(layout)
    return found
