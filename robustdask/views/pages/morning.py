"""The morning's page: the news since a day, the money, the feed, and then each alert."""

from datetime import date
from typing import Any

import pandas as pd

from robustdask.jobs.runs.summary import count_held_back
from robustdask.phrases import amount
from robustdask.views.evidence import EvidenceReader
from robustdask.views.pages.cards import make_short_cards
from robustdask.views.pages.diagnostics import diagnostics_context
from robustdask.views.pages.news import news_since, sum_money
from robustdask.views.wording import pattern_label, pattern_of

# The page lists at most this many warnings, crowded days and currencies.
_MAX_ROWS = 20


def morning_context(reader: EvidenceReader, since: date, top: int) -> dict[str, Any]:
    """The template values of the morning's page.

    Each of its three lists names up to ``top`` alerts. Up to ``top`` alerts in all get a card.
    """
    news, diagnostics = news_since(reader, since), diagnostics_context(reader, since)
    new, revised, withdrawn = (table.head(top) for table in (news.new, news.revised, news.withdrawn))
    before, bank = news.before.reindex(revised.get("alert", [])), diagnostics["bank"]
    changes = {
        alert: _describe_revision(old, now)
        for (alert, old), (_, now) in zip(before.iterrows(), revised.iterrows(), strict=True)
    }
    return diagnostics | {
        "since": since,
        "max_rows": _MAX_ROWS,
        "news": news,
        "listed": {"new": new, "revised": revised, "withdrawn": withdrawn},
        "changes": changes,
        "money": sum_money(news.new),
        "totals": sum_money(news.new, by_pattern=False).sort_values("count", ascending=False, kind="stable"),
        "growth": _sum_growth(news.revised, news.before),
        "held_back": count_held_back(news.new.dropna(subset=news.new.columns.intersection(["held_back"]))),
        "warnings": bank.warnings[bank.warnings["day"] >= pd.Timestamp(since)],
        "crowded": bank.crowded[bank.crowded["day"] >= pd.Timestamp(since)],
        "cards": make_short_cards(reader, new) + make_short_cards(reader, revised.head(top - len(new))),
    }


def _sum_growth(revised: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """Sum the money by which revised alerts grew. Those that shrank are left out."""
    growth = revised["effect"].abs() - before["effect"].abs().to_numpy()
    return sum_money(revised.assign(effect=growth)[growth > 0], by_pattern=False)


def _describe_revision(old: pd.Series, now: pd.Series) -> str:
    """How an alert differs from an earlier state of it, in words."""
    old_pattern, pattern = (pattern_label(pattern_of(state)) for state in (old, now))
    is_reopened = now["status"] == "open" and now["verdict"] == "dismissed" and old["status"] != "open"
    phrases = {
        "reopened, since it has grown after it was dismissed": is_reopened,
        "back after it was withdrawn": old["withdrawn"] and not now["withdrawn"],
        "its snooze has ended": (old["status"], now["status"]) == ("snoozed", "open"),
        f"the pattern was {old_pattern}": old_pattern != pattern,
        f"its day was {old['day']:%Y-%m-%d}": old["day"] != now["day"],
        f"the amount was {amount(old['effect'])}": amount(old["effect"]) != amount(now["effect"]),
        f"the score was {old['score']:.2f}": f"{old['score']:.2f}" != f"{now['score']:.2f}",
    }
    text = "; ".join(phrase for phrase, holds in phrases.items() if holds) or "later days changed its details"
    return f"{text[0].upper()}{text[1:]}."
