"""A table's shape, and what each of its columns is for."""

from dataclasses import dataclass, field, replace

from robustdask.readers.table import Table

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


@dataclass(frozen=True)
class Layout:
    """A table with its columns' roles.

    ``shape`` is "long", "ledger", "rows" (wide, an account to a row) or "columns" (wide, an account to a
    column). ``across`` maps each of a wide table's columns of balances to its date or its account.
    """

    table: Table
    shape: str
    roles: dict[str, int]
    across: dict[int, str] = field(default_factory=dict)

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
        return sorted({*self.across, *self.roles.values(), *(self.unused if self.shape == "ledger" else ())})

    def without_sample(self) -> "Layout":
        """The layout with just the sample's first dates, since thousands of files may be open at once."""
        date = self.roles.get("date")
        sample = (
            [] if date is None else [[""] * date + [cell] for cell in self.table.filled(date)[:_DATES_KEPT]]
        )
        return replace(self, table=replace(self.table, sample=sample))
