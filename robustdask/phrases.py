"""Values, counts and tables as text, for messages and reports."""

import math
import unicodedata
from collections.abc import Collection, Iterable, Sequence

# A smaller sum of money is taken for the rounding error of a difference of floats.
_ROUNDING_NOISE = 1e-6


def quoted(text: object, most: int = 60) -> str:
    """A user's value in double quotes, cut to ``most`` characters, with control characters escaped."""
    escaped = "".join(
        character if character.isprintable() else repr(character)[1:-1] for character in str(text)[:most]
    )
    return f'"{escaped}{"..." if len(str(text)) > most else ""}"'


def listed(texts: list[str], most: int = 8) -> str:
    """The first ``most`` values, each in quotes, and then how many more there are."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def join_alternatives(choices: Sequence[str]) -> str:
    """Alternatives, such as "a, b or c"."""
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 day" or "1,200 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def align_columns(rows: Iterable[Iterable[str]], right: Collection[int] = ()) -> str:
    """Rows of text in aligned columns, for a terminal. The columns numbered in ``right`` align right."""
    cells = [[(cell, _display_width(cell)) for cell in row] for row in rows]
    widths = [max(width for _, width in column) for column in zip(*cells, strict=True)]

    def pad(number: int, cell: str, width: int) -> str:
        padding = " " * (widths[number] - width)
        return padding + cell if number in right else cell + padding

    return "\n".join(
        "  ".join(pad(number, *cell) for number, cell in enumerate(row)).rstrip() for row in cells
    )


def _display_width(text: str) -> int:
    """The cells that a text takes in a terminal: two for a Chinese character, and none for an accent."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(character) else 1 + (unicodedata.east_asian_width(character) in "WF")
        for character in text
    )


def amount(value: float, sign: str = "+") -> str:
    """A sum of money, such as "+1,250.00". With ``sign=""``, only a negative sum has a sign."""
    if not math.isfinite(value):
        return "n/a"
    # Balances may be kept in millions or in bitcoin, so a sum under half a cent shows two significant digits.
    if _ROUNDING_NOISE < abs(value) < 0.005:
        return f"{value:{sign}.{1 - math.floor(math.log10(abs(value)))}f}"
    return f"{value:{sign * bool(abs(value) > _ROUNDING_NOISE)}z,.2f}"
