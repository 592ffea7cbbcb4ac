"""A table's layout while it is being decided, with the evidence for each decision."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from robustdask.errors import InputError
from robustdask.readers.cells import numbers
from robustdask.readers.ingest_report import ReadWarning
from robustdask.readers.layouts.columns import best_by_name
from robustdask.readers.layouts.sample import Sample


@dataclass
class LayoutDraft:
    """The roles found so far. ``roles`` starts with what the options give, and each step adds to it.

    A column without a role is called *free*. The fields that ``Layout`` also has are described there.
    """

    sample: Sample
    roles: dict[str, int]
    evidence: list[str] = field(default_factory=list)
    warnings: list[ReadWarning] = field(default_factory=list)
    fee_factor: int = 0
    booked_statuses: frozenset[str] | None = None
    date_order: str | None = None
    is_net: bool = False  # The amounts are shown to include the fees.
    # The pairs of rows between which a running balance moves by the amount, with shape (2, n_links).
    links: np.ndarray | None = None
    # The running balance runs through all the rows of a file, so no column splits them into accounts.
    is_one_account: bool = False

    @property
    def has_running_balance(self) -> bool:
        """Whether a running balance follows the amounts."""
        return self.links is not None

    def balance_runs_across(self, column: int) -> bool:
        """Whether the running balance goes on from one value of a column to another."""
        codes = self.sample.codes(column)
        return self.links is not None and bool((codes[self.links[0]] != codes[self.links[1]]).any())

    @property
    def free_columns(self) -> list[int]:
        """The columns without a role."""
        taken = set(self.roles.values())
        return [column for column in range(len(self.sample.table.names)) if column not in taken]

    @property
    def free_examined(self) -> list[int]:
        """The free columns among those that are examined for evidence."""
        return [column for column in self.sample.examined_columns if column not in self.roles.values()]

    @property
    def free_money_columns(self) -> list[int]:
        """The free columns that may hold money."""
        return [column for column in self.sample.money_columns if column not in self.roles.values()]

    @property
    def has_amounts(self) -> bool:
        """Whether the rows are transactions."""
        return "amount" in self.roles or "debit" in self.roles

    def label(self, column: int) -> str:
        """A column, for a message."""
        return self.sample.table.label(column)

    def columns_named(self, role: str) -> list[int]:
        """The free columns with a name for a role, best first."""
        ranks = {column: self.sample.name_rank(column, role) for column in self.free_columns}
        return [
            column
            for _, column in sorted((rank, column) for column, rank in ranks.items() if rank is not None)
        ]

    def may_be_numeric(self, column: int) -> bool:
        """Whether a column has numbers, or nothing yet."""
        cells = self.sample.table.filled_cells(column)
        return any(map(numbers.looks_numeric, cells)) or all(map(numbers.is_missing, cells))

    def balance_columns(self) -> list[int]:
        """The free columns that are named as balances, best first, except those that are empty throughout."""
        table = self.sample.table
        named = [column for column in self.columns_named("value") if self.may_be_numeric(column)]
        return [column for column in named if table.filled_cells(column) or not table.is_sampled_whole]

    def assign(self, role: str, column: int | None) -> None:
        """Give a role to a column, unless the column is None or the role is taken."""
        if column is not None:
            self.roles.setdefault(role, column)

    def assign_by_name(self, role: str, fits: Callable[[int], bool] = lambda _: True) -> None:
        """Give a role to the free column whose name suits it best and whose content ``fits``."""
        if role not in self.roles:
            self.assign(role, best_by_name(self.sample.table, role, self.free_columns, fits))

    def refusal(self, problem: str) -> InputError:
        """The error for a doubt that the table does not settle."""
        hint = "" if self.sample.table.has_names else " It has no header, so give the columns by number."
        return InputError(f"{self.sample.table.name}: {problem}.{hint}")
