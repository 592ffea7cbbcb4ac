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
from robustdask.readers.tables.typed import ArrayBatches, array_of, typed_table

Row = dict[str, Any]

_CHUNK = 2**20
_MOST_ROWS = 2**14
_ROWS_FOR_NAMES = 5000  # Writers leave out the keys of empty cells, so one row does not show them all.
_SPACE = re.compile(r"[\s\x1e]*")
_COMMENT_MARKS = ("#", "//", "/*")
_MONEY_ROLES = ("value", "amount", "debit", "credit")
_ROLES_AFFECTING_BALANCES = (*_MONEY_ROLES, "id", "date", "status", "type", "currency", "fee")


def open_json(file: File, options: ReadOptions) -> Table:
    """Open a JSON file. The keys of nested objects are joined with dots."""
    known_keys: dict[str, None] = {}
    for row in islice(_rows(file, options), _ROWS_FOR_NAMES):
        known_keys.update(dict.fromkeys(row))
        check_width(file.name, len(known_keys))
    fields = list(known_keys)

    def stream(columns: Sequence[int], size: int) -> ArrayBatches:
        rows = _rows(file, options)
        while batch := list(islice(rows, min(size, _MOST_ROWS))):
            for key in sorted(set().union(*batch) - known_keys.keys()):
                if any(vocabulary.name_rank(key, role) is not None for role in _ROLES_AFFECTING_BALANCES):
                    raise InputError(
                        f"{file.name}: the key {quoted(key)} could change the balances, and none of the "
                        f"first {_ROWS_FOR_NAMES:,} rows has it. Add it to the first row, if only as null."
                    )
            yield [array_of([row.get(fields[column]) for row in batch]) for column in columns]

    names = [key.encode(errors="replace").decode() for key in fields]
    return typed_table(file.name, file.stem, "JSON", names, stream)


def _rows(file: File, options: ReadOptions) -> Iterator[Row]:
    with decoding.open_as_text(file, options.encoding) as text:
        for value in _decode_values(text, file.name):
            if not isinstance(value, dict):
                raise InputError(
                    f"{file.name}: a JSON row must be an object, and {quoted(value)} is not one."
                )
            if {dict, list}.isdisjoint(map(type, value.values())):
                yield value
            else:
                yield from _rows_from_columns(value) or _unnest(value, file.name, options.table, 0)


