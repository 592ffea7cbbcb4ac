"""Read a ledger's rows, and tell transactions from stated balances, totals and pending payments."""

import numpy as np
import pyarrow as pa

from robustdask.errors import InputError
from robustdask.phrases import quoted
from robustdask.readers.cells import labels, strings, vocabulary
from robustdask.readers.cells.labels import BalanceKind
from robustdask.readers.cells.strings import full_matches
from robustdask.readers.kernels.ledger import CLOSING, OPENING, WITH_OPENING
from robustdask.readers.layouts.layout import Layout
from robustdask.readers.layouts.plan import Plan
from robustdask.readers.records.triage import TOTAL_ROW, RowFilter
from robustdask.readers.spill import ENTRY
from robustdask.readers.statements.statement import ACCOUNT_CURRENCY_COLUMN, NOT_BOOKED
from robustdask.readers.tables.table import Batch
from robustdask.store.transactions import COLUMNS as TRANSACTION_COLUMNS

# A label of its own, such as "Pending card payment", or a mark before a description, as in "PENDING: Hotel".
_PENDING = (
    rf"(?:{vocabulary.PENDING})(?:\s*[-:*].*| (?:card|debit|credit|pos|payment|purchase|transfer|"
    r"authori[sz]ation)\b.*)?|(?:card |debit |pre-?)?(?:authori[sz]ation(?: hold)?|hold)"
)
_NOT_A_TRANSACTION = f"{_PENDING}|{vocabulary.TOTAL}"
_ANY_LABEL = f"(?s:.*(?:{labels.BALANCE_PATTERN}).*)|{_NOT_A_TRANSACTION}"


def ledger_entries(
    batch: Batch, plan: Plan, values: np.ndarray, row_filter: RowFilter
) -> tuple[np.ndarray, pa.Array]:
    """A ledger's rows as entries, and their types as a dictionary array.

    ``values`` has a row for each of the layout's money columns. Stage 4 gives the amounts their signs.
    """
    layout = plan.layout
    roles = {column: role for role, column in layout.roles.items()}
    money = {
        roles[column]: column_values
        for column, column_values in zip(layout.money_columns, values, strict=True)
    }
    amount, kinds = _amounts(batch, layout, money)
    if "fee" in money:
        amount, kinds = _with_fees(
            batch, layout, amount, kinds, np.nan_to_num(money["fee"]) * row_filter.keep
        )
    records = np.zeros(len(batch.lines), ENTRY)
    records["amount"], records["value"] = amount, money.get("value", money.get("opening", np.nan))
    if "opening" in money:
        records["role"] = WITH_OPENING
    if "role" in layout.roles:
        records["role"] = batch.columns[layout.roles["role"]].to_numpy()
    for column in layout.label_columns:
        cells = kinds if column == layout.roles.get("type") and "fee" not in money else batch.columns[column]
        if cells is kinds or strings.is_text(cells):
            _apply_labels(cells, records, "value" in money, row_filter)
    for row in np.flatnonzero(np.isin(batch.lines, [*plan.margins.roles])) if plan.margins.roles else ():
        records["role"][row] = plan.margins.roles[int(batch.lines[row])]
    no_amount = np.flatnonzero(np.isnan(amount))
    row_filter.skip("no amount and no balance", no_amount[np.isnan(records["value"][no_amount])])
    return records, kinds


def detail_columns(layout: Layout) -> dict[str, int]:
    """The columns to keep as text beside each transaction's account, day, amount and balance, by name."""
    dropped = {
        layout.roles.get(role) for role in ("id", "value", "amount", "debit", "credit", "role", "sign")
    }
    if not any(":" in text for text in layout.first_dates):  # Otherwise it has the time of day.
        dropped.add(layout.roles["date"])
    columns: dict[str, int] = {}
    for column, name in enumerate(layout.table.names):
        if column not in dropped and name != ACCOUNT_CURRENCY_COLUMN:
            is_usable_name = name and layout.table.has_names and name not in (*columns, *TRANSACTION_COLUMNS)
            columns[name if is_usable_name else f"column {column + 1} {name}".strip()] = column
    return columns


