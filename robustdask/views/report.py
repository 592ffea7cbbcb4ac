"""One self-contained page about a run, to send to a colleague."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from robustdask import __version__, execution
from robustdask.errors import check_count
from robustdask.jobs.runs.run import Run, RunLike, as_run, detector_of, fitted_of, header_of, source_of
from robustdask.jobs.runs.summary import advice, reasons
from robustdask.methods.events import WHOLE_BANK
from robustdask.store import disk, exports, folder, places
from robustdask.views import wording
from robustdask.views.chart import account_chart, as_png
from robustdask.views.figures.events import timeline
from robustdask.views.figures.thresholds import tail
from robustdask.views.history import read_histories

_MOST_CHARTS = 200


def report(
    run: RunLike,
    path: folder.PathLike,
    *,
    top: int = 12,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Path:
    """Write a run's report as one HTML file that loads nothing else.

    It holds what was analysed and left out, the thresholds, the events over time, the highest events with
    their charts, and the settings that repeat the run.

    Parameters
    ----------
    run
        A run, or its path.
    path
        The file to write, ending in .html.
    top
        How many of the highest events to show, up to 200. Their accounts' ids and balances are in the page.
    overwrite
        Replace the file if it exists.
    workers, scheduler
        As in ``robustdask.detect``.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.report(rd.detect(rd.simulate(20, 200)), "report.html", top=1).name
    'report.html'
    """
    check_count("top", top, 0, _MOST_CHARTS)
    path = exports.check_output_file(places.named(path), (".html", ".htm"), overwrite=overwrite)
    with execution.using(workers=workers, scheduler=scheduler):
        page = _page(as_run(run), top)
    disk.write(path, page.encode(errors="backslashreplace"))
    return path


def _page(run: Run, top: int) -> str:
    summary, columns = run.summary(), fitted_of(run).analysis.event_columns
    over_time, tails = (Figure(figsize=(11, 3.4), layout="constrained") for _ in range(2))
    timeline(run, ax=over_time.subplots())
    presentation = detector_of(run).presentation
    streams = ["level"] if presentation.one_score else ["level", "difference"]
    for stream, ax in zip(streams, tails.subplots(1, len(streams), squeeze=False).flat, strict=True):
        tail(run, stream, ax=ax)
    table = wording.as_text(run.events.head(top))
    meanings = {name.replace("_", " "): one.meaning for name, one in columns.items()}
    return wording.render(
        "report.html",
        summary=summary,
        reasons=reasons(summary),
        advice=advice(summary),
        streams=streams,
        score_meaning=presentation.score_meaning,
        over_time=_embedded(over_time),
        tails=_embedded(tails),
        table=table.to_dict("records"),
        meanings={name: meanings[name] for name in table if name not in wording.TEXT_COLUMNS},
        cards=_cards(run, top),
        recipe=recipe(run),
        header=header_of(run),
        version=__version__,
    )


def _embedded(figure: Figure) -> str:
    return f"data:image/png;base64,{b64encode(as_png(figure)).decode()}"


def _cards(run: Run, top: int) -> list[dict[str, str]]:
    events, cards = run.events.head(top), []
    ids, detector = [one for one in events["series"].unique() if one != WHOLE_BANK], detector_of(run)
    histories = {one.series: one for one in read_histories(run, ids)}
    with execution.progress_bar("Drawing", len(events), "chart") as bar:
        for _, event in events.iterrows():
            history = histories.get(event["series"])
            cards.append(
                {
                    "series": event["series"],
                    "headline": wording.headline(event, detector),
                    "why": wording.explain(event, detector, history),
                    "chart": _embedded(account_chart(history, run.summary(), event["day"]))
                    if history
                    else "",
                }
            )
            bar.update()
    return cards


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
