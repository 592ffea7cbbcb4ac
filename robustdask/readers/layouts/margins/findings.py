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
    """What a table's margins say, for stage 3 to apply."""

    # The line at which each account's rows start, with that account. It is empty if there is only one.
    sections: list[tuple[int, str]] = field(default_factory=list)
    balances: list[StatedBalance] = field(default_factory=list)
    # By line, the role of each row whose amount is really an opening or closing balance.
    roles: dict[int, int] = field(default_factory=dict)
    # The lines that were read here, which stage 3 must skip.
    lines: list[int] = field(default_factory=list)
    evidence: list[str] = field(default_factory=list)  # For the report.
