"""Values and counts as messages and reports show them."""

import math
import unicodedata
from collections.abc import Collection, Iterable, Sequence

_NOISE = 1e-6


def quoted(text: object, most: int = 60) -> str:
    """A value for a message: in quotes, short, and with nothing that a terminal would act on."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)[:most])
    return f'"{shown}{"..." if len(str(text)) > most else ""}"'


def listed(texts: list[str], most: int = 8) -> str:
    """Some values for a message."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def either(choices: Sequence[str]) -> str:
    """Alternatives, such as "a, b or c"."""
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def counted(count: int, noun: str) -> str:
    """A number with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aligned(rows: Iterable[Iterable[str]], right: Collection[int] = ()) -> str:
    """Rows of text in columns, for a terminal. Those numbered in ``right`` hold figures."""
    cells = [[(cell, _width(cell)) for cell in row] for row in rows]
    widths = [max(width for _, width in column) for column in zip(*cells, strict=True)]

    def padded(number: int, cell: str, width: int) -> str:
        room = " " * (widths[number] - width)
        return room + cell if number in right else cell + room

    return "\n".join(
        "  ".join(padded(number, *one) for number, one in enumerate(row)).rstrip() for row in cells
    )


def _width(text: str) -> int:
    """A Chinese character takes two cells of a terminal, and an accent none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(one) else 1 + (unicodedata.east_asian_width(one) in "WF") for one in text
    )


def amount(value: float, sign: str = "+") -> str:
    """A sum of money."""
    if not math.isfinite(value):
        return "n/a"
    # Balances may be in millions, or in bitcoin. What is smaller still is the noise of a difference.
    if _NOISE < abs(value) < 0.005:
        return f"{value:{sign}.{1 - math.floor(math.log10(abs(value)))}f}"
    return f"{value:{sign * bool(abs(value) > _NOISE)}z,.2f}"
