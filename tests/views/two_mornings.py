"""A small bank's ledger with two mornings whose alerts are known by construction, in awkward words."""

import numpy as np
import pandas as pd

import robustdask as rd

MARKUP, FORMULA, CHINESE, MISTAKE, QUIET = "<b>x</b>", "=1+1", "账户七", "007", "quiet"
MEMO = '<img src=x onerror="document.title=1">=HYPERLINK("x")'
NOTE = '=2*3 </td></table><script>document.title="run"</script>'
REVIEWER, BRANCH = "<i>Zoë</i>", "@SUM(<u>north</u>)"
FIT_ENDS, FIRST, SECOND = "2024-03-03", "2024-03-04", "2024-03-05"
_OPENING = 20_000.10
_CURRENCIES = {MARKUP: "EUR", FORMULA: "EUR", CHINESE: "CNY", MISTAKE: "EUR", QUIET: "EUR"}
# The moves of the mornings. The second morning's file also puts the mistake of the first right.
_MOVES = {
    FIRST: {MARKUP: -6000.30, FORMULA: 9000.70, MISTAKE: -7000.0},
    SECOND: {FORMULA: -8900.0, CHINESE: -19_500.20},
}


def ledger(*, corrected):
    """Each account has wages, rent and a small debit on every other day, but for ``_MOVES``."""
    days, rng, rows = pd.date_range(end=SECOND, periods=100), np.random.default_rng(0), []
    for account, currency in _CURRENCIES.items():
        amounts = pd.Series(-rng.uniform(20, 60, len(days)).round(2), days)
        amounts[days.day == 10], amounts[days.day == 27] = 2000, -700
        amounts.iloc[0] = _OPENING
        for day, moves in _MOVES.items():
            if account in moves and not (corrected and account == MISTAKE):
                amounts[day] = moves[account]
        columns = {"account": account, "date": days, "amount": amounts, "balance": amounts.cumsum().round(2)}
        memos = np.where(amounts.abs() > 5000, MEMO, [f"payment {number}" for number in range(len(days))])
        rows.append(pd.DataFrame(columns).assign(memo=memos, currency=currency, branch=BRANCH))
    return pd.concat(rows, ignore_index=True)


def worked(folder):
    """The path of a run after both mornings. The alert of ``MARKUP`` is confirmed, with a note."""
    wrong, right, run = ledger(corrected=False), ledger(corrected=True), folder / "run.zarr"
    rd.ingest(wrong[wrong["date"] <= FIT_ENDS], folder / "bank.zarr", keep_transactions=True)
    rd.detect(folder / "bank.zarr", "monitor", out=run)
    raised = rd.update(run, wrong[wrong["date"] == FIRST]).alerts
    right[right["date"] >= FIRST].to_csv(folder / "second.csv", index=False)
    rd.update(run, folder / "second.csv", replace=True)
    rd.review(run, raised[raised["series"] == MARKUP], verdict="confirmed", note=NOTE, by=REVIEWER)
    return run


def alert_of(run, account):
    [alert] = rd.alerts(run).query("series == @account")["alert"]
    return alert
