"""Events over time: by type and sign, and in real time against in sample."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.patches import Patch

from robustdask.errors import InputError
from robustdask.jobs.runs.run import RunLike, as_run
from robustdask.jobs.runs.summary import type_label
from robustdask.jobs.studies.agreement import share_found
from robustdask.views.figures import style

_PERIODS = {"day": "D", "week": "W", "month": "M", "year": "Y"}
# With more bars than this, their hatching cannot be made out.
_MOST_BARS = 125
_DAY = np.timedelta64(1, "D")


def timeline(source: RunLike | pd.DataFrame, *, every: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the number of events over time, stacked by type, with rises above the line and falls below.

    Spikes are solid, level shifts have slanted lines, decaying changes have level lines, and unclassified
    events have dots.

    Parameters
    ----------
    source
        A run or its path, or some rows of ``run.events``.
    every
        Count by "day", "week", "month" or "year". By default the finest that stays legible.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If ``every`` is none of those, or a table lacks the columns ``day``, ``type`` and ``sign``.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.plot.timeline(rd.detect(rd.simulate(20, 200)), every="month").get_ylabel()
    'events per month'
    """
    if every is not None and every not in _PERIODS:
        raise InputError(f"every must be one of {', '.join(_PERIODS)}, not {every!r}.")
    events, first, last = _events_and_span(source)
    ax = style.one_axes(ax)
    if pd.isna(first):
        style.say(ax, "No events")
        ax.set_xticks([])
        return ax
    choices = {name: pd.period_range(first, last, freq=code) for name, code in _PERIODS.items()}
    every = every or next(name for name, periods in choices.items() if len(periods) <= _MOST_BARS)
    periods = choices[every]
    starts = np.append(periods.start_time.to_numpy(), (periods[-1] + 1).start_time.to_datetime64())
    edges = date2num(starts) - 0.5
    handles = _stack(ax, events, edges)
    ax.axhline(0, color=style.BLACK, linewidth=0.8)
    ax.set(ylabel=f"events per {every}", xlim=(edges[0] - 1, edges[-1] + 1))
    style.date_axis(ax)
    if not handles:
        style.say(ax, "No events")
        ax.set_ylim(0, 1)
        return ax
    room = 0.12 * ax.dataLim.height  # for the words that name the directions
    ax.set_ylim(ax.dataLim.y0 - room, ax.dataLim.y1 + room)
    style.number_axis(ax, whole=True)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,.0f}")
    for height, anchor, text in ((0.99, "top", "↑ rises"), (0.01, "bottom", "↓ falls")):
        ax.text(0.008, height, text, transform=ax.transAxes, va=anchor, fontsize="small")
    style.legend_above(ax, handles)
    return ax


def _events_and_span(source: RunLike | pd.DataFrame) -> tuple[pd.DataFrame, Any, Any]:
    if not isinstance(source, pd.DataFrame):
        run = as_run(source)
        return run.events, run.summary().first_day, run.summary().last_day
    if not {"day", "type", "sign"} <= set(source) or not source["type"].isin(style.MARKS).all():
        raise InputError("A table of events needs day, type and sign, as in run.events.")
    events = source.assign(day=pd.to_datetime(source["day"]))
    return events, events["day"].min(), events["day"].max()


def _stack(ax: Axes, events: pd.DataFrame, edges: np.ndarray) -> list[Patch]:
    """Pile each type's counts away from zero, and return the legend's entries."""
    days, handles = date2num(events["day"].to_numpy()), []
    reached = {sign: np.zeros(len(edges) - 1) for sign in (1, -1)}
    for kind, (color, _, hatch) in style.MARKS.items():
        of_kind = (events["type"] == kind).to_numpy()
        if not of_kind.any():
            continue
        look: dict[str, Any] = {"facecolor": color, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        for sign, base in reached.items():
            counts = np.histogram(days[of_kind & (events["sign"].to_numpy() == sign)], edges)[0]
            reached[sign] = base + sign * counts
            ax.stairs(reached[sign], edges, baseline=base, fill=True, label=f"{kind} {sign:+}", **look)
        handles.append(Patch(label=type_label(kind), **look))
    return handles


def real_time(updated: RunLike, in_sample: RunLike, *, axes: Any = None) -> np.ndarray:
    """Compare, day by day, the events found in real time with those of a fit that saw those days.

    The upper axes show the share of in-sample events that were also found in real time, in the same account
    and within a day. The lower show both counts. Pass the axes again to add another method.

    Parameters
    ----------
    updated
        A run that ``robustdask.update`` took past the end of its fit.
    in_sample
        A run fitted to all the days.
    axes
        Two matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The upper and the lower axes.

    Raises
    ------
    InputError
        If no day was scored both in real time and in sample.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(20, 200)
    >>> run = rd.detect(balances.isel(day=slice(190)), out="run.zarr")
    >>> updated = rd.update(run, balances.isel(day=slice(190, None))).run
    >>> rd.plot.real_time(updated, rd.detect(balances)).shape
    (2,)
    """
    updated, in_sample = as_run(updated), as_run(in_sample)
    live, whole = updated.summary(), in_sample.summary()
    days = pd.date_range(live.fitted_until, min(live.last_day, whole.fitted_until))
    days = days[days > pd.Timestamp(live.fitted_until)]
    if days.empty:
        raise InputError(
            "No day was scored both in real time and in sample. The first run must be updated past the end "
            f"of its fit ({live.fitted_until}), and the second fitted to those days."
        )
    recent = updated.events[updated.events["day"] >= days[0] - _DAY]
    later = in_sample.events[in_sample.events["day"].isin(days)]
    shares = pd.Series({day: share_found(one, recent, 1) for day, one in later.groupby("day")}, dtype=float)

    axes = style.many_axes(axes, 2, (2, 1), (10, 5.5), sharex=True).ravel()
    above, below = axes[:2]
    look = style.nth_style(len(above.lines)) | {"markersize": 5, "linewidth": 1}
    above.plot(days, 100 * shares.reindex(days), label=live.method, **look)
    above.set(ylabel="in-sample events also\nfound in real time (%)", ylim=(-5, 105))
    for events, label, extra in (
        (recent, f"{live.method}, real time", {}),
        (later, f"{whole.method}, in sample", {"linestyle": "--", "fillstyle": "none", "markersize": 9}),
    ):
        below.plot(
            days, events["day"].value_counts().reindex(days, fill_value=0), label=label, **look | extra
        )
    below.set(ylabel="events per day", ylim=np.array([-0.06, 1.1]) * max(below.dataLim.y1, 1))
    style.number_axis(below, whole=True)
    for ax in (above, below):
        ax.set_xlim(days[0] - 2 * _DAY, days[-1] + 2 * _DAY)
        style.date_axis(ax)
        style.legend_above(ax)
    return axes
