"""An alert's evidence as a page shows it."""

from dataclasses import dataclass, replace

import pandas as pd

from robustdask import execution
from robustdask.views.evidence import Desk, Evidence
from robustdask.views.pages import charts
from robustdask.views.pages.drawing import Drawing
from robustdask.views.pages.statement_excerpt import Room, Statement, statement

# Two cards then fit on a printed sheet.
_AMONG_MANY = Room(rows=12, columns=7, characters=80, sources=False)


@dataclass(frozen=True)
class Card:
    """The evidence, with its charts and its statement."""

    evidence: Evidence
    charts: list[Drawing]
    statement: Statement | None


def card(desk: Desk, event: pd.Series, room: Room, *, scores: bool) -> Card:
    """The card of an alert or an event. With ``scores`` it also draws those, and the account's peers."""
    evidence = desk.evidence(event, scores=scores)
    drawn = charts.of_balance(evidence)
    if scores:
        drawn += charts.of_peers(evidence) + charts.of_scores(evidence, desk.summary)
    # A page holds hundreds of cards, and needs no history once it is drawn.
    return Card(replace(evidence, history=None), drawn, statement(evidence, room))


def cards(desk: Desk, events: pd.DataFrame, *, scores: bool = False) -> list[Card]:
    """A short card for each row."""
    made = []
    with execution.progress_bar("Drawing", len(events), "chart") as bar:
        for _, event in events.iterrows():
            made.append(card(desk, event, _AMONG_MANY, scores=scores))
            bar.update()
    return made
