"""A table's shape, and what each of its columns is for."""

from dataclasses import dataclass, replace
from enum import Enum

from robustdask.readers.tables.table import Table

ROLE_NAMES = {
    "id": "account",
    "date": "date",
    "value": "balance",
    "amount": "amount",
    "debit": "debit",
    "credit": "credit",
    "type": "type",
    "status": "status",
    "opening": "opening balance",
    "currency": "currency",
}
_DATES_KEPT = 40
_MONEY = ("value", "amount", "debit", "credit", "opening")


class Shape(Enum):
    """What a table's rows are. The values are the report's words."""

    LONG = "long: a balance in each row"
    LEDGER = "ledger: a transaction in each row"
    DAYS_ACROSS = "wide: accounts in rows, days in columns"
    ACCOUNTS_ACROSS = "wide: days in rows, accounts in columns"


@dataclass(frozen=True)
class Layout:
    """A table with its columns' roles.

    ``across`` maps each of a wide table's columns of balances to its date or its account.
    """

    table: Table
    shape: Shape
    roles: dict[str, int]
    across: dict[int, str]
    first_dates: list[str]

    @classmethod
    def of(
        cls, table: Table, shape: Shape, roles: dict[str, int], across: dict[int, str] | None = None
    ) -> "Layout":
        """A layout that keeps only some dates of the sample, since thousands of files may be open at once."""
        across = across or {}
        dates = (
            [*across.values()] if shape is Shape.DAYS_ACROSS else table.filled(roles["date"])[:_DATES_KEPT]
        )
        return cls(replace(table, sample=[]), shape, roles, across, dates)

    @property
    def money(self) -> list[int]:
        """The columns of numbers."""
        return [*self.across, *(self.roles[role] for role in _MONEY if role in self.roles)]

    @property
    def unused(self) -> list[int]:
        """The columns without a role."""
        used = {*self.across, *self.roles.values()}
        return [column for column in range(len(self.table.names)) if column not in used]

    @property
    def wanted(self) -> list[int]:
        """The columns to read. A ledger's descriptions may say that a row is not a transaction."""
        return sorted(
            {*self.across, *self.roles.values(), *(self.unused if self.shape is Shape.LEDGER else ())}
        )
