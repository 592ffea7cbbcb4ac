"""Accounts with their fit, their scores and their events marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from robustdask.errors import InputError, check_count
from robustdask.jobs.runs.run import RunLike, as_run
from robustdask.jobs.runs.summary import Summary, type_label
from robustdask.methods.events import WHOLE_BANK
from robustdask.store.panel import as_panel
from robustdask.views.figures import style
from robustdask.views.history import History, plain_histories, read_histories

Source = RunLike | xr.Dataset | xr.DataArray

BALANCE_LABEL = "balance (account's currency)"
_BALANCE: dict[str, Any] = {"color": style.BLUE, "linewidth": 1.0, "label": "balance"}
_FIT: dict[str, Any] = {"color": "#A6A6A6", "linewidth": 0.7, "label": "trend and cycles"}
_FIT_ENDS: dict[str, Any] = {"color": style.BLACK, "linewidth": 0.8, "linestyle": ":", "label": "end of fit"}
_STREAMS = {"levels": (style.BLACK, "--"), "differences": (style.ORANGE, "-.")}
_NAMED, _MOST_NAMED = "event", 4
_MARKS = style.MARKS | {_NAMED: style.Mark(style.VERMILION, "o", "")}
_COLUMNS = 3
_MOST_IN_GRID = 60


def account(source: Source, series: str, *, ax: Axes | None = None) -> Axes:
    """Draw one account's balance, its trend and cycles, and its events.

    A diamond marks a spike, a square a level shift, a triangle a decaying change, and a circle an
    unclassified event. ``monitor``'s events are all circles, and the four highest are labelled with their
    pattern. No trend is drawn for a method that uses none. After an update, a dotted line marks the end of
    the fit, beyond which the trend is extrapolated.

    Parameters
    ----------
    source
        A run or its path. Or balances, which are drawn with a fit if they hold a ``residual``.
    series
        The account's id.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If there is no such account.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(20, 200), top=3)
    >>> rd.plot.account(run, "A0000007").get_title("left")
    'A0000007'
    """
    [history] = _read(source, [str(series)], 1)
    ax = style.one_axes(ax)
    draw_balance(ax, history)
    ax.set_ylabel(BALANCE_LABEL)
    style.legend_above(ax, legend_for([history]))
    _title(ax, history)
    return ax


def accounts(
    source: Source, series: Sequence[str] | pd.DataFrame | None = None, *, top: int = 12, axes: Any = None
) -> np.ndarray:
    """Draw a grid of accounts with their fits and events, each as in ``account``.

    Parameters
    ----------
    source
        A run or its path, or balances.
    series
        Account ids, or a table with a ``series`` column, such as some rows of ``run.events`` or a watch list.
        By default the accounts with the run's highest events, or the first accounts of the balances. An event
        about the whole bank has no account, and is passed over.
    top
        How many accounts to take from a table, or by default.
    axes
        An array of matplotlib axes, at least one for each account. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The grid of axes.

    Raises
    ------
    InputError
        If an id is unknown, there are over 60 accounts, or there are too few ``axes``.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(20, 200), top=20)
    >>> rd.plot.accounts(run, run.events.query("sign < 0"), top=2).shape
    (1, 2)
    """
    check_count("top", top, 1)
    histories = _read(source, series, top)
    count = max(len(histories), 1)
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    axes = style.many_axes(axes, count, (rows, columns), (max(4.4 * columns, 8), 2.3 * rows + 0.7))
    if not histories:
        style.say(axes.flat[0], "No events")
        axes.flat[0].set_axis_off()
        return axes
    for ax, history in zip(axes.flat, histories, strict=False):
        draw_balance(ax, history, most_ticks=6)
        _title(ax, history)
        ax.tick_params(labelsize="small")
    style.label_grid(axes, BALANCE_LABEL, legend_for(histories))
    return axes


def scores(run: RunLike, series: str, *, ax: Axes | None = None) -> Axes:
    """Draw one account's daily scores against the run's thresholds.

    The paper's methods have two scores: one on the levels, and one on their differences from day to day.

    Parameters
    ----------
    run
        A run, or its path.
    series
        The account's id.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If there is no such account.

    Examples
    --------
    >>> import robustdask as rd
    >>> run = rd.detect(rd.simulate(20, 200), top=3)
    >>> rd.plot.scores(run, run.events["series"][0]).get_ylabel()
    'score (std. deviations)'
    """
    run = as_run(run)
    [history] = read_histories(run, [str(series)])
    ax = style.one_axes(ax)
    draw_scores(ax, history, run.summary())
    _title(ax, history)
    return ax


def _read(source: Source, series: Any, top: int) -> list[History]:
    run = None if isinstance(source, xr.Dataset | xr.DataArray) else as_run(source)
    if series is None:
        series = as_panel(source).get_index("series")[:top] if run is None else run.events  # type: ignore
    if isinstance(series, pd.DataFrame):
        if "series" not in series:
            raise InputError('A table of accounts to draw needs the column "series".')
        series = series["series"][series["series"] != WHOLE_BANK].drop_duplicates().head(top)
    if len(ids := [series] if isinstance(series, str) else series) > _MOST_IN_GRID:
        raise InputError(f"A grid holds at most {_MOST_IN_GRID} accounts, not {len(ids):,}.")
    ids = [str(one) for one in np.asarray(ids, dtype=object)]
    return plain_histories(source, ids) if run is None else read_histories(run, ids)


def _title(ax: Axes, history: History) -> None:
    style.title(ax, history.series)
    if history.left_out:
        note = f"left out: {history.left_out}"
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        ax.text(0.02, 0.98, note, transform=ax.transAxes, va="top", fontsize="small", bbox=box)


def draw_balance(ax: Axes, history: History, days: slice = slice(None), most_ticks: int = 10) -> None:
    """The balance, the fit and the events on some of the days."""
    dates, balance = history.days[days], history.balance[days]
    ax.plot(dates, history.fit[days], **_FIT)
    # A day's balance is centred on its date, so that a mark sits on the middle of a one-day spike.
    ax.plot(dates, balance, drawstyle="steps-mid", **_BALANCE)
    events = history.events[history.events["day"].between(dates[0], dates[-1])]
    for kind, found in events.groupby(_kinds(events)):
        when = found["day"].to_numpy()
        ax.plot(when, balance[np.searchsorted(dates, when)], **_mark(str(kind)))
    if "pattern" in events:
        _name_patterns(ax, events.head(_MOST_NAMED), dates, balance)
    if history.fitted_until is not None and dates[0] <= history.fitted_until <= dates[-1]:
        ax.axvline(history.fitted_until, **_FIT_ENDS)  # type: ignore[arg-type]
    margin = max((dates[-1] - dates[0]) / 60, np.timedelta64(12, "h"))
    ax.set_xlim(dates[0] - margin, dates[-1] + margin)
    ax.margins(y=0.1)
    style.date_axis(ax, most_ticks)
    style.number_axis(ax)
    if not np.isfinite(balance).any():
        style.say(ax, "No balance")


def draw_scores(ax: Axes, history: History, summary: Summary) -> None:
    """Both streams of scores, and their thresholds."""
    assert history.scores is not None and history.detector is not None
    presentation = history.detector.presentation
    style.date_axis(ax)
    ax.set_ylabel(presentation.score_label)
    if np.isnan(history.scores).all():
        ax.set_xlim(history.days[0], history.days[-1])
        style.say(ax, "No scores")
        return
    levels, differences = history.scores
    if presentation.one_score:
        ax.plot(history.days, levels, color=style.BLACK, linewidth=0.7, label="score")
    else:
        # The two often coincide, so the one beneath is the wider.
        ax.plot(history.days, differences, color=style.ORANGE, linewidth=1.8, label="on differences")
        ax.plot(history.days, levels, color=style.BLACK, linewidth=0.7, label="on levels")
    limits = dict(zip(_STREAMS, summary.thresholds.values(), strict=True))
    if limits["levels"] == limits["differences"]:
        lines = [(limits["levels"], "threshold", style.GREY, "--")]
    else:
        lines = [(limit, f"threshold on {name}", *_STREAMS[name]) for name, limit in limits.items()]
    for limit, label, color, dashes in lines:
        if limit is not None:
            ax.axhline(limit, color=color, linestyle=dashes, linewidth=0.9, label=label)
    ax.margins(y=0.1)
    style.legend_above(ax)


def _kinds(events: pd.DataFrame) -> pd.Series:
    """A method that names patterns leaves most types open, so its events share one mark."""
    return pd.Series(_NAMED, events.index) if "pattern" in events else events["type"]


def _name_patterns(ax: Axes, events: pd.DataFrame, dates: np.ndarray, balance: np.ndarray) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    for day, pattern in zip(events["day"].to_numpy(), events["pattern"], strict=True):
        at = np.searchsorted(dates, day)
        side, offset = ("right", -9) if at > len(dates) / 2 else ("left", 9)
        where: dict[str, Any] = {
            "xytext": (offset, 0),
            "textcoords": "offset points",
            "ha": side,
            "va": "center",
        }
        ax.annotate(pattern.replace("_", " "), (day, balance[at]), fontsize="small", bbox=box, **where)


def _mark(kind: str) -> dict[str, Any]:
    color, marker, _ = _MARKS[kind]
    return {
        "linestyle": "",
        "marker": marker,
        "color": color,
        "fillstyle": "none",
        "markersize": 8,
        "markeredgewidth": 2,
        "label": kind if kind == _NAMED else type_label(kind),
    }


def legend_for(histories: Sequence[History]) -> list[Line2D]:
    """An entry for each kind of line and mark that these accounts have."""
    entries = [_BALANCE]
    if any(np.isfinite(one.fit).any() for one in histories):
        detector = histories[0].detector
        entries.append(_FIT | {"label": detector.presentation.expected_label} if detector else _FIT)
    if any(one.fitted_until is not None for one in histories):
        entries.append(_FIT_ENDS)
    kinds = {kind for one in histories for kind in _kinds(one.events)}
    entries += [_mark(kind) for kind in _MARKS if kind in kinds]
    return [Line2D([], [], **entry) for entry in entries]
