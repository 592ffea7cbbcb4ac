"""What a ledger's rows are: transactions, statements of the balance, or neither."""

import numpy as np
import pyarrow as pa

from robustdask.kernels.reading_ledger import CLOSING, OPENING, WITH_OPENING
from robustdask.readers.cells import strings, vocabulary
from robustdask.readers.cells.strings import matches
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.records.triage import NOT_BOOKED, TOTAL, Sieve
from robustdask.readers.spill import ENTRY
from robustdask.readers.tables.table import Batch

# A label may go on with a date, as in "Opening balance as of 01/02/2024".
_DATED = r"(?:\W+(?:as of|as at|at|on|am|per|au|al|a|em)?\W*\d[-\d/. ]*)?"
_STATED = f"(?:{vocabulary.OPENING_ROW}|{vocabulary.CLOSING_ROW}){_DATED}"


def entries(batch: Batch, layout: Layout, values: np.ndarray, sieve: Sieve) -> tuple[np.ndarray, pa.Array]:
    """A ledger's rows as entries, and their types as a dictionary array."""
    roles = {column: role for role, column in layout.roles.items()}
    money = {roles[column]: one for column, one in zip(layout.money, values, strict=True)}
    labels = [batch.columns[column] for column in layout.unused if strings.is_text(batch.columns[column])]
    if "amount" not in money:
        amount, kinds = _from_two_columns(money["debit"], money["credit"])
    elif "type" in layout.roles:
        amount = money["amount"]
        kinds = strings.trimmed(strings.as_text(batch.columns[layout.roles["type"]])).dictionary_encode()
        labels.append(kinds)
    else:
        amount = money["amount"]
        kinds = pa.DictionaryArray.from_arrays(np.zeros(len(batch.lines), np.int8), [""])
    found = np.zeros(len(batch.lines), ENTRY)
    found["amount"], found["value"] = amount, money.get("value", money.get("opening", np.nan))
    if "opening" in money:
        found["role"] = WITH_OPENING
    for cells in labels:
        _read_labels(cells, found, "value" in money, sieve)
    no_amount = np.flatnonzero(np.isnan(amount))
    sieve.skip("no amount and no balance", no_amount[np.isnan(found["value"][no_amount])])
    return found, kinds


def _from_two_columns(debit: np.ndarray, credit: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Amounts as written, with the column as their type: banks differ on whether debits carry a minus."""
    out, into = np.abs(debit) > 0, np.abs(credit) > 0
    amount = np.where(out | np.isnan(credit), debit, credit)
    both = out & into
    amount[both] = np.round(np.abs(credit[both]) - np.abs(debit[both]), 8)
    return amount, pa.DictionaryArray.from_arrays((out & ~into).astype(np.int8), ["credit", "debit"])


def _read_labels(cells: pa.Array, found: np.ndarray, running: bool, sieve: Sieve) -> None:
    """Act on descriptions such as "Opening balance", whose figure is not a movement of money."""
    rows = np.flatnonzero(matches(cells, f"{_STATED}|{vocabulary.PENDING}|{vocabulary.TOTAL}"))
    if not len(rows):
        return
    labels, unlisted = cells.take(rows), np.isnan(found["value"][rows]) | (not running)
    sieve.skip(NOT_BOOKED, rows[matches(labels, vocabulary.PENDING)])
    # Total is also a company, so that word counts only where the row lacks its running balance.
    sieve.skip(TOTAL, rows[matches(labels, vocabulary.TOTAL) & unlisted & running])
    for role, pattern in ((OPENING, vocabulary.OPENING_ROW), (CLOSING, vocabulary.CLOSING_ROW)):
        chosen = matches(labels, f"(?:{pattern}){_DATED}")
        found["role"][rows[chosen]] = role
        found["value"][rows[chosen & unlisted]] = np.nan  # The amount is the balance, once it has its sign.
