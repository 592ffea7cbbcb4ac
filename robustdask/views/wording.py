"""Events in words and figures, as the plots, the explorer and the report all show them."""

from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from robustdask.jobs.runs.summary import TYPE_NAMES
from robustdask.phrases import amount
from robustdask.views.history import History

_TYPE_MEANINGS = {
    "AO": "the balance jumped and came back",
    "LSO": "the balance moved and stayed there",
    "TC": "the balance jumped and drifted back",
    "unclassified": "neither a clear spike nor a clear shift, or too recent to tell",
}
# Columns that are read from the left. All others are numbers.
TEXT_COLUMNS = ("account", "day", "type")


def type_label(kind: str) -> str:
    """A type in words, with its code."""
    return kind if TYPE_NAMES[kind] == kind else f"{TYPE_NAMES[kind]} ({kind})"


def as_text(events: pd.DataFrame) -> pd.DataFrame:
    """Events as a table of text, with whatever columns their method adds to the usual ones."""
    columns: dict[str, Any] = {
        "account": events["series"],
        "day": events["day"].dt.strftime("%Y-%m-%d"),
        "type": events["type"].map(TYPE_NAMES),
        "effect": events["effect"].map(amount),
        "change": events["change"].map(amount),
        "score": events["score"].map("{:.2f}".format),
    }
    for name in events.columns.drop(["series", "sign", "method", *columns], errors="ignore"):
        columns[name.replace("_", " ")] = events[name].map(
            (lambda value: amount(value, "")) if events[name].dtype.kind == "f" else str
        )
    return pd.DataFrame(columns)


def headline(event: pd.Series) -> str:
    """What happened and when."""
    name = "unclassified move" if event["type"] == "unclassified" else TYPE_NAMES[event["type"]]
    return f"{name} {'up' if event['sign'] > 0 else 'down'} on {event['day']:%Y-%m-%d}"


def explain(event: pd.Series, history: History) -> str:
    """Why an event stands out in its account."""
    sentences = [
        f"{_TYPE_MEANINGS[event['type']].capitalize()}.",
        f"The estimated effect is {amount(event['effect'])}, and that day's change was "
        f"{amount(event['change'])}.",
        history.detector.explain(event, history.days, history.balance) if history.detector else "",
        f"The score is {event['score']:.2f}.",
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
