"""One pass over a table, for the lines around its rows and the rows' days and amounts."""

from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.readers.cells import date_columns, labels, strings, vocabulary
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables.table import Batch

_MOST_NOTES = 100_000


class PartialPlan(Protocol):
    """The part of a plan that is decided before the margins are read."""

    @property
    def layout(self) -> Layout: ...
    @property
    def options(self) -> ReadOptions: ...
    def parse_days(self, cells: pa.Array) -> date_columns.Days: ...
    def parse_numbers(self, cells: pa.Array) -> np.ndarray: ...


@dataclass
class Survey:
    """A table's notes, and the line, day and amount of each dated row.

    A *note* is the line and the cells of a row that has no date. The titles are notes at line 0.
    """

    notes: list[tuple[int, list[str]]]
    lines: np.ndarray
    days: np.ndarray
    amounts: np.ndarray
    labelled: dict[int, str]  # The dated rows that mention a balance or a total, by line.
    account: str


def survey_table(plan: PartialPlan, needs_balances: bool) -> Survey | None:
    """Scan the whole table. The result is None if it has no rows, or if a column shows several accounts."""
    layout, table = plan.layout, plan.layout.table
    notes = [(0, row) for row in table.titles]
    parts = []
    labelled = dict[int, str]()
    ids_by_column = {
        column: set[str]()
        for column in (*layout.possible_id_columns, layout.roles.get("id"))
        if column is not None
    }
    if layout.has_several_accounts:
        return None
    with closing(table.batch_loaders(range(len(table.names)))) as loaders:
        for batch in (load_batch() for load_batch in loaders):
            days = plan.parse_days(batch.columns[layout.roles["date"]]).day
            has_date = days != date_columns.NO_DAY
            for column, values in ids_by_column.items():
                values |= set(
                    strings.trim(strings.as_text(batch.columns[column])).filter(has_date).unique().to_pylist()
                )
                if len(values) > 1 and column in layout.possible_id_columns:
                    raise InputError(
                        f"{table.name}: column {table.label(column)} has several values. If they are "
                        f"accounts, give --id {table.label(column)}. If all the rows are of one account, "
                        "give --no-id."
                    )
                if len(values) > 1:
                    return None
            for row in np.flatnonzero(~has_date & ~batch.empty_rows())[: _MOST_NOTES - len(notes)]:
                notes.append(
                    (
                        int(batch.lines[row]),
                        [batch.cell(column, row).strip() for column in range(table.width)],
                    )
                )
            amounts = _signed_amounts(batch, plan) if needs_balances else np.zeros(len(days))
            parts.append((batch.lines[has_date], days[has_date], amounts[has_date]))
            for column in layout.label_columns if needs_balances else ():
                for row in strings.rows_containing(
                    batch.columns[column], f"{labels.BALANCE_PATTERN}|^(?:{vocabulary.TOTAL})$"
                ):
                    labelled.setdefault(int(batch.lines[row]), batch.cell(column, row))
    if not parts:
        return None
    ids = ids_by_column.get(layout.roles.get("id", -1), ())
    account = next(iter(ids), plan.options.single_account or table.stem)
    lines, days, amounts = map(np.concatenate, zip(*parts, strict=True))
    return Survey(notes, lines, days, amounts, labelled, account)


def _signed_amounts(batch: Batch, plan: PartialPlan) -> np.ndarray:
    """The amounts, with the signs that their column or their type gives them."""
    roles = plan.layout.roles
    by_role = {
        role: np.nan_to_num(plan.parse_numbers(batch.columns[roles[role]]), posinf=0, neginf=0)
        for role in ("amount", "debit", "credit")
        if role in roles
    }
    if "amount" not in by_role:
        return np.asarray(np.abs(by_role.get("credit", 0)) - np.abs(by_role["debit"]))
    if "type" not in roles:
        return by_role["amount"]
    is_debit = strings.map_distinct(batch.columns[roles["type"]], vocabulary.type_direction) < 0
    return np.where(is_debit, -np.abs(by_role["amount"]), by_role["amount"])
