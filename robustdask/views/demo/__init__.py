"""The demonstration: a simulated bank with planted incidents, a fit, and two weeks of daily updates.

``bank`` turns the simulated balances into a ledger, and ``outcome`` scores the alerts against the incidents.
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
from robustdask.execution.progress import showing_progress
from robustdask.jobs.daily.alerts import alerts
from robustdask.jobs.daily.update import update
from robustdask.jobs.fitting.detect import detect
from robustdask.jobs.runs.run import Run, open_run
from robustdask.methods.catalog import DAILY_METHOD
from robustdask.phrases import align_columns, counted
from robustdask.readers.ingest import ingest
from robustdask.simulation.simulate import simulate, true_incidents
from robustdask.store import alerts as alert_log
from robustdask.store import disk, folder, places, staging
from robustdask.store.exports import export_table
from robustdask.views.case_file import case_file
from robustdask.views.demo.bank import as_ledger
from robustdask.views.demo.outcome import Outcome, score_incidents
from robustdask.views.evidence import EvidenceReader
from robustdask.views.figures.histories import accounts
from robustdask.views.figures.style import as_png
from robustdask.views.pages.morning import morning_context
from robustdask.views.pages.rendering import write_page
from robustdask.views.report import MAX_ALERTS_SHOWN

_ACCOUNTS = 5000
_FIRST_DAY = date(2023, 1, 1)
_FITTED_UNTIL = date(2024, 3, 3)
_MORNINGS = 14
_INCIDENT_SHARE = 0.006  # of the accounts
# This file in the run lists the run's files as the demonstration left them. It shows whether anyone has
# worked on the run since.
_MANIFEST = ".demo"
_FILE_DESCRIPTIONS = {
    "report.html": "the last morning's report, with what was caught and missed",
    "case.html": "the case file of the highest alert",
    "alerts.xlsx": "all alerts",
    "incidents.csv": "the planted incidents",
    "events.csv": "the events of all days",
    "events.png": "the accounts with the highest alerts",
}


def demo(directory: Path, *, overwrite: bool = False) -> tuple[Run, str]:
    """Run the demonstration inside ``directory``, and return the run and the text to print."""
    store, out = directory / "bank.zarr", directory / "run.zarr"
    folder.check_replaceable(store, "balances", overwrite=overwrite)
    folder.check_replaceable(out, "run", overwrite=overwrite)
    for name in _FILE_DESCRIPTIONS:
        folder.check_file(directory / name, overwrite=overwrite)
    with _without_shared_log():
        moved_aside = _clear_earlier_run(store, out)
        outcome = _simulate_and_update(store, out)
        run = open_run(out)
        written = _write_files(run, outcome, directory)
        disk.write(out / _MANIFEST, _list_files(out))
    summary = run.summary()
    files = {store: "the balances and transactions", out: "the fit and the alert log"} | written
    return run, "\n".join(
        [
            f"A simulated bank of {counted(summary.accounts, 'account')}. {summary.method} was fitted on its "
            f"ledger up to {summary.fitted_until},",
            f"and then given one day's file each morning, up to {summary.last_day}.\n",
            align_columns([list(outcome.rows), *outcome.rows.to_numpy()]) + "\n",
            *(textwrap.fill(sentence, 100) for sentence in outcome.sentences),
            "",
            align_columns([[str(path), description] for path, description in (files | moved_aside).items()]),
            f"\nOpen the report in a browser: {(directory / 'report.html').resolve().as_uri()}",
        ]
    )


@contextmanager
def _without_shared_log() -> Iterator[None]:
    """Hide the URL of a team's alert database, which invented alerts must not reach."""
    url = os.environ.pop(alert_log.URL_VARIABLE, None)
    try:
        yield
    finally:
        if url is not None:
            os.environ[alert_log.URL_VARIABLE] = url


def _clear_earlier_run(store: Path, out: Path) -> dict[Path, str]:
    """Make way for a new run, since an earlier run's log would take these mornings for repeats.

    Only a demonstration that nobody has touched is deleted. Any other run with a log is moved aside with its
    balances, and that folder is returned with a description.
    """
    with folder.locked(folder.locate(out)), folder.locked(folder.locate(store)):
        if not (out / alert_log.FOLDER).exists():
            return {}
        manifest = out / _MANIFEST
        if manifest.is_file() and manifest.read_bytes() == _list_files(out) and not _has_reviews(out):
            places.erase(out)
            staging.remove(store, "balances")
            return {}
        aside = out.with_name(places.new_name("earlier"))
        aside.mkdir()
        for path in (out, store):
            if path.exists():
                path.rename(aside / path.name)
    return {aside: "the earlier run and its balances, with their alerts and verdicts"}


def _list_files(run: Path) -> bytes:
    """The names of a run's files. Any update, refit or file of the user's changes them."""
    return os.fsencode("\n".join(sorted(set(disk.files_under(run)) - {_MANIFEST})))


def _has_reviews(run: Path) -> bool:
    try:
        return bool(alerts(run, after=0)["action"].isin(["reviewed", "snoozed"]).any())
    except RobustDaskError:  # A log that cannot be read may have some.
        return True


def _simulate_and_update(store: Path, out: Path) -> Outcome:
    """Simulate the bank, fit its history, and give the run one file for each morning."""
    simulated = simulate(
        _ACCOUNTS,
        (_FITTED_UNTIL - _FIRST_DAY).days + 1 + _MORNINGS,
        first_day=_FIRST_DAY,
        contamination=0,
        incidents=_INCIDENT_SHARE,
        incidents_after=_FITTED_UNTIL,
        closings=0,  # A ledger cannot say that an account has closed.
    ).compute()
    ledger = as_ledger(simulated["balance"])
    is_history = ledger["date"] <= pd.Timestamp(_FITTED_UNTIL)
    with showing_progress(False):  # How an invented file was read is of no interest.
        ingest(ledger[is_history], store, keep_transactions=True, overwrite=True)
    detect(store, DAILY_METHOD, out=out, overwrite=True)
    daily_files, alert_changes = ledger[~is_history].groupby("date"), []
    with execution.progress_bar("Mornings", len(daily_files), "day") as bar:
        for day, file in daily_files:
            with showing_progress(False):
                alert_changes.append(update(out, file).alerts.assign(caught=day))
            bar.update()
    return score_incidents(true_incidents(simulated), pd.concat(alert_changes))


def _write_files(run: Run, outcome: Outcome, directory: Path) -> dict[Path, str]:
    """Write the files for the user, and return a description of each."""
    queue, last_day = alerts(run), date.fromisoformat(run.summary().last_day)
    highest = (queue if len(queue) else run.events).sort_values("score", ascending=False)
    run.export(directory / "events.csv", overwrite=True)
    export_table(queue, directory / "alerts.xlsx", overwrite=True)
    export_table(outcome.incidents, directory / "incidents.csv", overwrite=True)
    figure = Figure(figsize=(13, 7), layout="constrained")
    accounts(run, highest, top=9, axes=figure.subplots(3, 3))
    disk.write(directory / "events.png", as_png(figure))
    context = morning_context(EvidenceReader(run), last_day, MAX_ALERTS_SHOWN) | {"outcome": outcome}
    write_page("demo.html", lambda: context, directory / "report.html", overwrite=True)
    if len(highest):
        case_file(run, highest.iloc[0], directory / "case.html", overwrite=True)
    return {
        directory / name: description
        for name, description in _FILE_DESCRIPTIONS.items()
        if (directory / name).exists()
    }
