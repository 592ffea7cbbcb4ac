"""Pick the column for one role, or say which columns compete for it."""

from collections.abc import Callable, Sequence
from itertools import islice

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import numbers, vocabulary
from robustdask.readers.layouts.layout import ROLE_NAMES
from robustdask.readers.options import ReadOptions, flag
from robustdask.readers.tables.table import Table

# How many of a column's first cells are examined to judge what it holds.
CELLS_EXAMINED = 24
_FURTHER_ADVICE = {"value": ", or give --layout wide if each is an account"}


def column_from_option(table: Table, options: ReadOptions, role: str) -> int | None:
    """The column that the option for ``role`` gives by name or, failing that, by number.

    None if it gives none.
    """
    requested = getattr(options, role)
    if requested is None or requested is False:
        return None
    requested = str(requested).strip()
    for normalize in (str, vocabulary.fold, lambda name: "".join(vocabulary.words(name))):
        matches = [
            column for column, name in enumerate(table.names) if normalize(name) == normalize(requested)
        ]
        if len(matches) > 1:
            positions = " or ".join(str(column + 1) for column in matches)
            raise InputError(
                f"{table.name} has several columns {quoted(requested)}. Give {flag(role)} {positions}."
            )
        if matches:
            return matches[0]
    if requested.isdecimal() and 1 <= int(requested) <= table.width:
        return int(requested) - 1
    raise InputError(
        f"{table.name} has no column {quoted(requested)} for {flag(role)}. It has {listed(table.names, 20)}."
    )


def best_by_name(
    table: Table, role: str, among: Sequence[int], fits: Callable[[int], bool] = lambda _: True
) -> int | None:
    """The column whose name best suits a role, of those ``among`` whose content ``fits``.

    A tie is an error.
    """
    ranks = {column: vocabulary.name_rank(table.names[column], role) for column in among}
    fitting = {column: rank for column, rank in ranks.items() if rank is not None and fits(column)}
    best = [column for column, rank in fitting.items() if rank == min(fitting.values())]
    if role == "id":  # Every row has an account; only some have a counterparty's.
        filled = {column: len(table.filled_cells(column)) for column in best}
        best = [column for column in best if filled[column] == max(filled.values())]
    return only_candidate(table, best, role)


def only_candidate(table: Table, columns: Sequence[int], role: str) -> int | None:
    """The only candidate for a role, or None if there is none. Several are an error that names them."""
    if len(columns) > 1:
        labels = ", ".join(table.label(column) for column in columns[:8])
        raise InputError(
            f"{table.name}: each of the columns {labels} could be the {ROLE_NAMES[role]}. "
            f"Choose one with {flag(role)}{_FURTHER_ADVICE.get(role, '')}."
        )
    return columns[0] if columns else None


def most_cells_pass(table: Table, column: int, test: Callable[[str], object]) -> bool:
    """Whether most of a column's first cells pass a test."""
    cells = table.filled_cells(column)[:CELLS_EXAMINED]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def holds_numbers(table: Table, column: int) -> bool:
    """Whether any of a column's first values is a number."""
    values = (cell for cell in table.filled_cells(column) if not numbers.is_missing(cell))
    return any(map(numbers.looks_numeric, islice(values, CELLS_EXAMINED)))
