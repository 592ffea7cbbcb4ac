"""A reading of a table's columns while it is being decided, with the reasons for it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from robustdask.errors import InputError
from robustdask.readers.cells import numbers
from robustdask.readers.ingest_report import Caution
from robustdask.readers.layouts.columns import by_name
from robustdask.readers.layouts.sample import Sample


@dataclass
class Draft:
    """``roles`` starts with what the options give. Most other fields go into the ``Layout``."""

    sample: Sample
    roles: dict[str, int]
    proofs: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    fee_factor: int = 0
    booked: frozenset[str] | None = None
    date_order: str | None = None
    is_net: bool = False  # The amounts are shown to include the fees.
    links: np.ndarray | None = None  # The pairs of rows between which a running balance follows the amount.
    is_one_account: bool = False  # It does so down all the rows of a file.

    @property
    def is_proved(self) -> bool:
        """Whether a running balance follows the amounts."""
        return self.links is not None

    def spans(self, column: int) -> bool:
        """Whether the running balance goes on from one value of a column to another."""
        codes = self.sample.codes(column)
        return self.links is not None and bool((codes[self.links[0]] != codes[self.links[1]]).any())

    @property
    def free(self) -> list[int]:
        """The columns without a role."""
        taken = set(self.roles.values())
        return [column for column in range(len(self.sample.table.names)) if column not in taken]

    @property
    def free_seen(self) -> list[int]:
        """Those of them that evidence is looked for in."""
        return [column for column in self.sample.seen if column not in self.roles.values()]

    @property
    def free_figures(self) -> list[int]:
        """Those of them that may hold money."""
        return [column for column in self.sample.figures if column not in self.roles.values()]

    @property
    def has_amounts(self) -> bool:
        """Whether the rows are transactions."""
        return "amount" in self.roles or "debit" in self.roles

    def label(self, column: int) -> str:
        """A column, for a message."""
        return self.sample.table.label(column)

    def called(self, role: str) -> list[int]:
        """The free columns with a name for a role, best first."""
        ranks = {column: self.sample.rank(column, role) for column in self.free}
        return [column for _, column in sorted((r, c) for c, r in ranks.items() if r is not None)]

    def numeric(self, column: int) -> bool:
        """Whether a column has numbers, or nothing yet."""
        cells = self.sample.table.filled(column)
        return any(map(numbers.looks_numeric, cells)) or all(map(numbers.is_missing, cells))

    def balances(self) -> list[int]:
        """The free columns that are named as balances, best first, less those that are empty throughout."""
        table = self.sample.table
        named = [column for column in self.called("value") if self.numeric(column)]
        return [column for column in named if table.filled(column) or not table.is_sampled_whole]

    def assign(self, role: str, column: int | None) -> None:
        """Give a role, unless it is given already."""
        if column is not None:
            self.roles.setdefault(role, column)

    def guess(self, role: str, fits: Callable[[int], bool] = lambda _: True) -> None:
        """Give a role by the columns' names."""
        if role not in self.roles:
            self.assign(role, by_name(self.sample.table, role, self.free, fits))

    def refusal(self, problem: str) -> InputError:
        """The error for a doubt that the table does not settle."""
        hint = "" if self.sample.table.has_names else " It has no header, so give the columns by number."
        return InputError(f"{self.sample.table.name}: {problem}.{hint}")
