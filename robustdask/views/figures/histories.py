"""Figures of single accounts: their balance, their fit, their scores and their events."""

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
from robustdask.views.history import History, histories_from_balances, read_histories

Source = RunLike | xr.Dataset | xr.DataArray

_BALANCE_LABEL = "balance (account's currency)"
_BALANCE_LINE: dict[str, Any] = {"color": style.BLUE, "linewidth": 1.0, "label": "balance"}
_FIT_LINE: dict[str, Any] = {"color": "#A6A6A6", "linewidth": 0.7, "label": "trend and cycles"}
_END_OF_FIT_LINE: dict[str, Any] = {
    "color": style.BLACK,
    "linewidth": 0.8,
    "linestyle": ":",
    "label": "end of fit",
}
_THRESHOLD_LINES = {"levels": (style.BLACK, "--"), "differences": (style.ORANGE, "-.")}
# All events of a method that names patterns share one mark, which the legend calls this.
_ANY_EVENT = "event"
_MAX_PATTERN_LABELS = 4
# A pale box keeps a label legible where it crosses a line.
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
_EVENT_STYLES = style.EVENT_STYLES | {_ANY_EVENT: style.EventStyle(style.VERMILION, "o", "")}
_GRID_COLUMNS = 3
_MAX_IN_GRID = 60


def account(source: Source, series: str, *, ax: Axes | None = None) -> Axes:
    """Draw one account's balance, its trend and cycles, and its events.

    A diamond marks a spike, a square a level shift, a triangle a decaying change, and a circle an
    unclassified event. Events that have a pattern are all circles, and the four highest are labelled with
    it. No trend is drawn for a method that uses none. After an update, a dotted line marks the end of the
    fit, beyond which the trend is extrapolated.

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
    [history] = _select_histories(source, [str(series)], 1)
    ax = style.prepare_axes(ax)
    _draw_balance(ax, history)
    ax.set_ylabel(_BALANCE_LABEL)
    style.add_legend_above(ax, _legend_entries([history]))
    _set_title(ax, history)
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
    histories = _select_histories(source, series, top)
    count = max(len(histories), 1)
    rows, columns = -(-count // _GRID_COLUMNS), min(count, _GRID_COLUMNS)
    axes = style.prepare_axes_grid(axes, count, (rows, columns), (max(4.4 * columns, 8), 2.3 * rows + 0.7))
    if not histories:
        style.write_empty_message(axes.flat[0], "No events")
        axes.flat[0].set_axis_off()
        return axes
    for ax, history in zip(axes.flat, histories, strict=False):
        _draw_balance(ax, history, max_ticks=6)
        _set_title(ax, history)
        ax.tick_params(labelsize="small")
    style.label_grid(axes, _BALANCE_LABEL, _legend_entries(histories))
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
    ax = style.prepare_axes(ax)
    _draw_scores(ax, history, run.summary())
    _set_title(ax, history)
    return ax


def _select_histories(source: Source, series: Any, top: int) -> list[History]:
    """Read the accounts that ``series`` names: one id, several, a table, or None for the ``top`` ones."""
    run = None if isinstance(source, xr.Dataset | xr.DataArray) else as_run(source)
    if series is None:
        series = as_panel(source).get_index("series")[:top] if run is None else run.events  # type: ignore
    if isinstance(series, pd.DataFrame):
        if "series" not in series:
            raise InputError('A table of accounts to draw needs the column "series".')
        series = series["series"][series["series"] != WHOLE_BANK].drop_duplicates().head(top)
    if len(ids := [series] if isinstance(series, str) else series) > _MAX_IN_GRID:
        raise InputError(f"A grid holds at most {_MAX_IN_GRID} accounts, not {len(ids):,}.")
    ids = [str(account_id) for account_id in np.asarray(ids, dtype=object)]
    return histories_from_balances(source, ids) if run is None else read_histories(run, ids)


def _set_title(ax: Axes, history: History) -> None:
    style.set_title(ax, history.series)
    if history.left_out:
        note = f"left out: {history.left_out}"
        ax.text(0.02, 0.98, note, transform=ax.transAxes, va="top", fontsize="small", bbox=_LABEL_BOX)


def _draw_balance(ax: Axes, history: History, max_ticks: int = 10) -> None:
    """Draw an account's balance, its fit and its events."""
    dates, balance = history.days, history.balance
    ax.plot(dates, history.fit, **_FIT_LINE)
    # A day's balance is centred on its date, so that a mark sits on the middle of a one-day spike.
    ax.plot(dates, balance, drawstyle="steps-mid", **_BALANCE_LINE)
    events = history.events[history.events["day"].between(dates[0], dates[-1])]
    for kind, events_of_kind in events.groupby(_mark_kinds(events)):
        event_days = events_of_kind["day"].to_numpy()
        ax.plot(event_days, balance[np.searchsorted(dates, event_days)], **_marker_options(str(kind)))
    if "pattern" in events:
        _label_patterns(ax, events.head(_MAX_PATTERN_LABELS), dates, balance)
    if history.fitted_until is not None and dates[0] <= history.fitted_until <= dates[-1]:
        ax.axvline(history.fitted_until, **_END_OF_FIT_LINE)  # type: ignore[arg-type]
    margin = max((dates[-1] - dates[0]) / 60, np.timedelta64(12, "h"))
    ax.set_xlim(dates[0] - margin, dates[-1] + margin)
    ax.margins(y=0.1)
    style.format_date_axis(ax, max_ticks)
    style.format_number_axis(ax)
    if not np.isfinite(balance).any():
        style.write_empty_message(ax, "No balance")


