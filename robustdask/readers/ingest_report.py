"""What the reader understood."""

import textwrap
from dataclasses import dataclass, field
from enum import Enum, auto

import pandas as pd

from robustdask.phrases import quoted

LABEL_WIDTH, _LINE_WIDTH = 11, 110
DAYS_SHOWN = 10


class Concern(Enum):
    """What a warning is about. Code that acts on a warning looks at this, and never at its wording."""

    PASSED_OVER = auto()  # A file, or a part of one, was not read.
    EMPTY = auto()  # A file has no rows, or an account no balance.
    ENCODING = auto()
    IDS = auto()
    TIME_ZONE = auto()
    SIGNS = auto()
    OVERLAP = auto()
    STATED_BALANCE = auto()
    UNRECONCILED = auto()
    UNDECIDED_CLOSE = auto()
    RELATIVE_LEVELS = auto()
    ATTRIBUTES = auto()


class Caution(str):
    """A warning's text, which knows its ``concern``."""

    concern: Concern

    @classmethod
    def of(cls, concern: Concern, text: str) -> "Caution":
        """A warning of one type."""
        caution = cls(text)
        caution.concern = concern
        return caution


class Skipped(dict[str, tuple[int, str]]):
    """For each reason, how many rows were left out and where the first of them is."""

    def add(self, reason: str, count: int, place: str = "") -> None:
        """Count more rows."""
        if count:
            before, first = self.get(reason, (0, place))
            self[reason] = (before + count, first)

    def merge(self, other: "Skipped") -> None:
        """Count the rows of a later batch."""
        for reason, (count, place) in other.items():
            self.add(reason, count, place)


@dataclass
class Report:
    """What was read and how. ``str`` gives the text that the command line prints.

    ``unreconciled`` has a row for each day on which a ledger's balance is not the previous close plus the
    amounts, largest gap first: ``series``, ``day``, ``close``, ``gap`` and ``place``.
    """

    facts: list[tuple[str, str]] = field(default_factory=list)
    rows_used: int = 0
    skipped: Skipped = field(default_factory=Skipped)
    warnings: list[Caution] = field(default_factory=list)
    unreconciled: pd.DataFrame = field(default_factory=pd.DataFrame)

    def say(self, label: str, text: str) -> None:
        """Add a fact."""
        self.facts.append((label, text))

    def warn(self, concern: Concern, text: str) -> None:
        """Add a warning."""
        self.warnings.append(Caution.of(concern, text))

    def warn_once(self, caution: Caution) -> None:
        """Add a warning that thousands of files could each give, unless there is one of its type."""
        if all(one.concern is not caution.concern for one in self.warnings):
            self.warnings.append(caution)

    def discount(self, reason: str, count: int, place: str = "") -> None:
        """Move rows from the used to the skipped."""
        self.rows_used -= count
        self.skipped.add(reason, count, place)

    def text(self, days_shown: int | None = DAYS_SHOWN) -> str:
        """The report, with so many of the days that do not reconcile."""
        total = sum(count for count, _ in self.skipped.values())
        facts = [*self.facts, ("Rows", f"{self.rows_used:,} used, {total:,} skipped")]
        for reason, (count, place) in self.skipped.items():
            facts.append(("", f"{count:,} {reason}" + (f" (first: {place})" if place else "")))
        facts += [("Warning", warning) for warning in self.warnings]
        lines = [
            textwrap.fill(
                text,
                _LINE_WIDTH,
                initial_indent=label.ljust(LABEL_WIDTH),
                subsequent_indent=" " * (LABEL_WIDTH + 2),
                break_long_words=False,
                break_on_hyphens=False,
            )
            for label, text in facts
        ]
        if len(self.unreconciled):
            lines.append(f"{'Gaps':<{LABEL_WIDTH}}the days that do not reconcile, largest first")
        return "\n".join(lines + [" " * LABEL_WIDTH + line for line in self.gaps(days_shown)])

    def gaps(self, most: int | None) -> list[str]:
        """A line for each of the days that reconcile worst."""
        return [
            f"{row['day']:%Y-%m-%d}, account {quoted(row['series'])}: the balance is {row['close']:,.2f} and "
            f"the amounts lead to {row['close'] - row['gap']:,.2f} ({row['place']})"
            for row in self.unreconciled[:most].to_dict("records")
        ]

    def __str__(self) -> str:
        return self.text()
