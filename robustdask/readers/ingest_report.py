"""The report that tells the user what the reader understood, what it skipped and what it doubts."""

import textwrap
from dataclasses import dataclass, field
from enum import Enum, auto

import pandas as pd

from robustdask.phrases import quoted

LABEL_WIDTH, _LINE_WIDTH = 11, 110
# How many of the days that do not reconcile are listed by default.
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


class ReadWarning(str):
    """A warning's text, with the ``concern`` that it is about."""

    concern: Concern

    @classmethod
    def of(cls, concern: Concern, text: str) -> "ReadWarning":
        """Make a warning about ``concern``."""
        warning = cls(text)
        warning.concern = concern
        return warning


class SkippedRows(dict[str, tuple[int, str]]):
    """For each reason to skip a row, how many rows were skipped and where the first of them is."""

    def add(self, reason: str, count: int, place: str = "") -> None:
        """Count ``count`` more rows as skipped.

        ``place`` is kept only if they are the first for this reason.
        """
        if count:
            earlier_count, first_place = self.get(reason, (0, place))
            self[reason] = (earlier_count + count, first_place)

    def merge(self, other: "SkippedRows") -> None:
        """Add the counts of a later batch."""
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
    skipped: SkippedRows = field(default_factory=SkippedRows)
    warnings: list[ReadWarning] = field(default_factory=list)
    unreconciled: pd.DataFrame = field(default_factory=pd.DataFrame)

    def add_fact(self, label: str, text: str) -> None:
        """Add a line to the report. An empty ``label`` continues the fact before it."""
        self.facts.append((label, text))

    def warn(self, concern: Concern, text: str) -> None:
        """Add a warning."""
        self.warnings.append(ReadWarning.of(concern, text))

    def warn_once(self, warning: ReadWarning) -> None:
        """Add a warning, unless there is one with the same concern. Thousands of files could each give it."""
        if all(earlier.concern is not warning.concern for earlier in self.warnings):
            self.warnings.append(warning)

    def move_to_skipped(self, reason: str, count: int, place: str = "") -> None:
        """Count as skipped some rows that had been counted as used."""
        self.rows_used -= count
        self.skipped.add(reason, count, place)

    def text(self, days_shown: int | None = DAYS_SHOWN) -> str:
        """The report as text.

        It lists ``days_shown`` of the days that do not reconcile, or all if that is None.
        """
        n_skipped = sum(count for count, _ in self.skipped.values())
        facts = [*self.facts, ("Rows", f"{self.rows_used:,} used, {n_skipped:,} skipped")]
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
        return "\n".join(lines + [" " * LABEL_WIDTH + line for line in self.gap_lines(days_shown)])

    def gap_lines(self, limit: int | None) -> list[str]:
        """A line for each day that does not reconcile, largest gap first, up to ``limit`` of them."""
        return [
            f"{row['day']:%Y-%m-%d}, account {quoted(row['series'])}: the balance is {row['close']:,.2f} and "
            f"the amounts lead to {row['close'] - row['gap']:,.2f} ({row['place']})"
            for row in self.unreconciled[:limit].to_dict("records")
        ]

    def __str__(self) -> str:
        return self.text()
