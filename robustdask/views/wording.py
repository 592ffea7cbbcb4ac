"""Events in words and figures, as the plots, the explorer and the report all show them."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from robustdask import __version__
from robustdask.jobs.runs.summary import TYPE_NAMES
from robustdask.methods.detectors.base import Detector, Presentation
from robustdask.phrases import amount, counted
from robustdask.store import exports, folder
from robustdask.views.history import History

_TYPE_MEANINGS = {
    "AO": "the balance jumped and came back",
    "LSO": "the balance moved and stayed there",
    "TC": "the balance jumped and drifted back",
    "unclassified": "neither a clear spike nor a clear shift, or too recent to tell",
}
WHOLE_BANK_LABEL = "(whole bank)"
# Controls, but for tabs and line ends, and the characters that turn the direction of what follows.
_UNSEEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def legible(text: object, most: int = 300) -> str:
    """A user's text for a page: cut short with a mark, and with its unseen characters spelled out."""
    text = str(text)
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], text[:most]) + "…" * (len(text) > most)


def meaning(pattern: str, presentation: Presentation) -> str:
    """What a type, or one of a method's own patterns, stands for. Empty if the method does not say."""
    return _TYPE_MEANINGS.get(pattern) or presentation.pattern_meanings.get(pattern, "")


def pattern_of(event: Any) -> str:
    """The pattern in one row of events or alerts, or its type if it has none."""
    return event["pattern"] if isinstance(event.get("pattern"), str) else event["type"]


def cell(value: Any) -> str:
    """A value from one of a method's own columns, which are mostly money."""
    if isinstance(value, float):
        return amount(value, "")
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else legible(value)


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
    from robustdask.views.evidence import pattern_label  # That package needs this module's sentences.

    environment = Environment(
        loader=PackageLoader("robustdask.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        thousands="{:,}".format,
        cell=cell,
        amount=amount,
        counted=counted,
        legible=legible,
        meaning=meaning,
        pattern=pattern_of,
        pattern_label=pattern_label,
        day="{:%Y-%m-%d}".format,
        moment="{:%Y-%m-%d %H:%M} UTC".format,
    )
    environment.tests.update(known=pd.notna, any=any)
    environment.globals.update(version=__version__)
    return environment


def render(template: str, **values: Any) -> str:
    """Fill one of the HTML templates. Every value is escaped."""
    return _templates().get_template(template).render(values)


def write_page(
    template: str, values: Callable[[], dict[str, Any]], path: folder.PathLike, *, overwrite: bool
) -> Path:
    """Write a page. Its ``values`` are gathered only once the file is known to be writable."""

    def content() -> bytes:
        return render(template, **values()).encode(errors="backslashreplace")

    return exports.write_output(path, (".html", ".htm"), content, overwrite=overwrite)