def _draw_scores(ax: Axes, history: History, summary: Summary) -> None:
    """Draw an account's scores, and the run's thresholds."""
    assert history.scores is not None and history.detector is not None
    presentation = history.detector.presentation
    style.format_date_axis(ax)
    ax.set_ylabel(presentation.score_label)
    if np.isnan(history.scores).all():
        ax.set_xlim(history.days[0], history.days[-1])
        style.write_empty_message(ax, "No scores")
        return
    levels, differences = history.scores
    if presentation.one_score:
        ax.plot(history.days, levels, color=style.BLACK, linewidth=0.7, label="score")
    else:
        # The two scores often coincide, so the line beneath is drawn wider.
        ax.plot(history.days, differences, color=style.ORANGE, linewidth=1.8, label="on differences")
        ax.plot(history.days, levels, color=style.BLACK, linewidth=0.7, label="on levels")
    thresholds = dict(zip(_THRESHOLD_LINES, summary.thresholds.values(), strict=True))
    if thresholds["levels"] == thresholds["differences"]:
        lines = [(thresholds["levels"], "threshold", style.GREY, "--")]
    else:
        lines = [
            (threshold, f"threshold on {name}", *_THRESHOLD_LINES[name])
            for name, threshold in thresholds.items()
        ]
    for threshold, label, color, dashes in lines:
        if threshold is not None:
            ax.axhline(threshold, color=color, linestyle=dashes, linewidth=0.9, label=label)
    ax.margins(y=0.1)
    style.add_legend_above(ax)


def _mark_kinds(events: pd.DataFrame) -> pd.Series:
    """Which mark each event gets. A method that names patterns classifies few events, so all get one."""
    return pd.Series(_ANY_EVENT, events.index) if "pattern" in events else events["type"]


def _label_patterns(ax: Axes, events: pd.DataFrame, dates: np.ndarray, balance: np.ndarray) -> None:

    for day, pattern in zip(events["day"].to_numpy(), events["pattern"], strict=True):
        position = np.searchsorted(dates, day)
        side, offset = ("right", -9) if position > len(dates) / 2 else ("left", 9)
        placement: dict[str, Any] = {
            "xytext": (offset, 0),
            "textcoords": "offset points",
            "ha": side,
            "va": "center",
        }
        ax.annotate(
            pattern.replace("_", " "),
            (day, balance[position]),
            fontsize="small",
            bbox=_LABEL_BOX,
            **placement,
        )


def _marker_options(kind: str) -> dict[str, Any]:
    color, marker, _ = _EVENT_STYLES[kind]
    return {
        "linestyle": "",
        "marker": marker,
        "color": color,
        "fillstyle": "none",
        "markersize": 8,
        "markeredgewidth": 2,
        "label": kind if kind == _ANY_EVENT else type_label(kind),
    }


def _legend_entries(histories: Sequence[History]) -> list[Line2D]:
    """An entry for each kind of line and mark that these accounts have."""
    entries = [_BALANCE_LINE]
    if any(np.isfinite(history.fit).any() for history in histories):
        detector = histories[0].detector
        entries.append(_FIT_LINE | {"label": detector.presentation.expected_label} if detector else _FIT_LINE)
    if any(history.fitted_until is not None for history in histories):
        entries.append(_END_OF_FIT_LINE)
    kinds = {kind for history in histories for kind in _mark_kinds(history.events)}
    entries += [_marker_options(kind) for kind in _EVENT_STYLES if kind in kinds]
    return [Line2D([], [], **entry) for entry in entries]
