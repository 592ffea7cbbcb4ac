"""A table's shape, and what each of its columns is for."""

from dataclasses import dataclass, field, replace
from enum import Enum

from robustdask.readers.tables.table import Table

# Each role, as the report and the errors call it.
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
_MONEY_ROLES = ("value", "amount", "debit", "credit", "fee", "opening")


class Shape(Enum):
    """What a table's rows are. The values are the report's words."""

    LONG = "long: a balance in each row"
    LEDGER = "ledger: a transaction in each row"
    DAYS_ACROSS = "wide: accounts in rows, days in columns"
    ACCOUNTS_ACROSS = "wide: days in rows, accounts in columns"


@dataclass(frozen=True)
class Layout:
    """A table with its columns' roles."""

    table: Table
    shape: Shape
    roles: dict[str, int]  # The column that has each role.
    wide_columns: dict[int, str]  # For each column of balances in a wide table, its date or its account.
    first_dates: list[str]  # The first dates as written, from which their form is decided.
    evidence: list[str] = field(default_factory=list)  # The reasons for the roles, for the report.
    # The fee is added to the amount this many times: +1 or -1. With 0, any fee but zero is an error.
    fee_factor: int = 0
    # The statuses that count as booked besides the usual words. With None, so does any unknown status.
    booked_statuses: frozenset[str] | None = None
    date_order: str | None = None  # The order of day and month that the running balance shows.
    has_several_accounts: bool = False  # The sample shows more than one account in a file.
    # The columns that might name accounts, but have only one value in the sample.
    possible_id_columns: list[int] = field(default_factory=list)
    attributes: list[int] = field(default_factory=list)  # The columns that may describe the accounts.

    @classmethod
    def of(
        cls, table: Table, shape: Shape, roles: dict[str, int], wide_columns: dict[int, str] | None = None
    ) -> "Layout":
        """Make a layout.

        It drops the sample but for some dates, since thousands of files may be open at once.
        """
        wide_columns = wide_columns or {}
        dates = (
            [*wide_columns.values()]
            if shape is Shape.DAYS_ACROSS
            else table.filled_cells(roles["date"])[:_DATES_KEPT]
        )
        return cls(replace(table, sample=[]), shape, roles, wide_columns, dates)

    @property
    def money_columns(self) -> list[int]:
        """The columns of numbers."""
        return [*self.wide_columns, *(self.roles[role] for role in _MONEY_ROLES if role in self.roles)]

    @property
    def unused_columns(self) -> list[int]:
        """The columns without a role."""
        used = {*self.wide_columns, *self.roles.values()}
        return [column for column in range(len(self.table.names)) if column not in used]

    @property
    def id_name(self) -> str | None:
        """The header of the accounts' column."""
        return self.table.names[self.roles["id"]] if "id" in self.roles else None

    @property
    def label_columns(self) -> list[int]:
        """The columns in which a text such as "Opening balance" may say that a row is no transaction.

        A banking standard's table has none, since its column "role" says so.
        """
        if self.shape is not Shape.LEDGER or "role" in self.roles:
            return []
        return [*self.unused_columns, *([self.roles["type"]] if "type" in self.roles else [])]

    @property
    def columns_to_read(self) -> list[int]:
        """The columns that stage 3 needs."""
        return sorted({*self.wide_columns, *self.roles.values(), *self.label_columns, *self.attributes})
