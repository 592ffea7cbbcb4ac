"""What was found in a table's margins."""

from dataclasses import dataclass, field
from typing import NamedTuple


class StatedBalance(NamedTuple):
    """A balance from a title or a footer, placed on a day. Its ``role`` is that of a ledger's row."""

    line: int
    account: str
    day: int
    value: float
    role: int


@dataclass
class Margins:
    """``sections`` has the line at which each account's rows start, if there are several accounts."""

    sections: list[tuple[int, str]] = field(default_factory=list)
    balances: list[StatedBalance] = field(default_factory=list)
    roles: dict[int, int] = field(default_factory=dict)  # For the lines whose amount is a balance.
    lines: list[int] = field(default_factory=list)  # Those that were read here, and are no rows.
    proofs: list[str] = field(default_factory=list)
