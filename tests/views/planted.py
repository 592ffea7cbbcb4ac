"""Accounts with awkward ids, and the events planted in them."""

import html
import re

import pandas as pd

from tests import panels

MARKUP, MATH, CONSTANT, UNFLAGGED = "<b>x</b>", "$a_b$", "flat", "a30"
IDS = [MARKUP, MATH, "=1+1", *(f"a{row}" for row in range(3, 39)), CONSTANT]
# Account 0 has a spike up, 1 a shift down, 2 a spike down, 3 a shift up, and so on.
EVENTS = pd.DataFrame(
    {
        "series": IDS[row],
        "day": panels.FIRST_DAY + pd.Timedelta(days=100 + 15 * row),
        "type": ("AO", "LSO")[row % 2],
        "sign": (1, -1, -1, 1)[row % 4],
        "size": 60 if row < 2 else 15,
    }
    for row in range(14)
)


def balances():
    values = panels.noisy(len(IDS))
    for row, (event, day) in enumerate(
        zip(EVENTS.to_dict("records"), panels.day_numbers(EVENTS), strict=True)
    ):
        values[row, day : day + 1 if event["type"] == "AO" else None] += event["sign"] * event["size"]
    values[-1] = 5
    return panels.dataset(values, IDS)


def visible_text(markup):
    """What a reader sees of some HTML."""
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", "", markup, flags=re.DOTALL)).split())
