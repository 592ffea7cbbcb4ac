"""Accounts with their fit and their events marked."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from robustdask.errors import InputError
from robustdask.jobs.run import Run

# Shapes as well as colours, which are from the Okabe-Ito palette, so that any reader can tell them apart.
_MARKS = {
    "AO": ("spike (AO)", "D", "#D55E00"),
    "LSO": ("level shift (LSO)", "s", "#CC79A7"),
    "TC": ("decaying change (TC)", "^", "#009E73"),
    "unclassified": ("unclassified", "o", "#000000"),
}
_BALANCE: dict[str, Any] = {"color": "#0072B2", "linewidth": 0.9}
_FIT: dict[str, Any] = {"color": "#999999", "linewidth": 0.7}
_COLUMNS = 3


def account(run: Run, series: str, *, ax: Axes | None = None) -> Axes:
    """Draw one account's balance, its trend and cycles, and its events.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(100), top=3)
    >>> ax = rd.plot.account(run, run.events["series"][0])
    """
    ax = ax or plt.subplots(figsize=(9, 3.5), layout="constrained")[1]
    _draw(ax, _load(run, [series]).isel(series=0), run.events)
    ax.set_ylabel("balance")
    ax.legend(handles=_legend(run.events[run.events["series"] == series]), fontsize="small")
    return ax


def accounts(run: Run, series: Sequence[str] | None = None, *, top: int = 12) -> np.ndarray:
    """Draw a grid of accounts: those named, or the ``top`` with the highest events.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.plot.accounts(rd.detect(rd.simulate(100), top=6)).shape
    (2, 3)
    """
    ids = list(run.events["series"].drop_duplicates().head(top) if series is None else series)
    rows, columns = max(-(-len(ids) // _COLUMNS), 1), max(min(len(ids), _COLUMNS), 1)
    figure, axes = plt.subplots(
        rows, columns, figsize=(5 * columns, 2.6 * rows + 0.5), layout="constrained", squeeze=False
    )
    data = _load(run, ids)
    for index, ax in enumerate(axes.flat):
        if index < len(ids):
            _draw(ax, data.isel(series=index), run.events)
        else:
            ax.set_axis_off()
    if ids:
        figure.supylabel("balance")
        figure.legend(
            handles=_legend(run.events[run.events["series"].isin(ids)]), loc="outside upper center", ncols=6
        )
    else:
        figure.text(0.5, 0.5, "No events", horizontalalignment="center")
    return axes


def _load(run: Run, ids: Sequence[str]) -> xr.Dataset:
    positions = run.dataset.get_index("series").get_indexer(pd.Index(ids))
    if (positions < 0).any():
        raise InputError(f'The run has no account "{ids[positions.argmin()]}".')
    return run.dataset[["balance", "residual"]].isel(series=positions).compute()


def _draw(ax: Axes, data: xr.Dataset, events: pd.DataFrame) -> None:
    series, balance = data["series"].item(), data["balance"]
    ax.plot(data["day"], balance - data["residual"], **_FIT)
    ax.plot(data["day"], balance, drawstyle="steps-post", **_BALANCE)
    for kind, found in events[events["series"] == series].groupby("type"):
        days = found["day"].to_numpy()
        ax.add_line(_mark(kind, days, balance.sel(day=days).values))
    ax.set_title(series, parse_math=False, loc="left", fontsize="medium")
    dates = mdates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=dates, major_formatter=mdates.ConciseDateFormatter(dates))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.margins(y=0.1)
    ax.spines[["top", "right"]].set_visible(False)


def _mark(kind: str, days: Any = (), values: Any = ()) -> Line2D:
    label, marker, color = _MARKS[kind]
    return Line2D(
        days,
        values,
        linestyle="",
        marker=marker,
        color=color,
        fillstyle="none",
        markersize=9,
        markeredgewidth=2,
        label=label,
    )


def _legend(events: pd.DataFrame) -> list[Line2D]:
    lines = [Line2D([], [], label="balance", **_BALANCE), Line2D([], [], label="trend and cycles", **_FIT)]
    return lines + [_mark(kind) for kind in _MARKS if (events["type"] == kind).any()]
