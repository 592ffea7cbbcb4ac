"""What a ledger's rows are: transactions, statements of the balance, or neither."""

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import labels, strings, vocabulary
from robustdask.readers.cells.labels import Stated
from robustdask.readers.cells.strings import matches
from robustdask.readers.kernels.ledger import CLOSING, OPENING, WITH_OPENING
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.records.triage import NOT_BOOKED, TOTAL, Sieve
from robustdask.readers.spill import ENTRY
from robustdask.readers.statements.statement import WITH_CURRENCY
from robustdask.readers.tables.table import Batch
from robustdask.store.transactions import COLUMNS as TRANSACTION_COLUMNS

# A label of its own, such as "Pending card payment", or a mark before a description, as in "PENDING: Hotel".
_PENDING = (
    rf"(?:{vocabulary.PENDING})(?:\s*[-:*].*| (?:card|debit|credit|pos|payment|purchase|transfer|"
    r"authori[sz]ation)\b.*)?|(?:card |debit |pre-?)?(?:authori[sz]ation(?: hold)?|hold)"
)
_NOT_A_ROW = f"{_PENDING}|{vocabulary.TOTAL}"
_ANY_LABEL = f"(?s:.*(?:{labels.BALANCE}).*)|{_NOT_A_ROW}"


def entries(batch: Batch, plan: Plan, values: np.ndarray, sieve: Sieve) -> tuple[np.ndarray, pa.Array]:
    """A ledger's rows as entries, and their types as a dictionary array."""
    layout = plan.layout
    roles = {column: role for role, column in layout.roles.items()}
    money = {roles[column]: one for column, one in zip(layout.money, values, strict=True)}
    amount, kinds = _amounts(batch, layout, money)
    if "fee" in money:
        amount, kinds = _with_fees(batch, layout, amount, kinds, np.nan_to_num(money["fee"]) * sieve.keep)
    found = np.zeros(len(batch.lines), ENTRY)
    found["amount"], found["value"] = amount, money.get("value", money.get("opening", np.nan))
    if "opening" in money:
        found["role"] = WITH_OPENING
    if "role" in layout.roles:
        found["role"] = batch.columns[layout.roles["role"]].to_numpy()
    for column in layout.labels:
        cells = kinds if column == layout.roles.get("type") and "fee" not in money else batch.columns[column]
        if cells is kinds or strings.is_text(cells):
            _read_labels(cells, found, "value" in money, sieve)
    for row in np.flatnonzero(np.isin(batch.lines, [*plan.margins.roles])) if plan.margins.roles else ():
        found["role"][row] = plan.margins.roles[int(batch.lines[row])]
    no_amount = np.flatnonzero(np.isnan(amount))
    sieve.skip("no amount and no balance", no_amount[np.isnan(found["value"][no_amount])])
    return found, kinds


def detail_columns(layout: Layout) -> dict[str, int]:
    """The columns to keep as text beside each transaction's account, day, amount and balance, by name."""
    dropped = {
        layout.roles.get(role) for role in ("id", "value", "amount", "debit", "credit", "role", "sign")
    }
    if not any(":" in text for text in layout.first_dates):  # Otherwise it has the time of day.
        dropped.add(layout.roles["date"])
    found: dict[str, int] = {}
    for column, name in enumerate(layout.table.names):
        if column not in dropped and name != WITH_CURRENCY:
            is_free = name and layout.table.has_names and name not in (*found, *TRANSACTION_COLUMNS)
            found[name if is_free else f"column {column + 1} {name}".strip()] = column
    return found


def _one_kind(length: int, kind: str) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.zeros(length, np.int8), [kind])


def _amounts(batch: Batch, layout: Layout, money: dict[str, np.ndarray]) -> tuple[np.ndarray, pa.Array]:
    if "credit" in money:
        return _from_two_columns(money["debit"], money["credit"])
    if "debit" in money:
        return money["debit"], _one_kind(len(batch.lines), "debit")
    if "type" not in layout.roles:
        return money["amount"], _one_kind(len(batch.lines), "")
    types = strings.trimmed(strings.as_text(batch.columns[layout.roles["type"]]))
    return money["amount"], types.dictionary_encode()


def _with_fees(
    batch: Batch, layout: Layout, amount: np.ndarray, kinds: pa.Array, fees: np.ndarray
) -> tuple[np.ndarray, pa.Array]:
    """Each row's whole movement. A debit that is written without a sign grows by its fee."""
    if not layout.fee_factor:
        for row in np.flatnonzero(fees)[:1]:
            table, column = layout.table, layout.roles["fee"]
            own = "--amount" if "amount" in layout.roles else "--debit and --credit"
            raise InputError(
                f"{table.place(batch.lines[row])}: there is a fee of {quoted(batch.cell(column, row))}, "
                "and no balance shows whether the amount includes it. If it does not, give --fee "
                f"{table.label(column)}. If it does, name the amounts with {own}."
            )
        return amount, kinds
    is_debit = (strings.mapped(kinds, vocabulary.direction) < 0) & ~(amount < 0)
    change = np.where(is_debit, -fees, fees) * layout.fee_factor
    return np.where(fees == 0, amount, np.round(np.nan_to_num(amount) + change, 8)), kinds


def _from_two_columns(debit: np.ndarray, credit: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Amounts as written, with the column as their type: banks differ on whether debits carry a minus."""
    out, into = np.abs(debit) > 0, np.abs(credit) > 0
    amount = np.where(out | np.isnan(credit), debit, credit)
    both = out & into
    amount[both] = np.round(np.abs(credit[both]) - np.abs(debit[both]), 8)
    return amount, pa.DictionaryArray.from_arrays((out & ~into).astype(np.int8), ["credit", "debit"])


def _read_labels(cells: pa.Array, found: np.ndarray, running: bool, sieve: Sieve) -> None:
    """Act on descriptions such as "Opening balance", whose figure is not a movement of money."""
    rows = np.flatnonzero(
        matches(cells, _ANY_LABEL if strings.may_hold(cells, labels.BALANCE_PIECES) else _NOT_A_ROW)
    )
    if not len(rows):
        return
    texts, amount, value = cells.take(rows), found["amount"][rows], found["value"][rows]
    unlisted = np.isnan(value) | (not running)
    sieve.skip(NOT_BOOKED, rows[matches(texts, vocabulary.PENDING) | (matches(texts, _PENDING) & unlisted)])
    # Total is also a company, so that word counts only where the row lacks its running balance.
    sieve.skip(TOTAL, rows[matches(texts, vocabulary.TOTAL) & unlisted & running])
    # New Balance is one too: a row with an amount and another running balance is a transaction.
    is_figure = unlisted | ~(np.abs(amount) > 0) | (np.abs(amount) == np.abs(value))
    kinds = strings.mapped(texts, labels.stated_balance)
    sieve.skip(TOTAL, rows[(kinds == Stated.OTHER) & unlisted])
    for role, kind in ((OPENING, Stated.OPENING), (CLOSING, Stated.CLOSING)):
        chosen = (kinds == kind) & is_figure
        found["role"][rows[chosen]] = role
        found["value"][rows[chosen & unlisted]] = np.nan  # The amount is the balance, once it has its sign.
