"""Events in words and figures, as the plots, the explorer and the report all show them."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from robustdask.jobs.runs.summary import TYPE_NAMES
from robustdask.methods.detectors.base import Detector
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import amount
from robustdask.views.history import History

_TYPE_MEANINGS = {
    "AO": "the balance jumped and came back",
    "LSO": "the balance moved and stayed there",
    "TC": "the balance jumped and drifted back",
    "unclassified": "neither a clear spike nor a clear shift, or too recent to tell",
}
# Columns that are read from the left. All others are numbers.
TEXT_COLUMNS = ("account", "day", "type", "last day", "pattern", "reason")
WHOLE_BANK_LABEL = "(whole bank)"


def type_label(kind: str) -> str:
    """A type in words, with its code."""
    return kind if TYPE_NAMES[kind] == kind else f"{TYPE_NAMES[kind]} ({kind})"


def as_text(events: pd.DataFrame) -> pd.DataFrame:
    """Events as a table of text, with whatever columns their method adds to the usual ones."""
    columns: dict[str, Any] = {
        "account": events["series"].replace(WHOLE_BANK, WHOLE_BANK_LABEL),
        "day": events["day"].dt.strftime("%Y-%m-%d"),
        "type": events["type"].map(TYPE_NAMES),
        "effect": events["effect"].map(amount),
        "change": events["change"].map(amount),
        "score": events["score"].map("{:.2f}".format),
    }
    for name in events.columns.drop(["series", "sign", "method", *columns], errors="ignore"):
        formats: dict[str, Any] = {"f": lambda value: amount(value, ""), "M": "{:%Y-%m-%d}".format}
        columns[name.replace("_", " ")] = events[name].map(formats.get(events[name].dtype.kind, str))
    return pd.DataFrame(columns)


def headline(event: pd.Series, detector: Detector) -> str:
    """What happened and when."""
    if own := detector.headline(event):
        return f"{own} on {event['day']:%Y-%m-%d}"
    name = "unclassified move" if event["type"] == "unclassified" else TYPE_NAMES[event["type"]]
    return f"{name} {'up' if event['sign'] > 0 else 'down'} on {event['day']:%Y-%m-%d}"


def explain(event: pd.Series, detector: Detector, history: History | None) -> str:
    """Why an event stands out in its account. One about the whole bank has no ``history``."""
    days, balance = (
        (np.empty(0, "datetime64[s]"), np.empty(0)) if history is None else (history.days, history.balance)
    )
    own, score = detector.explain(event, days, balance), f"The score is {event['score']:.2f}."
    if detector.headline(event):
        return f"{own} {score}"
    sentences = [
        f"{_TYPE_MEANINGS[event['type']].capitalize()}.",
        f"The estimated effect is {amount(event['effect'])}, and that day's change was "
        f"{amount(event['change'])}.",
        own,
        score,
    ]
    return " ".join(filter(None, sentences))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("robustdask.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(thousands="{:,}".format, type_label=type_label)
    environment.globals.update(text_columns=TEXT_COLUMNS, type_meanings=_TYPE_MEANINGS)
    return environment


def render(template: str, **values: Any) -> str:
    """Fill one of the HTML templates. Every value is escaped."""
    return _templates().get_template(template).render(values)
