"""A table's shape, and what each of its columns is for."""

from dataclasses import dataclass, field, replace
from enum import Enum

from robustdask.readers.tables.table import Table

ROLE_NAMES = {
    "id": "account",
    "date": "date",
    "value": "balance",
    "amount": "amount",
    "debit": "debit",
    "credit": "credit",
    "fee": "fee",
    "type": "type",
    "sign": "sign of the balance",
    "status": "status",
    "opening": "opening balance",
    "currency": "currency",
}
_DATES_KEPT = 40
_MONEY = ("value", "amount", "debit", "credit", "fee", "opening")


class Shape(Enum):
    """What a table's rows are. The values are the report's words."""

    LONG = "long: a balance in each row"
    LEDGER = "ledger: a transaction in each row"
    DAYS_ACROSS = "wide: accounts in rows, days in columns"
    ACCOUNTS_ACROSS = "wide: days in rows, accounts in columns"


@dataclass(frozen=True)
class Layout:
    """A table with its columns' roles.

    ``across`` maps each of a wide table's columns of balances to its date or its account. ``booked``
    has the statuses that count besides the usual words; None means that any counts unless it is known not to.
    The fee is added to the amount ``fee_factor`` times, and with 0 there must be none. The ``unsettled``
    columns might name accounts, but have one value in the sample.
    """

    table: Table
    shape: Shape
    roles: dict[str, int]
    across: dict[int, str]
    first_dates: list[str]
    proofs: list[str] = field(default_factory=list)
    fee_factor: int = 0
    booked: frozenset[str] | None = None
    date_order: str | None = None  # The order of day and month that the running balance shows.
    several_accounts: bool = False
    unsettled: list[int] = field(default_factory=list)
    attributes: list[int] = field(default_factory=list)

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
    def id_name(self) -> str | None:
        """The header of the accounts' column."""
        return self.table.names[self.roles["id"]] if "id" in self.roles else None

    @property
    def labels(self) -> list[int]:
        """The columns of a ledger that may say that a row is not a transaction. A standard says so itself."""
        if self.shape is not Shape.LEDGER or "role" in self.roles:
            return []
        return [*self.unused, *([self.roles["type"]] if "type" in self.roles else [])]

    @property
    def wanted(self) -> list[int]:
        """The columns to read."""
        return sorted({*self.across, *self.roles.values(), *self.labels, *self.attributes})
