"""Events in words and figures, as the plots, the explorer and the report all show them."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from robustdask.jobs.summary import TYPE_NAMES
from robustdask.views.history import History

_SCORE_MEANINGS = {
    "forecast": "how many standard deviations the day's squared forecast error is above the account's mean",
    "distance": "how many standard deviations the day's squared deviation is above the account's mean",
    "adaptive": "minus log10 of the chance of such a move in this account, so 6 is one day in a million",
}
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


def has_one_score(method: str) -> bool:
    """Whether a method gives levels and differences the same score."""
    return method == "adaptive"


def score_meaning(method: str) -> str:
    """What a method's score measures."""
    family = "forecast" if method in ("har", "nhar") else "distance"
    return _SCORE_MEANINGS.get(method, _SCORE_MEANINGS[family])


def score_label(method: str) -> str:
    """The name and unit of a method's scores."""
    return "score (\N{MINUS SIGN}log10 chance)" if method == "adaptive" else "score (std. deviations)"


def amount(value: float, sign: str = "+") -> str:
    """A sum of money."""
    return f"{value:{sign * bool(value)}z,.2f}" if np.isfinite(value) else "n/a"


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
        _against_model(event) if "expected" in event else _against_other_days(event, history),
        f"The score is {event['score']:.2f}.",
    ]
    return " ".join(filter(None, sentences))


def _against_model(event: pd.Series) -> str:
    parts = []
    if np.isfinite(event[["expected", "usual_low", "usual_high"]].to_numpy(float)).all():
        parts.append(
            f"The change expected that day was {amount(event['expected'])}, with a usual range of "
            f"{amount(event['usual_low'])} to {amount(event['usual_high'])}."
        )
    if np.isfinite(event["usual_effect"]):
        parts.append(f"Effects of this shape are usual here up to {amount(event['usual_effect'], '')}.")
    return " ".join(parts)


def _against_other_days(event: pd.Series, history: History) -> str:
    known = ~np.isnan(history.balance)
    sizes = np.abs(np.diff(history.balance[known]))
    # The day after a spike holds its return, which is no other move.
    gap = (history.days[known][1:] - event["day"].to_datetime64()) / np.timedelta64(1, "D")
    others = sizes[(sizes > 0) & (gap != 0) & ((gap != 1) | (event["type"] != "AO"))]
    if not len(others):
        return "The balance changed on no other day."
    return (
        f"The account's other changes have a median size of {amount(np.median(others), '')}, "
        f"and the largest is {amount(others.max(), '')}."
    )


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