def _decode_values(text: IO[str], name: str) -> Iterator[Any]:
    """Yield a file's top-level values, or the elements of its outermost array, without reading it whole."""
    decode = json.JSONDecoder().raw_decode
    buffer, position, line, has_ended = "", 0, 1, False
    # What may come next. Inside the outermost array it is the "first" element, a later "element" or a
    # "comma". Without such an array it is another "value", and after the array only the "end".
    expected = "start"
    while True:
        position = _SPACE.match(buffer, position).end()  # type: ignore[union-attr]
        character = buffer[position : position + 1]
        problem = "the array is not closed"
        if expected == "start" and character:
            expected, position = ("first", position + 1) if character == "[" else ("value", position)
            continue
        if (character, expected) in ((",", "comma"), ("]", "comma"), ("]", "first")):
            expected = "element" if character == "," else "end"
            position = position + 1
            continue
        if character and expected in ("comma", "end"):
            problem, has_ended = f"{quoted(character)} is out of place", True
        elif character:
            try:
                value, position = decode(buffer, position)
            except json.JSONDecodeError as error:
                problem = error.msg.removesuffix(" at").lower()
                # An error near the end of the buffer, or in an open string, may only mean that more must be
                # read.
                if has_ended or (len(buffer) - error.pos > _CHUNK and "string" not in problem):
                    position, has_ended = error.pos, True
            except RecursionError:
                raise _too_deep_error(name) from None
            except ValueError:
                problem, has_ended = "a number is too long", True
            else:
                expected = "value" if expected == "value" else "comma"
                yield value
                continue
        elif has_ended and expected in ("start", "value", "end"):
            return
        line += buffer.count("\n", 0, position)
        if has_ended and buffer.startswith(_COMMENT_MARKS, position):
            raise InputError(
                f"{name}, line {line}: there is a comment, which JSON does not allow. Remove it."
            )
        if has_ended:
            raise InputError(f"{name}, line {line}: the JSON is damaged or cut short ({problem}).")
        if len(buffer) - position > MAX_JSON_VALUE_BYTES:
            raise InputError(
                f"{name}, line {line}: one JSON value is longer than the limit of "
                f"{MAX_JSON_VALUE_BYTES >> 20} MiB. Write the rows as JSON Lines, or as one array."
            )
        more = text.read(min(max(_CHUNK, len(buffer) - position), MAX_JSON_VALUE_BYTES // 4))
        buffer, position, has_ended = buffer[position:] + more, 0, not more


def _too_deep_error(name: str) -> InputError:
    return InputError(f"{name}: the JSON is nested deeper than the limit of {MAX_DEPTH} levels.")


def _rows_from_columns(document: Row) -> list[Row]:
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
    if any(part_labels != labels[0] for part_labels in labels) or not all(
        str(label).isdecimal() for label in labels[0]
    ):
        return []
    rows = [{name: part[label] for name, part in document.items()} for label in labels[0]]
    return [] if any(isinstance(cell, dict | list) for row in rows[:1] for cell in row.values()) else rows


def _flatten(value: Row, name: str, depth: int, prefix: str = "") -> Row:
    """An object with the keys of its nested objects joined by dots."""
    if depth > MAX_DEPTH:
        raise _too_deep_error(name)
    row: Row = {}
    for key, cell in value.items():
        row |= (
            _flatten(cell, name, depth + 1, f"{prefix}{key}.")
            if isinstance(cell, dict)
            else {prefix + key: cell}
        )
    return row


def _is_money(key: str) -> bool:
    return any(vocabulary.name_rank(key, role) is not None for role in _MONEY_ROLES)


def _holds_rows(cell: Any, name: str, depth: int) -> bool:
    """Whether a value is a list of objects with dates or money in them, directly or further down."""
    if not (isinstance(cell, list) and cell and all(isinstance(element, dict) for element in cell)):
        return False
    return any(
        _holds_rows(inner, name, depth + 1)
        if isinstance(inner, list)
        else _is_money(key) or (isinstance(inner, str) and dates.is_unmistakable(inner))
        for key, inner in _flatten(cell[0], name, depth + 1).items()
    )


def _unnest(value: Row, name: str, chosen_key: str | None, depth: int) -> Iterator[Row]:
    """Yield an object's row. If it holds a list of rows, yield those, each with the object's other fields."""
    row = _flatten(value, name, depth)
    scalars = {key: cell for key, cell in row.items() if not isinstance(cell, list)}
    # A transaction may list its splits, which are not further transactions.
    is_transaction = all(
        any(vocabulary.name_rank(key, role) is not None for key in scalars) for role in ("amount", "date")
    )
    row_lists = [] if is_transaction else [key for key, cell in row.items() if _holds_rows(cell, name, depth)]
    row_lists = [key for key in row_lists if chosen_key in (key, key.rpartition(".")[2])] or row_lists
    if len(row_lists) > 1:
        raise InputError(
            f"{name} has rows under each of the keys {listed(row_lists)}. Choose one with --table."
        )
    if not row_lists:
        # An object whose lists are all empty, and which has no money of its own, is an account without rows.
        is_empty_holder = len(scalars) < len(row) and not is_transaction and not any(map(_is_money, scalars))
        yield from (
            [] if is_empty_holder and not any(row[key] for key in row.keys() - scalars.keys()) else [scalars]
        )
        return
    inherited = {key: cell for key, cell in scalars.items() if not _is_money(key)}
    for element in row[row_lists[0]]:
        for inner in _unnest(element, name, chosen_key, depth + 1):
            has_date = any(vocabulary.name_rank(key, "date") is not None for key in inner)
            # The outer "id" of an account must not give way to the inner "id" of its transaction.
            outer = {
                f"{key} of the account" if key in inner else key: cell
                for key, cell in inherited.items()
                if not (has_date and vocabulary.name_rank(key, "date") is not None)
            }
            yield outer | inner
