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
from robustdask.views.evidence import EvidenceReader
from robustdask.views.pages import charts
from robustdask.views.pages.cards import make_short_cards
from robustdask.views.pages.diagnostics import diagnostics_context
from robustdask.views.pages.morning import morning_context
from robustdask.views.pages.rendering import write_page
from robustdask.views.wording import patterns_of

# This is more than a day's alerts at monitor's default rate in 1.5 million accounts.
MAX_ALERTS_SHOWN = 500
# The full report shows fewer, because it scores the account of each event.
_MAX_EVENTS = 200


class _DefaultTop(int):
    """The type of ``top``'s default, so that a morning's page can tell it from a 12 that the user gave."""


DEFAULT_TOP = _DefaultTop(12)


def report(
    run: RunLike,
    path: folder.PathLike,
    *,
    since: Day | None = None,
    top: int = DEFAULT_TOP,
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
    check_count("top", top, 0, _MAX_EVENTS if day is None else MAX_ALERTS_SHOWN)
    with execution.using(workers=workers, scheduler=scheduler):
        if day is None:
            return write_page(
                "report.html",
                lambda: _full_report_context(EvidenceReader(run), top),
                path,
                overwrite=overwrite,
            )
        max_alerts = MAX_ALERTS_SHOWN if top is DEFAULT_TOP else top
        return write_page(
            "morning.html",
            lambda: morning_context(EvidenceReader(run), day.date(), max_alerts),
            path,
            overwrite=overwrite,
        )


def _full_report_context(reader: EvidenceReader, top: int) -> dict[str, Any]:
    events, method_columns = reader.run.events, reader.detector.event_columns
    directions = pd.DataFrame(
        {"pattern": patterns_of(events), "up": events["sign"] > 0, "down": events["sign"] < 0}
    )
    return diagnostics_context(reader) | {
        "events": events.head(top),
        # A method that gives a reason shows it in place of its other columns, for which there is then no
        # room.
        "method_columns": {}
        if "reason" in method_columns
        else {name: column.meaning for name, column in method_columns.items()},
        "cards": make_short_cards(reader, events.head(top), scores=True),
        "over_time": charts.timeline_charts(events, reader.summary),
        "patterns": directions.groupby("pattern").sum().loc[directions["pattern"].value_counts().index],
        "tails": _tail_plots_url(reader),
        "recipe": code_to_repeat(reader.run),
    }


def _tail_plots_url(reader: EvidenceReader) -> str:
    """A picture of the distribution of all scores, as a data URL."""
    from matplotlib.figure import Figure  # The morning's page need not wait for these imports.

    from robustdask.views.figures.style import as_png
    from robustdask.views.figures.thresholds import tail

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    streams = ["level"] if reader.detector.presentation.one_score else ["level", "difference"]
    for stream, ax in zip(streams, figure.subplots(1, len(streams), squeeze=False).flat, strict=True):
        tail(reader.run, stream, ax=ax)
    return f"data:image/png;base64,{b64encode(as_png(figure)).decode()}"


def code_to_repeat(run: Run) -> str:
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
    # The model's weights are too many to print, so the code reads them from the run.
    if "model" in arguments:
        arguments["model"] = "model" if run.path is None else repr(str(run.path))
    rules = ", ".join(f"{name}={value}" for name, value in settings["screening"].items())
    arguments["screen"] = f"rd.Screening({rules})"
    lines += [
        "run = rd.detect(",
        "    balances,",
        *(f"    {name}={value}," for name, value in arguments.items()),
        ")",
    ]
    if summary.fitted_until != summary.last_day:
        later_days = f"slice({str(np.datetime64(summary.fitted_until) + 1)!r}, {summary.last_day!r})"
        lines.append(f"run = rd.update(run, balances.sel(day={later_days})).run")
    return "\n".join(lines)
