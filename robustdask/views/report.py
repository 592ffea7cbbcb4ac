"""One self-contained page about a run, or about its latest alerts, to send to a colleague."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustdask import execution
from robustdask.errors import check_count
from robustdask.jobs.runs.run import Run, RunLike, header_of, source_of
from robustdask.jobs.sources import Day, parse_day
from robustdask.store import folder
from robustdask.views import wording
from robustdask.views.evidence import Desk, patterns_of
from robustdask.views.pages import charts
from robustdask.views.pages.cards import cards
from robustdask.views.pages.diagnostics import diagnostics
from robustdask.views.pages.morning import morning

# More than a day's alerts at monitor's default rate in 1.5 million accounts.
MOST_SHOWN = 500
_MOST_EVENTS = 200  # in the full report, which scores the account of each


class _NotGiven(int):
    """The default of ``top``, which a morning's page must tell from a 12 that was asked for."""


USUAL_TOP = _NotGiven(12)


def report(
    run: RunLike,
    path: folder.PathLike,
    *,
    since: Day | None = None,
    top: int = USUAL_TOP,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Path:
    """Write a run's full report, or the morning's page, as one HTML file that loads nothing else.

    The full report has the highest events with their charts and transactions, and the events over time. The
    morning's page has the alerts that are new, revised and withdrawn, the money involved, the state of the
    feed, and then each alert. Both end with diagnostics.

    Parameters
    ----------
    run
        A run, or its path.
    path
        The file to write, ending in .html, on a local disk or in object storage.
    since
        Write the morning's page, about the updates that ended on this day of the data or later. A run with no
        alert log shows its events from this day on.
    top
        How many events or alerts to show. The full report shows 12 by default and at most 200, and the
        morning's page 500 by default and at most. Their accounts' ids, balances and transactions are in the
        page. Counts and sums always cover all.
    overwrite
        Replace the file if it exists.
    workers
        Use this many local cores. By default the active Dask client if there is one, or else all cores.
    scheduler
        Run on the Dask scheduler at this address.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If ``top`` is out of range, ``since`` is not a date, or ``path`` cannot be written as an HTML file.
    OutputExistsError
        If the file exists and ``overwrite`` is false.
    StoreError
        If there is no finished run at the path.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.report(rd.detect(rd.simulate(20, 200)), "report.html", top=1).name
    'report.html'
    """
    day = parse_day(since)
    check_count("top", top, 0, _MOST_EVENTS if day is None else MOST_SHOWN)
    with execution.using(workers=workers, scheduler=scheduler):
        if day is None:
            return wording.write_page("report.html", lambda: _full(Desk(run), top), path, overwrite=overwrite)
        most = MOST_SHOWN if top is USUAL_TOP else top
        return wording.write_page(
            "morning.html", lambda: morning(Desk(run), day.date(), most), path, overwrite=overwrite
        )


def _full(desk: Desk, top: int) -> dict[str, Any]:
    events, own = desk.run.events, desk.detector.event_columns
    ways = pd.DataFrame(
        {"pattern": patterns_of(events), "up": events["sign"] > 0, "down": events["sign"] < 0}
    )
    return diagnostics(desk) | {
        "events": events.head(top),
        # A reason takes the room of a method's other columns, and says more.
        "further": {} if "reason" in own else {name: column.meaning for name, column in own.items()},
        "cards": cards(desk, events.head(top), scores=True),
        "over_time": charts.of_events(events, desk.summary),
        "patterns": ways.groupby("pattern").sum().loc[ways["pattern"].value_counts().index],
        "tails": _tails(desk),
        "recipe": recipe(desk.run),
    }


def _tails(desk: Desk) -> str:
    """The distribution of all scores, as the address of a picture."""
    from matplotlib.figure import Figure  # The morning's page need not wait for these imports.

    from robustdask.views.figures.style import as_png
    from robustdask.views.figures.thresholds import tail

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    streams = ["level"] if desk.detector.presentation.one_score else ["level", "difference"]
    for stream, ax in zip(streams, figure.subplots(1, len(streams), squeeze=False).flat, strict=True):
        tail(desk.run, stream, ax=ax)
    return f"data:image/png;base64,{b64encode(as_png(figure)).decode()}"


def recipe(run: Run) -> str:
    """Python that repeats a run, with every setting written out."""
    header, settings, summary = header_of(run), run.settings, run.summary()
    lines = ["import robustdask as rd", ""]
    if header.source is None:
        lines.append("# This run was made in memory. Set balances to the same accounts first.")
    else:
        lines.append(f"balances = rd.open_balances({str(source_of(run))!r})")
    options: dict[str, Any] = {
        "method": summary.method,
        "out": "repeat.zarr",
        "start": summary.first_day,
        "until": summary.fitted_until,
        "top": header.rule.top,
        "quantile": header.rule.quantile,
        **settings["trend"],
        **settings["options"],
    }
    arguments = {name: repr(value) for name, value in options.items() if value is not None}
    if "model" in arguments:  # its weights are in the run, and too many to print
        arguments["model"] = "model" if run.path is None else repr(str(run.path))
    rules = ", ".join(f"{name}={value}" for name, value in settings["screening"].items())
    arguments["screen"] = f"rd.Screening({rules})"
    lines += ["run = rd.detect(", "    balances,", *(f"    {k}={v}," for k, v in arguments.items()), ")"]
    if summary.fitted_until != summary.last_day:
        later = f"slice({str(np.datetime64(summary.fitted_until) + 1)!r}, {summary.last_day!r})"
        lines.append(f"run = rd.update(run, balances.sel(day={later})).run")
    return "\n".join(lines)
