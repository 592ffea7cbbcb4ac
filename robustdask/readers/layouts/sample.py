"""The first rows of tables with the same columns, and what each column's cells look like."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from robustdask.readers.cells import dates, labels, numbers, vocabulary
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import COLUMNS_SEEN, Table

_CELLS_SEEN = 24
_NO_DAY = -(2**31)
# A description is filled in most rows, where a column of remarks is not.
_MOSTLY_FILLED = 0.8


class Sample:
    """``table`` holds the rows, and ``files`` says which file each is from."""

    def __init__(self, table: Table, files: Sequence[int], date: int, options: ReadOptions) -> None:
        self.table, self.files, self.date, self.options = table, np.asarray(files), date, options
        self.size = len(table.sample)
        self._values: dict[int, np.ndarray] = {}

    def name(self, column: int) -> str:
        """A column's header."""
        return self.table.names[column]

    def rank(self, column: int, role: str) -> int | None:
        """How well a column's header fits a role."""
        return vocabulary.rank(self.name(column), role)

    def hints(self, column: int, hint: str) -> bool:
        """Whether a column's header has a word of some kind."""
        return labels.hints(self.name(column), hint)

    def cells(self, column: int) -> list[str]:
        """A column's cells."""
        return [row[column] for row in self.table.sample]

    def distinct(self, column: int) -> set[str]:
        """A column's different values, less the empty one."""
        return set(self.cells(column)) - {""}

    def codes(self, column: int | None) -> np.ndarray:
        """A number for each of a column's values. With no column, each file is a group."""
        return (
            self.files
            if column is None
            else np.asarray(pd.factorize(np.array(self.cells(column), object))[0])
        )

    def count(self, *codes: np.ndarray) -> int:
        """How many different combinations of some codes the rows have."""
        return len(set(zip(*codes, strict=True)))

    def varies(self, column: int, within: int | None) -> bool:
        """Whether a column has several values for one account, or with no account in one file."""
        filled = np.array([bool(cell) for cell in self.cells(column)], bool)
        groups = self.codes(within)[filled]
        return self.count(groups, self.codes(column)[filled]) > self.count(groups)

    def is_daily(self, account: int | None) -> bool:
        """Whether no account has two rows on one day."""
        return self.count(self.codes(account), self.days) == self.size

    @cached_property
    def day_orders(self) -> dict[str, np.ndarray]:
        """The rows' days under each order of day and month that the dates leave open."""
        texts, told = self.cells(self.date), self.options.date_format
        meanings = [dates.as_told(text, told) if told else dates.meaning(text) for text in texts]
        return {
            order: np.array([one.days.get(order, next(iter(one.days.values()), _NO_DAY)) for one in meanings])
            for order in ([told] if told else dates.orders(set(texts)))
        }

    @property
    def days(self) -> np.ndarray:
        """The rows' days, under the first order that fits."""
        return next(iter(self.day_orders.values()))

    @cached_property
    def seen(self) -> list[int]:
        """The columns that evidence is looked for in: the first ones, and those that a folder names."""
        return [
            one
            for one in (*range(min(self.table.width, COLUMNS_SEEN)), *self.table.constants)
            if one != self.date
        ]

    @cached_property
    def figures(self) -> list[int]:
        """The columns that may hold money."""
        return [
            column
            for column in self.seen
            if column not in self.table.constants and self._may_be_money(column)
        ]

    def _may_be_money(self, column: int) -> bool:
        cells = [cell for cell in self.cells(column) if not numbers.is_missing(cell)][:_CELLS_SEEN]
        if 2 * sum(map(numbers.looks_numeric, cells)) <= len(cells):
            return False
        if any(self.rank(column, role) is not None for role in ("value", "amount", "debit", "credit")):
            return True
        if (
            len(cells) > 2
            and all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells)
            and {int(b) - int(a) for a, b in pairwise(cells)} <= {1}
        ):
            return False  # It numbers the rows.
        is_code = any(re.fullmatch(r"0\d+", cell) for cell in cells) or all(map(dates.is_compact, cells))
        return not is_code and self.rank(column, "id") is None and self.rank(column, "date") is None

    @cached_property
    def _decimal(self) -> str:
        cells = [cell for column in self.figures for cell in self.table.filled(column)[:_CELLS_SEEN]]
        counts = numbers.evidence(pa.array(cells, pa.string()))[0]
        return self.options.decimal or max(counts, key=counts.__getitem__)

    def values(self, column: int) -> np.ndarray:
        """A column as numbers, with NaN for cells that are none."""
        if column not in self._values:
            found = numbers.parse(pa.array(self.cells(column), pa.string()), lambda: self._decimal)
            self._values[column] = np.where(np.abs(found) < 1e300, found, np.nan)
        return self._values[column]

    def amounts(self, column: int) -> np.ndarray:
        """A column as numbers, with 0 for cells that are none."""
        return np.nan_to_num(self.values(column))

    def directions(self, column: int) -> np.ndarray:
        """-1 where a column says debit, +1 where it says credit, and 0 elsewhere."""
        return np.array([*map(vocabulary.direction, self.cells(column))])

    @cached_property
    def direction_columns(self) -> list[int]:
        """The columns in which every value says debit or credit."""
        found = {column: self.distinct(column) for column in self.seen}
        return [
            column
            for column, values in found.items()
            if values - {"-"} and len(values) <= _CELLS_SEEN and all(map(vocabulary.direction, values))
        ]

    def is_words(self, column: int) -> bool:
        """Whether a column holds text that is not a number, a date, a weekday or a currency."""
        cells = self.table.filled(column)[:_CELLS_SEEN]
        plain = [
            cell
            for cell in cells
            if re.search(r"[^\W\d]", cell)
            and not (numbers.looks_numeric(cell) or numbers.is_missing(cell) or dates.is_date(cell))
            and not (
                labels.is_currency(cell) or vocabulary.folded(cell).rstrip(".") in vocabulary.DATE_FILLERS
            )
        ]
        return 2 * len(plain) > len(cells)

    def narrative(self, among: Iterable[int]) -> int | None:
        """A column that describes each row, as a statement's does and a table of balances has no need to."""
        columns = [column for column in among if column in self.seen]
        for column in columns:
            if self.rank(column, "description") is not None:
                return column
        for column in columns if len(set(self.days)) > 2 else ():
            filled = len(self.table.filled(column)) >= _MOSTLY_FILLED * self.size
            # In a long shuffled table no account repeats either, but ids are not several plain words.
            is_prose = self.table.is_sampled_whole or any(" " in cell for cell in self.cells(column))
            if filled and is_prose and 2 * len(self.distinct(column)) > self.size and self.is_words(column):
                return column
        return None