def _one_kind(length: int, kind: str) -> pa.Array:
    """The types of ``length`` rows that all have the same one."""
    return pa.DictionaryArray.from_arrays(np.zeros(length, np.int8), [kind])


def _amounts(batch: Batch, layout: Layout, money: dict[str, np.ndarray]) -> tuple[np.ndarray, pa.Array]:
    """The amounts as written, and their types."""
    if "credit" in money:
        return _from_two_columns(money["debit"], money["credit"])
    if "debit" in money:
        return money["debit"], _one_kind(len(batch.lines), "debit")
    if "type" not in layout.roles:
        return money["amount"], _one_kind(len(batch.lines), "")
    types = strings.trim(strings.as_text(batch.columns[layout.roles["type"]]))
    return money["amount"], types.dictionary_encode()


def _with_fees(
    batch: Batch, layout: Layout, amount: np.ndarray, kinds: pa.Array, fees: np.ndarray
) -> tuple[np.ndarray, pa.Array]:
    """Each row's whole movement. A debit that is written without a sign grows by its fee."""
    if not layout.fee_factor:
        for row in np.flatnonzero(fees)[:1]:
            table, column = layout.table, layout.roles["fee"]
            amount_flags = "--amount" if "amount" in layout.roles else "--debit and --credit"
            raise InputError(
                f"{table.place(batch.lines[row])}: there is a fee of {quoted(batch.cell(column, row))}, "
                "and no balance shows whether the amount includes it. If it does not, give --fee "
                f"{table.label(column)}. If it does, name the amounts with {amount_flags}."
            )
        return amount, kinds
    is_debit = (strings.map_distinct(kinds, vocabulary.type_direction) < 0) & ~(amount < 0)
    change = np.where(is_debit, -fees, fees) * layout.fee_factor
    return np.where(fees == 0, amount, np.round(np.nan_to_num(amount) + change, 8)), kinds


def _from_two_columns(debit: np.ndarray, credit: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Amounts as written, with the column as their type: banks differ on whether debits carry a minus."""
    is_debit, is_credit = np.abs(debit) > 0, np.abs(credit) > 0
    amount = np.where(is_debit | np.isnan(credit), debit, credit)
    has_both = is_debit & is_credit
    amount[has_both] = np.round(np.abs(credit[has_both]) - np.abs(debit[has_both]), 8)
    return amount, pa.DictionaryArray.from_arrays(
        (is_debit & ~is_credit).astype(np.int8), ["credit", "debit"]
    )


def _apply_labels(
    cells: pa.Array, records: np.ndarray, has_running_balance: bool, row_filter: RowFilter
) -> None:
    """Act on descriptions such as "Opening balance", whose figure is not a movement of money."""
    rows = np.flatnonzero(
        full_matches(
            cells, _ANY_LABEL if strings.may_contain(cells, labels.BALANCE_FRAGMENTS) else _NOT_A_TRANSACTION
        )
    )
    if not len(rows):
        return
    texts = cells.take(rows)
    amount = records["amount"][rows]
    value = records["value"][rows]
    lacks_balance = np.isnan(value) | (not has_running_balance)
    row_filter.skip(
        NOT_BOOKED,
        rows[full_matches(texts, vocabulary.PENDING) | (full_matches(texts, _PENDING) & lacks_balance)],
    )
    # Total is also a company, so that word counts only where the row lacks its running balance.
    row_filter.skip(
        TOTAL_ROW, rows[full_matches(texts, vocabulary.TOTAL) & lacks_balance & has_running_balance]
    )
    # So is New Balance: a row with an amount and a different running balance is a transaction.
    may_state_balance = lacks_balance | ~(np.abs(amount) > 0) | (np.abs(amount) == np.abs(value))
    kinds = strings.map_distinct(texts, labels.stated_balance)
    row_filter.skip(TOTAL_ROW, rows[(kinds == BalanceKind.OTHER) & lacks_balance])
    for role, kind in ((OPENING, BalanceKind.OPENING), (CLOSING, BalanceKind.CLOSING)):
        states_balance = (kinds == kind) & may_state_balance
        records["role"][rows[states_balance]] = role
        # Without a value, stage 4 takes the amount as the balance, once it has its sign.
        records["value"][rows[states_balance & lacks_balance]] = np.nan
