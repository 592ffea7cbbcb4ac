"""Recall against workload, from a backtest."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from robustdask.errors import InputError
from robustdask.jobs.studies.backtest import Backtest
from robustdask.jobs.studies.backtest.replay import DEFAULT
from robustdask.phrases import counted
from robustdask.views.figures import style

# Two settings are both labelled only if their alerts a day differ by this factor.
_MIN_LABEL_RATIO = 1.45
# An axis that spans a larger factor than this has ticks only at powers of ten.
_WIDE_RANGE = 5000
_RING: dict[str, Any] = style.RING | {"markeredgewidth": 1.2}


def workload(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the share of cases that each method of a backtest finds, against its alerts a day.

    A ring marks each method's default setting, and the numbers under the points are its other settings. A
    setting that raises no alert cannot be shown, because the axis is logarithmic.

    Parameters
    ----------
    result
        A result of ``robustdask.backtest``.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If ``result`` is not a ``Backtest``.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.plot.workload(rd.backtest(rd.simulate(20, 130), fit_until="2021-07-31")).get_xlabel()
    'alerts a day'
    """
    if not isinstance(result, Backtest):
        raise InputError(f"Expected a result of robustdask.backtest, not {type(result).__name__}.")
    ax, points, handles = style.prepare_axes(ax, (8, 4.6)), result.curve[result.curve["alerts_a_day"] > 0], []
    for number, method in enumerate(result.summary.index):
        rows, line_style = points[points["method"] == method], style.line_style(number)
        other_settings, default = rows[rows["setting"] != DEFAULT], rows[rows["setting"] == DEFAULT]
        option = "".join(f" ({setting.partition('=')[0]})" for setting in other_settings["setting"][:1])
        handles += ax.plot(
            other_settings["alerts_a_day"],
            other_settings["recall"],
            label=method + option,
            markersize=5,
            **line_style,
        )
        _label_settings(ax, other_settings, line_style["color"])
        ax.plot(default["alerts_a_day"], default["recall"], color=line_style["color"], **_RING)
    ax.set(xlabel="alerts a day", ylabel="cases found", ylim=(-0.08, 1.03))
    if points.empty:
        style.write_empty_message(ax, "No alerts")
        return ax
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    # The axis is widened, if need be, so that several ticks are labelled.
    ax.set_xlim(min(low, high / 12), high)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < _WIDE_RANGE else (1,)))
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(alpha=0.3)
    style.add_legend_above(
        ax, [*handles, Line2D([], [], color=style.GREY, label="default setting", **_RING)], 4
    )
    cases = counted(
        len(result.cases) // len(result.summary), "planted incident" if result.planted else "case"
    )
    style.set_title(ax, f"{cases}, {result.first_day} to {result.last_day}")
    return ax


def _label_settings(ax: Axes, settings: pd.DataFrame, color: str) -> None:
    """Write each setting's value under its point, unless the last one written is too near."""
    last_labelled = 0.0
    for row in settings.sort_values("alerts_a_day").to_dict("records"):
        if row["alerts_a_day"] >= _MIN_LABEL_RATIO * last_labelled:
            last_labelled, value = row["alerts_a_day"], row["setting"].partition("=")[2]
            placement: dict[str, Any] = {
                "xytext": (0, -9),
                "textcoords": "offset points",
                "ha": "center",
                "va": "top",
            }
            ax.annotate(value, (last_labelled, row["recall"]), color=color, fontsize="small", **placement)
