"""Events in words, as the explorer and the HTML pages show them.

An event's *type* is the paper's: a spike, a level shift or a decaying change. Some methods also give a
*pattern*, such as "emptying", which says more. For an event that has no pattern, its type stands in.

Values that messages show too, such as counts and sums of money, are formatted by ``robustdask.phrases``.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from robustdask.jobs.runs.summary import TYPE_NAMES
from robustdask.methods.detectors.base import Detector, Presentation
from robustdask.phrases import amount
from robustdask.views.history import History

_TYPE_MEANINGS = {
    "AO": "the balance jumped and came back",
    "LSO": "the balance moved and stayed there",
    "TC": "the balance jumped and drifted back",
    "unclassified": "neither a clear spike nor a clear shift, or too recent to tell",
}
WHOLE_BANK_LABEL = "(whole bank)"
# The days and balances with which a detector explains an event that has no account.
NO_BALANCES = np.empty(0, "datetime64[s]"), np.empty(0)
# These are the control characters other than tabs and line ends, and those that reverse the direction of the
# text after them. Either could hide or disguise part of a user's text.
_INVISIBLE_CHARACTERS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def legible_text(text: object, max_length: int = 300) -> str:
    """A user's text for a page, cut to ``max_length`` and with invisible characters written as escapes."""
    text = str(text)
    return _INVISIBLE_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text[:max_length]) + "…" * (
        len(text) > max_length
    )


def pattern_meaning(pattern: str, presentation: Presentation) -> str:
    """What a type, or one of a method's own patterns, stands for. Empty if the method does not say."""
    return _TYPE_MEANINGS.get(pattern) or presentation.pattern_meanings.get(pattern, "")


def pattern_label(pattern: str) -> str:
    """A type or a pattern in words."""
    return TYPE_NAMES.get(pattern) or pattern.replace("_", " ")


def patterns_of(events: pd.DataFrame) -> pd.Series:
    """The pattern of each event or alert. An alert from before a change of method may have only its type."""
    return events["pattern"].fillna(events["type"]) if "pattern" in events else events["type"]


def pattern_of(event: Any) -> str:
    """The pattern in one row of events or alerts, or its type if it has none."""
    return event["pattern"] if isinstance(event.get("pattern"), str) else event["type"]


def format_cell(value: Any) -> str:
    """Format a value from one of a method's own event columns. Floats are taken for sums of money."""
    if isinstance(value, float):
        return amount(value, "")
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else legible_text(value)


def headline(event: pd.Series, detector: Detector) -> str:
    """What happened and when."""
    if method_headline := detector.headline(event):
        return f"{method_headline} on {event['day']:%Y-%m-%d}"
    name = "unclassified move" if event["type"] == "unclassified" else TYPE_NAMES[event["type"]]
    return f"{name} {'up' if event['sign'] > 0 else 'down'} on {event['day']:%Y-%m-%d}"


def explain(event: pd.Series, detector: Detector, history: History | None) -> str:
    """Say why an event stands out in its account. An event about the whole bank has no ``history``."""
    days, balance = NO_BALANCES if history is None else (history.days, history.balance)
    method_reason = detector.explain(event, days, balance)
    score_sentence = f"The score is {event['score']:.2f}."
    if detector.headline(event):
        return f"{method_reason} {score_sentence}"
    sentences = [
        f"{_TYPE_MEANINGS[event['type']].capitalize()}.",
        f"The estimated effect is {amount(event['effect'])}, and that day's change was "
        f"{amount(event['change'])}.",
        method_reason,
        score_sentence,
    ]
    return " ".join(filter(None, sentences))
