"""Cards. A card is the evidence on one alert as a page shows it, with charts and transactions."""

from dataclasses import dataclass, replace

import pandas as pd

from robustdask import execution
from robustdask.views.evidence import Evidence, EvidenceReader
from robustdask.views.pages import charts
from robustdask.views.pages.drawing import Drawing
from robustdask.views.pages.statement_excerpt import ExcerptLimits, StatementExcerpt, excerpt_statement

# With these limits, two cards fit on a printed sheet.
_SHORT_CARD_LIMITS = ExcerptLimits(rows=12, columns=7, characters=80, sources=False)


@dataclass(frozen=True)
class Card:
    """The evidence, with its charts and its statement."""

    evidence: Evidence
    charts: list[Drawing]
    statement: StatementExcerpt | None


def make_card(reader: EvidenceReader, event: pd.Series, limits: ExcerptLimits, *, scores: bool) -> Card:
    """Make the card of an alert or event. With ``scores``, it also has charts of the scores and peers."""
    evidence = reader.event_evidence(event, scores=scores)
    drawings = charts.balance_charts(evidence)
    if scores:
        drawings += charts.peer_charts(evidence) + charts.score_charts(evidence, reader.summary)
    # A page holds hundreds of cards, and needs no history once it is drawn.
    return Card(replace(evidence, history=None), drawings, excerpt_statement(evidence, limits))


def make_short_cards(reader: EvidenceReader, events: pd.DataFrame, *, scores: bool = False) -> list[Card]:
    """Make a card with a short statement for each alert or event."""
    cards = []
    with execution.progress_bar("Drawing", len(events), "chart") as bar:
        for _, event in events.iterrows():
            cards.append(make_card(reader, event, _SHORT_CARD_LIMITS, scores=scores))
            bar.update()
    return cards
