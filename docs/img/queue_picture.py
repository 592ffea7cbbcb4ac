"""Take the README's picture of the queue, in JupyterLab on a simulated bank: ``make picture``."""

import tempfile
from pathlib import Path

import pandas as pd

import robustdask as rd
from robustdask.views.demo.bank import as_ledger
from tests.views import lab

ACCOUNTS, DAYS, MORNINGS = 4000, 420, 14


def bank(folder: Path) -> Path:
    """A run after two weeks of mornings. All but the last two were reviewed against the planted truth."""
    days = pd.date_range("2024-01-01", periods=DAYS)
    simulated = rd.simulate(
        ACCOUNTS,
        DAYS,
        first_day=days[0],
        contamination=0,
        closings=0,
        incidents=0.04,
        incidents_after=days[-MORNINGS - 1],
    )
    rows, planted = as_ledger(simulated["balance"].compute()), rd.true_incidents(simulated)["series"]
    accounts = rows[["account", "branch"]].drop_duplicates().assign(segment="retail")
    rows = rows.drop(columns="branch")
    rd.ingest(
        rows[rows["date"] < days[-MORNINGS]], folder / "bank", attributes=accounts, keep_transactions=True
    )
    run = rd.detect(folder / "bank", "monitor", false_alarm_rate=0.3, out=folder / "run").path
    for day in days[-MORNINGS:]:
        rd.update(run, rows[rows["date"] == day])
        if day < days[-2]:
            waiting = rd.alerts(run, status="open")
            is_true = waiting["series"].isin(planted)
            rd.review(run, waiting[is_true], verdict="confirmed", by="demo")
            rd.review(run, waiting[~is_true], verdict="dismissed", by="demo")
    return run


def busiest(run: Path) -> int:
    """Of the first alerts, the place of the one with the most transactions to show."""
    queue = rd.explore(run).queue.head(6)
    starts = queue["day"] - pd.Timedelta(days=30)
    counts = [
        len(rd.transactions(run, one, start=day)) for one, day in zip(queue["series"], starts, strict=True)
    ]
    return counts.index(max(counts))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = bank(folder)
        with lab.chromium(folder / "profile") as browser, lab.started(browser, folder) as page:
            page.explore(run)
            page.press("m")
            page.press("j" * busiest(run))
            browser.save_screenshot(Path(__file__).with_name("queue.png"))


if __name__ == "__main__":
    main()
