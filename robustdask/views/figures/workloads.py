"""Recall against workload, from a backtest."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, PercentFormatter

from robustdask.errors import InputError
from robustdask.jobs.studies.backtest import Backtest
from robustdask.jobs.studies.backtest.replay import DEFAULT
from robustdask.views.figures import style

_RING: dict[str, Any] = {
    "linestyle": "",
    "marker": "o",
    "markersize": 13,
    "fillstyle": "none",
    "markeredgewidth": 1.2,
}


def workload(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the share of cases that each method of a backtest finds, against its alerts a day.

    A ring marks each method's default setting. A setting that raises no alert cannot be shown.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.plot.workload(rd.backtest(rd.simulate(20, 130), fit_until="2021-07-31")).get_xlabel()
    'alerts a day'
    """
    if not isinstance(result, Backtest):
        raise InputError(f"Expected a result of robustdask.backtest, not {type(result).__name__}.")
    ax, shown, handles = style.one_axes(ax, (8, 4.6)), result.curve[result.curve["alerts_a_day"] > 0], []
    for number, method in enumerate(result.summary.index):
        rows, look = shown[shown["method"] == method], style.nth_style(number)
        tried, default = rows[rows["setting"] != DEFAULT], rows[rows["setting"] == DEFAULT]
        handles += ax.plot(tried["alerts_a_day"], tried["recall"], label=method, markersize=5, **look)
        ax.plot(default["alerts_a_day"], default["recall"], color=look["color"], **_RING)
    ax.set(xlabel="alerts a day", ylabel="cases found", ylim=(-0.03, 1.03))
    if shown.empty:
        style.say(ax, "No alerts")
        return ax
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, high / 12), high)  # so that at least one power of ten is labelled
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(alpha=0.3)
    style.legend_above(ax, [*handles, Line2D([], [], color=style.GREY, label="default setting", **_RING)])
    return ax
