"""The morning's page: the news since a day, the money, the feed, and then each alert."""

from datetime import date
from typing import Any

import pandas as pd

from robustdask.jobs.runs.summary import count_held_back
from robustdask.phrases import amount
from robustdask.views.evidence import Desk, pattern_label
from robustdask.views.pages.cards import cards
from robustdask.views.pages.diagnostics import diagnostics
from robustdask.views.pages.news import money_in, news_since
from robustdask.views.wording import pattern_of

_MOST_ROWS = 20  # of warnings, crowded days and currencies


def morning(desk: Desk, since: date, top: int) -> dict[str, Any]:
    """The values of the page. Each list names up to ``top`` alerts, and as many in all get a card."""
    news, shared = news_since(desk, since), diagnostics(desk, since)
    new, revised, withdrawn = (one.head(top) for one in (news.new, news.revised, news.withdrawn))
    before, bank = news.before.reindex(revised.get("alert", [])), shared["bank"]
    changes = {
        alert: what_changed(old, now)
        for (alert, old), (_, now) in zip(before.iterrows(), revised.iterrows(), strict=True)
    }
    return shared | {
        "since": since,
        "most_rows": _MOST_ROWS,
        "news": news,
        "listed": {"new": new, "revised": revised, "withdrawn": withdrawn},
        "changes": changes,
        "money": money_in(news.new),
        "totals": money_in(news.new, by_pattern=False).sort_values("count", ascending=False, kind="stable"),
        "growth": _growth(news.revised, news.before),
        "held_back": count_held_back(news.new.dropna(subset=news.new.columns.intersection(["held_back"]))),
        "warnings": bank.warnings[bank.warnings["day"] >= pd.Timestamp(since)],
        "crowded": bank.crowded[bank.crowded["day"] >= pd.Timestamp(since)],
        "cards": cards(desk, new) + cards(desk, revised.head(top - len(new))),
    }


def _growth(revised: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The money by which those alerts grew that did."""
    more = revised["effect"].abs() - before["effect"].abs().to_numpy()
    return money_in(revised.assign(effect=more)[more > 0], by_pattern=False)


def what_changed(old: pd.Series, now: pd.Series) -> str:
    """How an alert differs from an earlier state of it, in words."""
    old_pattern, pattern = (pattern_label(pattern_of(one)) for one in (old, now))
    is_back = now["status"] == "open" and now["verdict"] == "dismissed" and old["status"] != "open"
    said = {
        "reopened, since it has grown after it was dismissed": is_back,
        "back after it was withdrawn": old["withdrawn"] and not now["withdrawn"],
        "its snooze has ended": (old["status"], now["status"]) == ("snoozed", "open"),
        f"the pattern was {old_pattern}": old_pattern != pattern,
        f"its day was {old['day']:%Y-%m-%d}": old["day"] != now["day"],
        f"the amount was {amount(old['effect'])}": amount(old["effect"]) != amount(now["effect"]),
        f"the score was {old['score']:.2f}": f"{old['score']:.2f}" != f"{now['score']:.2f}",
    }
    text = "; ".join(phrase for phrase, holds in said.items() if holds) or "later days changed its details"
    return f"{text[0].upper()}{text[1:]}."
