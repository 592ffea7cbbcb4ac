"""Values and counts as messages and reports show them."""

import math


def quoted(text: object, most: int = 60) -> str:
    """A value for a message: in quotes, short, and with nothing that a terminal would act on."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)[:most])
    return f'"{shown}{"..." if len(str(text)) > most else ""}"'


def listed(texts: list[str], most: int = 8) -> str:
    """Some values for a message."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def counted(count: int, noun: str) -> str:
    """A number with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float, sign: str = "+") -> str:
    """A sum of money."""
    return f"{value:{sign * bool(value)}z,.2f}" if math.isfinite(value) else "n/a"
