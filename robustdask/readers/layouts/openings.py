"""Plan the tables that ``--opening`` gives, which have an account and its opening balance in each row."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from os.path import lexists
from typing import Any

import pandas as pd

from robustdask.errors import InputError
from robustdask.phrases import listed
from robustdask.readers.cells import numbers, vocabulary
from robustdask.readers.layouts.columns import best_by_name, most_cells_pass
from robustdask.readers.layouts.layout import Layout, Shape
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.layouts.spelling import Spelling
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import Table

# The name of the column that is added to a table without dates. It stands in for the ledger's first day,
# which is known only once the ledger has been read.
UNDATED_COLUMN = "first day"


def opening_source(opening: Any) -> Any:
    """The ``opening`` option as a float if it is one number, and otherwise as something to open as tables."""
    if isinstance(opening, str) and numbers.looks_numeric(opening) and not lexists(opening):
        try:
            return float(opening)
        except ValueError:
            raise InputError(f"Write --opening as a plain number, such as 1234.56, not {opening}.") from None
    if isinstance(opening, Real):
        return float(opening)
    if isinstance(opening, Mapping):
        opening = pd.Series(opening)
    if isinstance(opening, pd.Series):
        return pd.DataFrame({"account": opening.index, "balance": opening.to_numpy()})
    return opening


def plan_openings(tables: Iterable[Table], ledger: Layout, options: ReadOptions) -> list[Plan]:
    """How to read each table of opening balances."""
    plans = []
    for table in tables:
        layout = _opening_layout(table, ledger.id_name)
        table_options = (
            replace(options, date_format=None) if UNDATED_COLUMN in layout.table.names else options
        )
        plans.append(Plan.of(layout, table_options, Spelling([layout], table_options)))
    return plans


def _opening_layout(table: Table, id_name: str | None) -> Layout:
    columns = list(range(len(table.names)))
    account = table.names.index(id_name) if id_name in table.names else best_by_name(table, "id", columns)
    date = best_by_name(table, "date", columns)
    numeric = [
        column
        for column in columns
        if column not in (account, date) and most_cells_pass(table, column, numbers.looks_numeric)
    ]
    named = [column for column in numeric if vocabulary.is_opening(table.names[column])]
    value = named[0] if len(named) == 1 else best_by_name(table, "value", numeric)
    value = numeric[0] if len(numeric) == 1 else value
    if account is None or value is None:
        raise InputError(
            f'{table.name}: opening balances need the columns "account" and "balance". '
            f"It has {listed(table.names)}."
        )
    if date is None:
        table, date = table.with_constant(UNDATED_COLUMN, "1970-01-01"), len(columns)
    return Layout.of(table, Shape.LONG, {"id": account, "date": date, "value": value})
