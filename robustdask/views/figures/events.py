"""Figures of events over time: counted by type and sign, and found in real time against in sample."""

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
from robustdask.views.periods import FREQUENCIES, calendar_periods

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
    if every is not None and every not in FREQUENCIES:
        raise InputError(f"every must be one of {', '.join(FREQUENCIES)}, not {every!r}.")
    events, first, last = _events_and_span(source)
    ax = style.prepare_axes(ax)
    if pd.isna(first):
        style.write_empty_message(ax, "No events")
        ax.set_xticks([])
        return ax
    every, periods = calendar_periods(first, last, every)
    starts = np.append(periods.start_time.to_numpy(), (periods[-1] + 1).start_time.to_datetime64())
    edges = date2num(starts) - 0.5
    handles = _draw_stacked_counts(ax, events, edges)
    ax.axhline(0, color=style.BLACK, linewidth=0.8)
    ax.set(ylabel=f"events per {every}", xlim=(edges[0] - 1, edges[-1] + 1))
    style.format_date_axis(ax)
    if not handles:
        style.write_empty_message(ax, "No events")
        ax.set_ylim(0, 1)
        return ax
    # The margin leaves room for the words "rises" and "falls".
    margin = 0.12 * ax.dataLim.height
    ax.set_ylim(ax.dataLim.y0 - margin, ax.dataLim.y1 + margin)
    style.format_number_axis(ax, integers=True)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,.0f}")
    for height, anchor, text in ((0.99, "top", "↑ rises"), (0.01, "bottom", "↓ falls")):
        ax.text(0.008, height, text, transform=ax.transAxes, va=anchor, fontsize="small")
    style.add_legend_above(ax, handles)
    return ax


def _events_and_span(source: RunLike | pd.DataFrame) -> tuple[pd.DataFrame, Any, Any]:
    if not isinstance(source, pd.DataFrame):
        run = as_run(source)
        return run.events, run.summary().first_day, run.summary().last_day
    if not {"day", "type", "sign"} <= set(source) or not source["type"].isin(style.EVENT_STYLES).all():
        raise InputError("A table of events needs day, type and sign, as in run.events.")
    events = source.assign(day=pd.to_datetime(source["day"]))
    return events, events["day"].min(), events["day"].max()


def _draw_stacked_counts(ax: Axes, events: pd.DataFrame, edges: np.ndarray) -> list[Patch]:
    """Stack each type's counts away from zero, and return the legend's entries."""
    days, handles = date2num(events["day"].to_numpy()), []
    stack_tops = {sign: np.zeros(len(edges) - 1) for sign in (1, -1)}
    for event_type, (color, _, hatch) in style.EVENT_STYLES.items():
        is_of_type = (events["type"] == event_type).to_numpy()
        if not is_of_type.any():
            continue
        area_style: dict[str, Any] = {
            "facecolor": color,
            "hatch": hatch,
            "edgecolor": "white",
            "linewidth": 0,
        }
        for sign, base in stack_tops.items():
            counts = np.histogram(days[is_of_type & (events["sign"].to_numpy() == sign)], edges)[0]
            stack_tops[sign] = base + sign * counts
            ax.stairs(
                stack_tops[sign],
                edges,
                baseline=base,
                fill=True,
                label=f"{event_type} {sign:+}",
                **area_style,
            )
        handles.append(Patch(label=type_label(event_type), **area_style))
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
    updated_summary, in_sample_summary = updated.summary(), in_sample.summary()
    days = pd.date_range(
        updated_summary.fitted_until, min(updated_summary.last_day, in_sample_summary.fitted_until)
    )
    days = days[days > pd.Timestamp(updated_summary.fitted_until)]
    if days.empty:
        raise InputError(
            "No day was scored both in real time and in sample. The first run must be updated past the end "
            f"of its fit ({updated_summary.fitted_until}), and the second fitted to those days."
        )
    real_time_events = updated.events[updated.events["day"] >= days[0] - _DAY]
    in_sample_events = in_sample.events[in_sample.events["day"].isin(days)]
    shares = pd.Series(
        {
            day: share_found(events_of_day, real_time_events, 1)
            for day, events_of_day in in_sample_events.groupby("day")
        },
        dtype=float,
    )

    axes = style.prepare_axes_grid(axes, 2, (2, 1), (10, 5.5), sharex=True).ravel()
    share_ax, count_ax = axes[:2]
    line_style = style.line_style(len(share_ax.lines)) | {"markersize": 5, "linewidth": 1}
    share_ax.plot(days, 100 * shares.reindex(days), label=updated_summary.method, **line_style)
    share_ax.set(ylabel="in-sample events also\nfound in real time (%)", ylim=(-5, 105))
    for events, label, style_changes in (
        (real_time_events, f"{updated_summary.method}, real time", {}),
        (
            in_sample_events,
            f"{in_sample_summary.method}, in sample",
            {"linestyle": "--", "fillstyle": "none", "markersize": 9},
        ),
    ):
        count_ax.plot(
            days,
            events["day"].value_counts().reindex(days, fill_value=0),
            label=label,
            **line_style | style_changes,
        )
    count_ax.set(ylabel="events per day", ylim=np.array([-0.06, 1.1]) * max(count_ax.dataLim.y1, 1))
    style.format_number_axis(count_ax, integers=True)
    for ax in (share_ax, count_ax):
        ax.set_xlim(days[0] - 2 * _DAY, days[-1] + 2 * _DAY)
        style.format_date_axis(ax)
        style.add_legend_above(ax)
    return axes
