"""Pick the column for one role, or say which columns compete for it."""

from collections.abc import Callable, Sequence
from itertools import islice

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import numbers, vocabulary
from robustdask.readers.layouts.layout import ROLE_NAMES
from robustdask.readers.options import ReadOptions, flag
from robustdask.readers.tables.table import Table

_CELLS_SEEN = 24
_OTHERWISE = {"value": ", or give --layout wide if each is an account"}


def named(table: Table, options: ReadOptions, role: str) -> int | None:
    """The column that an option gives by name or, failing that, by number."""
    given = getattr(options, role)
    if given is None or given is False:
        return None
    given = str(given).strip()
    for spelled in (str, vocabulary.folded, lambda name: "".join(vocabulary.words(name))):
        found = [column for column, name in enumerate(table.names) if spelled(name) == spelled(given)]
        if len(found) > 1:
            places = " or ".join(str(column + 1) for column in found)
            raise InputError(f"{table.name} has several columns {quoted(given)}. Give {flag(role)} {places}.")
        if found:
            return found[0]
    if given.isdecimal() and 1 <= int(given) <= table.width:
        return int(given) - 1
    raise InputError(
        f"{table.name} has no column {quoted(given)} for {flag(role)}. It has {listed(table.names, 20)}."
    )


def by_name(
    table: Table, role: str, among: Sequence[int], fits: Callable[[int], bool] = lambda _: True
) -> int | None:
    """The column whose name best suits a role, among those whose content fits it."""
    ranks = {column: vocabulary.rank(table.names[column], role) for column in among}
    found = {column: rank for column, rank in ranks.items() if rank is not None and fits(column)}
    best = [column for column, rank in found.items() if rank == min(found.values())]
    if role == "id":  # Every row has an account; only some have a counterparty's.
        filled = {column: len(table.filled(column)) for column in best}
        best = [column for column in best if filled[column] == max(filled.values())]
    return one_of(table, best, role)


def one_of(table: Table, columns: Sequence[int], role: str) -> int | None:
    """The only candidate for a role, or None if there is none."""
    if len(columns) > 1:
        labels = ", ".join(table.label(column) for column in columns[:8])
        raise InputError(
            f"{table.name}: each of the columns {labels} could be the {ROLE_NAMES[role]}. "
            f"Choose one with {flag(role)}{_OTHERWISE.get(role, '')}."
        )
    return columns[0] if columns else None


def mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    """Whether most of a column's first cells pass a test."""
    cells = table.filled(column)[:_CELLS_SEEN]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def holds_numbers(table: Table, column: int) -> bool:
    """Whether any of a column's first values is a number."""
    values = (cell for cell in table.filled(column) if not numbers.is_missing(cell))
    return any(map(numbers.looks_numeric, islice(values, _CELLS_SEEN)))
