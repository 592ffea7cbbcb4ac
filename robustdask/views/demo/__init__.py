"""The demonstration: a bank with planted incidents, a fit, two weeks of mornings, and the last
one's report.
"""

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from robustdask import execution
from robustdask.errors import RobustDaskError
from robustdask.execution.progress import showing
from robustdask.jobs.daily.alerts import alerts
from robustdask.jobs.daily.update import update
from robustdask.jobs.fitting.detect import detect
from robustdask.jobs.runs.run import Run, open_run
from robustdask.methods.catalog import DAILY_METHOD
from robustdask.phrases import aligned, counted
from robustdask.readers.ingest import ingest
from robustdask.simulation.simulate import simulate, true_incidents
from robustdask.store import alerts as alert_log
from robustdask.store import disk, folder, places, staging
from robustdask.store.exports import export_table
from robustdask.views import wording
from robustdask.views.case_file import case_file
from robustdask.views.demo.bank import as_ledger
from robustdask.views.demo.outcome import Outcome, outcome_of
from robustdask.views.evidence import Desk
from robustdask.views.figures.histories import accounts
from robustdask.views.figures.style import as_png
from robustdask.views.pages.morning import morning
from robustdask.views.report import MOST_SHOWN

_ACCOUNTS = 5000
_FIRST_DAY, _FITTED_UNTIL, _MORNINGS = date(2023, 1, 1), date(2024, 3, 3), 14
_WITH_AN_INCIDENT = 0.006  # the share of accounts
# In the run: the list of its files as the demonstration left them.
_MARK = ".demo"
_FILES = {
    "report.html": "the last morning's report, with what was caught and missed",
    "case.html": "the case file of the highest alert",
    "alerts.xlsx": "all alerts",
    "incidents.csv": "the planted incidents",
    "events.csv": "the events of all days",
    "events.png": "the accounts with the highest alerts",
}


def demo(directory: Path, *, overwrite: bool = False) -> tuple[Run, str]:
    """Run a simulated bank's mornings inside ``directory``, and return the run and what to say."""
    store, out = directory / "bank.zarr", directory / "run.zarr"
    folder.check_replaceable(store, "balances", overwrite=overwrite)
    folder.check_replaceable(out, "run", overwrite=overwrite)
    for name in _FILES:
        folder.check_file(directory / name, overwrite=overwrite)
    with _no_shared_log():
        kept = _clear(store, out)
        outcome = _work(store, out)
        run = open_run(out)
        written = _write(run, outcome, directory)
        disk.write(out / _MARK, _contents(out))
    summary = run.summary()
    files = {store: "the balances and transactions", out: "the fit and the alert log"} | written
    return run, "\n".join(
        [
            f"A simulated bank of {counted(summary.accounts, 'account')}. {summary.method} was fitted on its "
            f"ledger up to {summary.fitted_until},",
            f"and then given one day's file each morning, up to {summary.last_day}.\n",
            aligned([list(outcome.rows), *outcome.rows.to_numpy()]) + "\n",
            *(textwrap.fill(one, 100) for one in outcome.sentences),
            "",
            aligned([[str(path), meaning] for path, meaning in (files | kept).items()]),
            f"\nOpen the report in a browser: {(directory / 'report.html').resolve().as_uri()}",
        ]
    )


@contextmanager
def _no_shared_log() -> Iterator[None]:
    """Invented alerts must not reach the database that a team's real ones are in."""
    url = os.environ.pop(alert_log.URL_VARIABLE, None)
    try:
        yield
    finally:
        if url is not None:
            os.environ[alert_log.URL_VARIABLE] = url


def _clear(store: Path, out: Path) -> dict[Path, str]:
    """Make way for a new run, since an earlier one's log would take these mornings for old ones.

    Only a demonstration that nobody has touched is deleted. Any other run with a log is moved aside, with
    its balances.
    """
    with folder.locked(folder.locate(out)), folder.locked(folder.locate(store)):
        if not (out / alert_log.FOLDER).exists():
            return {}
        mark = out / _MARK
        if mark.is_file() and mark.read_bytes() == _contents(out) and not _has_reviews(out):
            places.erase(out)
            staging.remove(store, "balances")
            return {}
        aside = out.with_name(places.new_name("earlier"))
        aside.mkdir()
        for one in (out, store):
            if one.exists():
                one.rename(aside / one.name)
    return {aside: "the earlier run and its balances, with their alerts and verdicts"}


def _contents(run: Path) -> bytes:
    """The names of a run's files. Any update, refit or file of the user's changes them."""
    return os.fsencode("\n".join(sorted(set(disk.files_under(run)) - {_MARK})))


def _has_reviews(run: Path) -> bool:
    try:
        return bool(alerts(run, after=0)["action"].isin(["reviewed", "snoozed"]).any())
    except RobustDaskError:  # A log that cannot be read may have some.
        return True


def _work(store: Path, out: Path) -> Outcome:
    simulated = simulate(
        _ACCOUNTS,
        (_FITTED_UNTIL - _FIRST_DAY).days + 1 + _MORNINGS,
        first_day=_FIRST_DAY,
        contamination=0,
        incidents=_WITH_AN_INCIDENT,
        incidents_after=_FITTED_UNTIL,
        closings=0,  # A ledger cannot say that an account has closed.
    ).compute()
    ledger = as_ledger(simulated["balance"])
    is_history = ledger["date"] <= pd.Timestamp(_FITTED_UNTIL)
    with showing(False):  # How an invented file was read is of no interest.
        ingest(ledger[is_history], store, keep_transactions=True, overwrite=True)
    detect(store, DAILY_METHOD, out=out, overwrite=True)
    files, told = ledger[~is_history].groupby("date"), []
    with execution.progress_bar("Mornings", len(files), "day") as bar:
        for day, file in files:
            with showing(False):
                told.append(update(out, file).alerts.assign(caught=day))
            bar.update()
    return outcome_of(true_incidents(simulated), pd.concat(told))


def _write(run: Run, outcome: Outcome, directory: Path) -> dict[Path, str]:
    """Write the files, and return what each is."""
    queue, last_day = alerts(run), date.fromisoformat(run.summary().last_day)
    highest = (queue if len(queue) else run.events).sort_values("score", ascending=False)
    run.export(directory / "events.csv", overwrite=True)
    export_table(queue, directory / "alerts.xlsx", overwrite=True)
    export_table(outcome.incidents, directory / "incidents.csv", overwrite=True)
    figure = Figure(figsize=(13, 7), layout="constrained")
    accounts(run, highest, top=9, axes=figure.subplots(3, 3))
    disk.write(directory / "events.png", as_png(figure))
    values = morning(Desk(run), last_day, MOST_SHOWN) | {"outcome": outcome}
    wording.write_page("demo.html", lambda: values, directory / "report.html", overwrite=True)
    if len(highest):
        case_file(run, highest.iloc[0], directory / "case.html", overwrite=True)
    return {directory / name: meaning for name, meaning in _FILES.items() if (directory / name).exists()}
