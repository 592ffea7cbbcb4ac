"""JSON as a table: an array of objects, an object to a line, or a document that holds such an array."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO, Any

from robustdask.errors import InputError
from robustdask.phrases import listed, quoted
from robustdask.readers.cells import dates, vocabulary
from robustdask.readers.limits import MAX_DEPTH, MAX_JSON_VALUE_BYTES
from robustdask.readers.options import ReadOptions
from robustdask.readers.tables import decoding
from robustdask.readers.tables.files import File
from robustdask.readers.tables.table import Table, check_width
from robustdask.readers.tables.typed import Arrays, array_of, typed_table

Row = dict[str, Any]

_CHUNK = 2**20
_MOST_ROWS = 2**14
_ROWS_FOR_NAMES = 5000  # Writers leave out the keys of empty cells, so one row does not show them all.
_SPACE = re.compile(r"[\s\x1e]*")
_MONEY = ("value", "amount", "debit", "credit")
_DECISIVE = (*_MONEY, "id", "date", "status", "type", "currency", "fee")


def open_json(file: File, options: ReadOptions) -> Table:
    """Open a JSON file. The keys of nested objects are joined with dots."""
    known: dict[str, None] = {}
    for row in islice(_rows(file, options), _ROWS_FOR_NAMES):
        known.update(dict.fromkeys(row))
        check_width(file.name, len(known))
    fields = list(known)

    def stream(columns: Sequence[int], size: int) -> Arrays:
        rows = _rows(file, options)
        while part := list(islice(rows, min(size, _MOST_ROWS))):
            for key in sorted(set().union(*part) - known.keys()):
                if any(vocabulary.rank(key, role) is not None for role in _DECISIVE):
                    raise InputError(
                        f"{file.name}: the key {quoted(key)} could change the balances, and none of the "
                        f"first {_ROWS_FOR_NAMES:,} rows has it. Add it to the first row, if only as null."
                    )
            yield [array_of([row.get(fields[column]) for row in part]) for column in columns]

    names = [key.encode(errors="replace").decode() for key in fields]
    return typed_table(file.name, file.stem, "JSON", names, stream)


def _rows(file: File, options: ReadOptions) -> Iterator[Row]:
    with decoding.as_text(file, options.encoding) as text:
        for value in _values(text, file.name):
            if not isinstance(value, dict):
                raise InputError(
                    f"{file.name}: a JSON row must be an object, and {quoted(value)} is not one."
                )
            if {dict, list}.isdisjoint(map(type, value.values())):
                yield value
            else:
                yield from _by_columns(value) or _unnested(value, file.name, options.table, 0)


def _values(text: IO[str], name: str) -> Iterator[Any]:
    """The values that follow one another, or the elements of the outermost array."""
    decode = json.JSONDecoder().raw_decode
    buffer, position, line, ended = "", 0, 1, False
    expected = "start"  # Inside the array it is "first", "element" or "comma"; outside, "value" or "end".
    while True:
        position = _SPACE.match(buffer, position).end()  # type: ignore[union-attr]
        mark, problem = buffer[position : position + 1], "the array is not closed"
        if expected == "start" and mark:
            expected, position = ("first", position + 1) if mark == "[" else ("value", position)
            continue
        if (mark, expected) in ((",", "comma"), ("]", "comma"), ("]", "first")):
            expected, position = "element" if mark == "," else "end", position + 1
            continue
        if mark and expected in ("comma", "end"):
            problem, ended = f"{quoted(mark)} is out of place", True
        elif mark:
            try:
                value, position = decode(buffer, position)
            except json.JSONDecodeError as error:
                problem = error.msg.removesuffix(" at").lower()
                if ended or (len(buffer) - error.pos > _CHUNK and "string" not in problem):
                    position, ended = error.pos, True
            except RecursionError:
                raise _too_deep(name) from None
            except ValueError:
                problem, ended = "a number is too long", True
            else:
                expected = "value" if expected == "value" else "comma"
                yield value
                continue
        elif ended and expected in ("start", "value", "end"):
            return
        line += buffer.count("\n", 0, position)
        if ended:
            raise InputError(f"{name}, line {line}: the JSON is damaged or cut short ({problem}).")
        if len(buffer) - position > MAX_JSON_VALUE_BYTES:
            raise InputError(
                f"{name}, line {line}: one JSON value is longer than the limit of "
                f"{MAX_JSON_VALUE_BYTES >> 20} MiB. Write the rows as JSON Lines, or as one array."
            )
        more = text.read(min(max(_CHUNK, len(buffer) - position), MAX_JSON_VALUE_BYTES // 4))
        buffer, position, ended = buffer[position:] + more, 0, not more


def _too_deep(name: str) -> InputError:
    return InputError(f"{name}: the JSON is nested deeper than the limit of {MAX_DEPTH} levels.")


def _by_columns(document: Row) -> list[Row]:
    """The rows of a document in which pandas lays a table out by columns; none if it is not one."""
    names, data = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(data, list):
        if all(isinstance(row, list) and len(row) == len(names) for row in data):
            return [dict(zip(map(str, names), row, strict=True)) for row in data]
        return []
    parts = list(document.values())
    if len(parts) < 2 or {type(part) for part in parts} not in ({dict}, {list}):
        return []
    labels = [list(part) if isinstance(part, dict) else list(range(len(part))) for part in parts]
    if any(one != labels[0] for one in labels) or not all(str(label).isdecimal() for label in labels[0]):
        return []
    rows = [{name: part[label] for name, part in document.items()} for label in labels[0]]
    return [] if any(isinstance(cell, dict | list) for row in rows[:1] for cell in row.values()) else rows


def _flat(value: Row, name: str, depth: int, prefix: str = "") -> Row:
    if depth > MAX_DEPTH:
        raise _too_deep(name)
    row: Row = {}
    for key, cell in value.items():
        row |= (
            _flat(cell, name, depth + 1, f"{prefix}{key}.")
            if isinstance(cell, dict)
            else {prefix + key: cell}
        )
    return row


def _is_money(key: str) -> bool:
    return any(vocabulary.rank(key, role) is not None for role in _MONEY)


def _holds_rows(cell: Any, name: str, depth: int) -> bool:
    """Whether a value is a list of objects with dates or money in them, directly or further down."""
    if not (isinstance(cell, list) and cell and all(isinstance(one, dict) for one in cell)):
        return False
    return any(
        _holds_rows(inner, name, depth + 1)
        if isinstance(inner, list)
        else _is_money(key) or (isinstance(inner, str) and dates.is_evident(inner))
        for key, inner in _flat(cell[0], name, depth + 1).items()
    )


def _unnested(value: Row, name: str, chosen: str | None, depth: int) -> Iterator[Row]:
    """An object's row, or the rows of the list inside it, each with the object's own details."""
    row = _flat(value, name, depth)
    own = {key: cell for key, cell in row.items() if not isinstance(cell, list)}
    # A transaction may list its splits, which are not further transactions.
    is_transaction = all(
        any(vocabulary.rank(key, role) is not None for key in own) for role in ("amount", "date")
    )
    lists = [] if is_transaction else [key for key, cell in row.items() if _holds_rows(cell, name, depth)]
    lists = [key for key in lists if chosen in (key, key.rpartition(".")[2])] or lists
    if len(lists) > 1:
        raise InputError(f"{name} has rows under each of the keys {listed(lists)}. Choose one with --table.")
    if not lists:
        is_empty_holder = len(own) < len(row) and not is_transaction and not any(map(_is_money, own))
        yield from [] if is_empty_holder and not any(row[key] for key in row.keys() - own.keys()) else [own]
        return
    details = {key: cell for key, cell in own.items() if not _is_money(key)}
    for element in row[lists[0]]:
        for inner in _unnested(element, name, chosen, depth + 1):
            dated = any(vocabulary.rank(key, "date") is not None for key in inner)
            # The outer "id" of an account must not give way to the inner "id" of its transaction.
            kept = {
                f"{key} of the account" if key in inner else key: cell
                for key, cell in details.items()
                if not (dated and vocabulary.rank(key, "date") is not None)
            }
            yield kept | inner
