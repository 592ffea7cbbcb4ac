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


class Spelled(Protocol):
    """The part of a plan that is decided before the margins are read."""

    @property
    def layout(self) -> Layout: ...
    @property
    def options(self) -> ReadOptions: ...
    def days(self, cells: pa.Array) -> date_columns.Days: ...
    def numbers(self, cells: pa.Array) -> np.ndarray: ...


@dataclass
class Survey:
    """A table's notes, and the line, day and amount of each dated row."""

    notes: list[tuple[int, list[str]]]
    lines: np.ndarray
    days: np.ndarray
    amounts: np.ndarray
    labelled: dict[int, str]  # The dated rows that mention a balance or a total, by line.
    account: str


def survey_of(plan: Spelled, needs_levels: bool) -> Survey | None:
    """Go through the table. None if a column shows that it has several accounts."""
    layout, table = plan.layout, plan.layout.table
    notes, parts, labelled = [(0, row) for row in table.titles], [], dict[int, str]()
    watched = {
        column: set[str]() for column in (*layout.unsettled, layout.roles.get("id")) if column is not None
    }
    if layout.several_accounts:
        return None
    with closing(table.batches(range(len(table.names)))) as pieces:
        for batch in (piece() for piece in pieces):
            days = plan.days(batch.columns[layout.roles["date"]]).day
            dated = days != date_columns.NO_DAY
            for column, values in watched.items():
                values |= set(
                    strings.trimmed(strings.as_text(batch.columns[column])).filter(dated).unique().to_pylist()
                )
                if len(values) > 1 and column in layout.unsettled:
                    raise InputError(
                        f"{table.name}: column {table.label(column)} has several values. If they are "
                        f"accounts, give --id {table.label(column)}. If all the rows are of one account, "
                        "give --no-id."
                    )
                if len(values) > 1:
                    return None
            for row in np.flatnonzero(~dated & ~batch.empty_rows())[: _MOST_NOTES - len(notes)]:
                notes.append(
                    (int(batch.lines[row]), [batch.cell(one, row).strip() for one in range(table.width)])
                )
            amounts = _amounts(batch, plan) if needs_levels else np.zeros(len(days))
            parts.append((batch.lines[dated], days[dated], amounts[dated]))
            for column in layout.labels if needs_levels else ():
                for row in strings.holding(
                    batch.columns[column], f"{labels.BALANCE}|^(?:{vocabulary.TOTAL})$"
                ):
                    labelled.setdefault(int(batch.lines[row]), batch.cell(column, row))
    if not parts:
        return None
    own = watched.get(layout.roles.get("id", -1), ())
    account = next(iter(own), plan.options.single_account or table.stem)
    lines, days, amounts = map(np.concatenate, zip(*parts, strict=True))
    return Survey(notes, lines, days, amounts, labelled, account)


def _amounts(batch: Batch, plan: Spelled) -> np.ndarray:
    """The amounts, with the signs that their column or their type gives them."""
    roles = plan.layout.roles
    found = {
        role: np.nan_to_num(plan.numbers(batch.columns[roles[role]]), posinf=0, neginf=0)
        for role in ("amount", "debit", "credit")
        if role in roles
    }
    if "amount" not in found:
        return np.asarray(np.abs(found.get("credit", 0)) - np.abs(found["debit"]))
    if "type" not in roles:
        return found["amount"]
    is_debit = strings.mapped(batch.columns[roles["type"]], vocabulary.direction) < 0
    return np.where(is_debit, -np.abs(found["amount"]), found["amount"])
