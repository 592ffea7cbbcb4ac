"""What a ledger's rows are: transactions, statements of the balance, or neither."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from robustdask.kernels.reading_ledger import CLOSING, OPENING, WITH_OPENING
from robustdask.readers import records, strings, vocabulary
from robustdask.readers.layout import Layout
from robustdask.readers.table import Batch, cell_text

# The types of rows in a ledger that has a column for each direction.
DEBIT_COLUMN, CREDIT_COLUMN = "debit", "credit"
# A label may go on with a date, as in "Opening balance as of 01/02/2024".
_DATED = r"(?:\W+(?:as of|as at|at|on|am|per|au|al|a|em)?\W*\d[-\d/. ]*)?"
_STATED = f"(?:{vocabulary.OPENING_ROW}|{vocabulary.CLOSING_ROW}){_DATED}"


def as_text(cells: pa.Array) -> pa.Array:
    """Any column as text without nulls."""
    try:
        return cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.array([cell_text(value) for value in cells.to_pylist()], pa.string())


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells are a phrase and nothing else."""
    whole = rf"^[\s*]*(?:{pattern})[\s*:]*$"
    if 4 * len(cells[:256].unique()) > len(cells[:256]):
        return strings.mask(pc.match_substring_regex(cells, whole, ignore_case=True))
    encoded = cells.dictionary_encode()  # Far quicker than the pattern, where values repeat.
    found = strings.mask(pc.match_substring_regex(encoded.dictionary, whole, ignore_case=True))
    return np.asarray(found[encoded.indices.to_numpy()])


def not_booked(batch: Batch, layout: Layout) -> np.ndarray:
    """Which rows the status column marks as not, or not yet, on the account."""
    if "status" not in layout.roles:
        return np.zeros(len(batch.lines), bool)
    column = layout.roles["status"]
    is_flag = vocabulary.key(layout.table.names[column]) == "pending"
    return matches(
        as_text(batch.columns[column]), vocabulary.NOT_BOOKED + ("|true|yes|y|1" if is_flag else "")
    )


def entries(
    batch: Batch,
    layout: Layout,
    values: np.ndarray,
    keep: np.ndarray,
    skip: Callable[[str, np.ndarray], None],
) -> tuple[np.ndarray, pa.Array]:
    """A ledger's rows as entries, and the type of each."""
    money = {
        role: values[layout.money.index(column)]
        for role, column in layout.roles.items()
        if column in layout.money
    }
    found = np.zeros(len(keep), records.ENTRY)
    found["value"] = money.get("value", money.get("opening", np.nan))
    found["role"] = WITH_OPENING if "opening" in money else 0
    if "amount" in money:
        found["amount"] = money["amount"]
        typed = "type" in layout.roles
        kinds = (
            strings.trimmed(as_text(batch.columns[layout.roles["type"]]))
            if typed
            else pa.repeat("", len(keep))
        )
    else:
        found["amount"], kinds = _from_two_columns(money["debit"], money["credit"])
    for column in [*layout.unused, *(layout.roles[role] for role in ("type",) if role in layout.roles)]:
        if strings.is_text(batch.columns[column]):
            _read_labels(batch.columns[column], found, "value" in money, skip)
    no_amount = np.isnan(found["amount"])
    skip("no amount and no balance", np.flatnonzero(no_amount & np.isnan(found["value"])))
    return found, kinds


def _from_two_columns(debit: np.ndarray, credit: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Amounts as written, with the column as their type: banks differ on whether debits carry a minus."""
    out, into = np.abs(debit) > 0, np.abs(credit) > 0
    amount = np.where(out | np.isnan(credit), debit, credit)
    both = out & into
    amount[both] = np.round(np.abs(credit[both]) - np.abs(debit[both]), 8)
    return amount, pa.array([CREDIT_COLUMN, DEBIT_COLUMN, ""]).take(out.astype(np.int8) + both)


def _read_labels(
    cells: pa.Array, found: np.ndarray, running: bool, skip: Callable[[str, np.ndarray], None]
) -> None:
    """Act on descriptions such as "Opening balance", whose figure is not a movement of money."""
    rows = np.flatnonzero(matches(cells, f"{_STATED}|{vocabulary.PENDING}|{vocabulary.TOTAL}"))
    if not len(rows):
        return
    labels, unlisted = cells.take(rows), np.isnan(found["value"][rows]) | (not running)
    skip("pending or not booked", rows[matches(labels, vocabulary.PENDING)])
    # Total is also the name of a company, so that word counts only where the row lacks its running balance.
    skip("total or summary", rows[matches(labels, vocabulary.TOTAL) & unlisted & running])
    for role, pattern in ((OPENING, vocabulary.OPENING_ROW), (CLOSING, vocabulary.CLOSING_ROW)):
        chosen = matches(labels, f"(?:{pattern}){_DATED}")
        found["role"][rows[chosen]] = role
        found["value"][rows[chosen & unlisted]] = np.nan  # Its amount is the balance, once that has its sign.
