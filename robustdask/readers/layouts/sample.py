"""The first rows of tables with the same columns, and what each column's cells look like."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask.readers.cells import dates, labels, numbers, vocabulary
from robustdask.readers.cells.date_columns import NO_DAY
from robustdask.readers.layouts.columns import CELLS_EXAMINED
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import COLUMNS_EXAMINED, Table

# A description is filled in most rows, where a column of remarks is not.
_MOSTLY_FILLED = 0.8


class Sample:
    """The rows from which a layout is decided.

    ``table.sample`` holds the rows, ``files`` numbers the file that each is from, and ``date`` is the column
    of dates. Where a method takes an account's column, None means that each file is one account.
    """

    def __init__(self, table: Table, files: Sequence[int], date: int, options: ReadOptions) -> None:
        self.table = table
        self.files = np.asarray(files)
        self.date = date
        self.options = options
        self.size = len(table.sample)
        self._values: dict[int, np.ndarray] = {}

    def name(self, column: int) -> str:
        """A column's header."""
        return self.table.names[column]

    def name_rank(self, column: int, role: str) -> int | None:
        """How well a column's header fits a role, 0 being best, or None if it does not."""
        return vocabulary.name_rank(self.name(column), role)

    def is_named_as(self, column: int, *roles: str) -> bool:
        """Whether a column's header is a known name for any of some roles."""
        return any(self.name_rank(column, role) is not None for role in roles)

    def hints_at(self, column: int, *topics: str) -> bool:
        """Whether a column's header has a word that hints at any of some topics."""
        return any(labels.hints_at(self.name(column), topic) for topic in topics)

    def is_always_filled(self, column: int) -> bool:
        """Whether a column has no empty cell."""
        return all(self.cells(column))

    def cells(self, column: int) -> list[str]:
        """A column's cells."""
        return [row[column] for row in self.table.sample]

    def distinct_values(self, column: int) -> set[str]:
        """A column's different values, without the empty one."""
        return set(self.cells(column)) - {""}

    def codes(self, column: int | None) -> np.ndarray:
        """A number for each row, which is equal where the column's values are.

        With None, the number of its file.
        """
        return (
            self.files
            if column is None
            else np.asarray(pd.factorize(np.array(self.cells(column), object))[0])
        )

    def count_combinations(self, *codes: np.ndarray) -> int:
        """How many different combinations of some codes the rows have."""
        return len(set(zip(*codes, strict=True)))

    def varies_within(self, column: int, account: int | None) -> bool:
        """Whether a column has several values for any one account."""
        filled = np.array([bool(cell) for cell in self.cells(column)], bool)
        groups = self.codes(account)[filled]
        return self.count_combinations(groups, self.codes(column)[filled]) > self.count_combinations(groups)

    def has_one_row_a_day(self, account: int | None) -> bool:
        """Whether no account has two rows on one day."""
        return self.count_combinations(self.codes(account), self.days) == self.size

    @cached_property
    def day_orders(self) -> dict[str, np.ndarray]:
        """The rows' days under each order of day and month that the dates leave open."""
        texts, date_format = self.cells(self.date), self.options.date_format
        readings = [
            dates.interpret_as(text, date_format) if date_format else dates.interpret(text) for text in texts
        ]
        return {
            order: np.array(
                [reading.days.get(order, next(iter(reading.days.values()), NO_DAY)) for reading in readings]
            )
            for order in ([date_format] if date_format else dates.possible_orders(set(texts)))
        }

    @property
    def days(self) -> np.ndarray:
        """The rows' days, under the first order that fits."""
        return next(iter(self.day_orders.values()))

    @cached_property
    def examined_columns(self) -> list[int]:
        """The columns that evidence is looked for in: the first ones, and those that a folder names."""
        return [
            column
            for column in (*range(min(self.table.width, COLUMNS_EXAMINED)), *self.table.constants)
            if column != self.date
        ]

    @cached_property
    def money_columns(self) -> list[int]:
        """The columns that may hold money."""
        return [
            column
            for column in self.examined_columns
            if column not in self.table.constants and self._may_be_money(column)
        ]

    def _may_be_money(self, column: int) -> bool:
        cells = [cell for cell in self.cells(column) if not numbers.is_missing(cell)][:CELLS_EXAMINED]
        if 2 * sum(map(numbers.looks_numeric, cells)) <= len(cells):
            return False
        if self.is_named_as(column, "value", "amount", "debit", "credit"):
            return True
        if (
            len(cells) > 2
            and all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)
            and {int(following) - int(previous) for previous, following in pairwise(cells)} <= {1}
        ):
            return False  # It numbers the rows.
        is_code = any(re.fullmatch(r"0\d+", cell) for cell in cells) or all(map(dates.is_compact, cells))
        return not is_code and not self.is_named_as(column, "id") and not self.is_named_as(column, "date")

    @cached_property
    def _decimal(self) -> str:
        """The decimal mark that the sample suggests. ``spelling`` decides it for the whole table later."""
        cells = [
            cell for column in self.money_columns for cell in self.table.filled_cells(column)[:CELLS_EXAMINED]
        ]
        counts = numbers.decimal_mark_evidence(pa.array(cells, pa.string()))[0]
        return self.options.decimal or max(counts, key=counts.__getitem__)

    def values(self, column: int) -> np.ndarray:
        """A column as numbers, with NaN for the cells that are not numbers."""
        if column not in self._values:
            parsed = numbers.parse(pa.array(self.cells(column), pa.string()), lambda: self._decimal)
            self._values[column] = np.where(np.abs(parsed) < 1e300, parsed, np.nan)
        return self._values[column]

    def amounts(self, column: int) -> np.ndarray:
        """A column as numbers, with 0 for the cells that are not numbers."""
        return np.nan_to_num(self.values(column))

    def directions(self, column: int) -> np.ndarray:
        """-1 where a column says debit, +1 where it says credit, and 0 elsewhere."""
        return np.array([*map(vocabulary.type_direction, self.cells(column))])

    @cached_property
    def direction_columns(self) -> list[int]:
        """The columns in which every value says debit or credit."""
        values_by_column = {column: self.distinct_values(column) for column in self.examined_columns}
        return [
            column
            for column, values in values_by_column.items()
            if values - {"-"}
            and len(values) <= CELLS_EXAMINED
            and all(map(vocabulary.type_direction, values))
        ]

    def holds_words(self, column: int) -> bool:
        """Whether a column holds text that is not a number, a date, a weekday or a currency."""
        cells = self.table.filled_cells(column)[:CELLS_EXAMINED]
        word_cells = [
            cell
            for cell in cells
            if re.search(r"[^\W\d]", cell)
            and not (numbers.looks_numeric(cell) or numbers.is_missing(cell) or dates.is_date(cell))
            and not (labels.is_currency(cell) or vocabulary.fold(cell).rstrip(".") in vocabulary.DATE_FILLERS)
        ]
        return 2 * len(word_cells) > len(cells)

    def description_column(self, among: Iterable[int]) -> int | None:
        """A column that describes each row, by its name or its content.

        Ledgers have one, and balances do not.
        """
        columns = [column for column in among if column in self.examined_columns]
        for column in columns:
            if self.is_named_as(column, "description"):
                return column
        for column in columns if len(set(self.days)) > 2 else ():
            is_filled = len(self.table.filled_cells(column)) >= _MOSTLY_FILLED * self.size
            # In a long shuffled table no account repeats in the sample either, but ids have no spaces.
            is_prose = self.table.is_sampled_whole or any(" " in cell for cell in self.cells(column))
            if (
                is_filled
                and is_prose
                and 2 * len(self.distinct_values(column)) > self.size
                and self.holds_words(column)
            ):
                return column
        return None
