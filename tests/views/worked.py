"""A small bank with a ledger, two mornings and a log. Some of its ids and texts look like code."""

import numpy as np
import pandas as pd
import pytest

import robustdask as rd

MARKUP, MATH, FORMULA = '<img src=x onerror="window.ran=1">', "$a_b$", "=1+1"
MEMO = '=HYPERLINK("x")<script>window.ran=1</script><b>$x^2$</b>'
IDS = [MARKUP, MATH, FORMULA, *(f"a{row}" for row in range(3, 16))]
FIRST_DAY, FIT_DAYS = pd.Timestamp("2024-01-01"), 100
MONDAY, TUESDAY = (FIRST_DAY + pd.Timedelta(days=FIT_DAYS + day) for day in range(2))
# These accounts are emptied, but for CREDITED, which gets a large credit.
INCIDENTS = {MONDAY: ["a3", "a4", "a5"], TUESDAY: [MARKUP, MATH, FORMULA, "a6", "a7"]}
CREDITED = "a7"
SEGMENTS = dict(zip(IDS, ["retail", "<i>firm</i>"] * 8, strict=True))


def ledger():
    """Each account opens with 5,000 times its number, and pays or gets about 50 on every other day."""
    rng, rows = np.random.default_rng(0), []
    for number, account in enumerate(IDS, 1):
        balance = 0.0
        for day, date in enumerate(pd.date_range(FIRST_DAY, TUESDAY)):
            if account in INCIDENTS.get(date, ()):
                amount, memo = 900_000.0 if account == CREDITED else 10 - balance, MEMO
            elif day == 0:
                amount, memo = 5000.0 * number, "Opening"
            elif day % 2 == 0:
                amount, memo = rng.uniform(40, 60) * (1 if day % 4 else -1), f"Shop {day}"
            else:
                continue
            balance = round(balance + round(amount, 2), 2)
            rows.append((account, date, round(amount, 2), balance, memo))
    return pd.DataFrame(rows, columns=["account", "date", "amount", "balance", "memo"])


def morning(run, rows):
    """So many accounts are emptied that each file draws a warning."""
    with pytest.warns(rd.FeedWarning):
        return rd.update(run, rows)


def build(folder):
    """The path of the run. On Monday, Ana confirmed a3 and dismissed a4, and left a5 open."""
    rows, accounts = ledger(), pd.DataFrame({"account": IDS, "segment": SEGMENTS.values()})
    rd.ingest(rows[rows["date"] < MONDAY], folder / "bank", attributes=accounts, keep_transactions=True)
    run = rd.detect(folder / "bank", "monitor", min_amount=1000, out=folder / "run").path
    alerts = morning(run, rows[rows["date"] == MONDAY]).alerts.set_index("series")["alert"]
    rd.review(run, alerts["a3"], verdict="confirmed", note="Card stolen", by="Ana")
    rd.review(run, alerts["a4"], verdict="dismissed", by="Ana")
    morning(run, rows[rows["date"] == TUESDAY])
    return run


def alert_of(run, account):
    return rd.alerts(run).query("series == @account").iloc[0]
