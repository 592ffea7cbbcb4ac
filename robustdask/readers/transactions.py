"""What a ledger's rows are: transactions, statements of the balance, or neither."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from robustdask.kernels.reading_ledger import CLOSING, OPENING, WITH_OPENING
from robustdask.readers import records, strings, vocabulary
from robustdask.readers.layout import Layout
from robustdask.readers.strings import matches
from robustdask.readers.table import Batch, as_text

Skip = Callable[[str, np.ndarray], None]

# A label may go on with a date, as in "Opening balance as of 01/02/2024".
_DATED = r"(?:\W+(?:as of|as at|at|on|am|per|au|al|a|em)?\W*\d[-\d/. ]*)?"
_STATED = f"(?:{vocabulary.OPENING_ROW}|{vocabulary.CLOSING_ROW}){_DATED}"


def not_booked(batch: Batch, layout: Layout) -> np.ndarray:
    """The rows that the status column marks as not, or not yet, on the account."""
    if "status" not in layout.roles:
        return np.empty(0, np.int64)
    column = layout.roles["status"]
    yes = "|true|yes|y|1" if vocabulary.key(layout.table.names[column]) in ("pending", "ispending") else ""
    return np.flatnonzero(matches(as_text(batch.columns[column]), vocabulary.NOT_BOOKED + yes))


def entries(batch: Batch, layout: Layout, values: np.ndarray, skip: Skip) -> tuple[np.ndarray, pa.Array]:
    """A ledger's rows as entries, and their types as a dictionary array."""
    roles = {column: role for role, column in layout.roles.items()}
    money = {roles[column]: one for column, one in zip(layout.money, values, strict=True)}
    labels = [batch.columns[column] for column in layout.unused if strings.is_text(batch.columns[column])]
    if "amount" not in money:
        amount, kinds = _from_two_columns(money["debit"], money["credit"])
    elif "type" in layout.roles:
        amount = money["amount"]
        kinds = strings.trimmed(as_text(batch.columns[layout.roles["type"]])).dictionary_encode()
        labels.append(kinds)
    else:
        amount, kinds = (
            money["amount"],
            pa.DictionaryArray.from_arrays(np.zeros(len(batch.lines), np.int8), [""]),
        )
    found = np.zeros(len(batch.lines), records.ENTRY)
    found["amount"], found["value"] = amount, money.get("value", money.get("opening", np.nan))
    if "opening" in money:
        found["role"] = WITH_OPENING
    for cells in labels:
        _read_labels(cells, found, "value" in money, skip)
    no_amount = np.flatnonzero(np.isnan(amount))
    skip("no amount and no balance", no_amount[np.isnan(found["value"][no_amount])])
    return found, kinds


def _from_two_columns(debit: np.ndarray, credit: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Amounts as written, with the column as their type: banks differ on whether debits carry a minus."""
    out, into = np.abs(debit) > 0, np.abs(credit) > 0
    amount = np.where(out | np.isnan(credit), debit, credit)
    both = out & into
    amount[both] = np.round(np.abs(credit[both]) - np.abs(debit[both]), 8)
    return amount, pa.DictionaryArray.from_arrays((out & ~into).astype(np.int8), ["credit", "debit"])


def _read_labels(cells: pa.Array, found: np.ndarray, running: bool, skip: Skip) -> None:
    """Act on descriptions such as "Opening balance", whose figure is not a movement of money."""
    rows = np.flatnonzero(matches(cells, f"{_STATED}|{vocabulary.PENDING}|{vocabulary.TOTAL}"))
    if not len(rows):
        return
    labels, unlisted = cells.take(rows), np.isnan(found["value"][rows]) | (not running)
    skip("pending or not booked", rows[matches(labels, vocabulary.PENDING)])
    # Total is also a company, so that word counts only where the row lacks its running balance.
    skip("total or summary", rows[matches(labels, vocabulary.TOTAL) & unlisted & running])
    for role, pattern in ((OPENING, vocabulary.OPENING_ROW), (CLOSING, vocabulary.CLOSING_ROW)):
        chosen = matches(labels, f"(?:{pattern}){_DATED}")
        found["role"][rows[chosen]] = role
        found["value"][rows[chosen & unlisted]] = np.nan  # The amount is the balance, once it has its sign.
