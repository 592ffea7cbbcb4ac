"""What the distance methods estimate: the covariance, and each day's Mahalanobis distance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from scipy.cluster.hierarchy import leaves_list, linkage

from robustdask.errors import InputError
from robustdask.jobs.runs.run import RunLike, as_run
from robustdask.phrases import counted
from robustdask.views.figures import style
from robustdask.views.history import positions

_DEFAULT_SERIES, _MOST_SERIES, _MOST_NAMED = 200, 2000, 40
_NAMED_DAYS = 3


def covariance(
    scatter: xr.Dataset,
    series: Sequence[str] | None = None,
    *,
    correlation: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw part of a robust covariance matrix as a heat map. Only that part is computed.

    Parameters
    ----------
    scatter
        A result of ``robustdask.scatter``.
    series
        The accounts to show, in this order. By default the first 200 that have an estimate, with those that
        move together side by side.
    correlation
        Divide by each account's standard deviation. Without that, the richest accounts set the colours.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If ``scatter`` has no covariance, an id is unknown, or there are no accounts or over 2,000 to show.

    Examples
    --------
    >>> import robustdask as rd
    >>> result = rd.scatter(rd.lte(rd.simulate(20, 200, model="paper")))
    >>> rd.plot.covariance(result).images[0].get_array().shape
    (20, 20)
    """
    if not isinstance(scatter, xr.Dataset) or "covariance" not in scatter:
        raise InputError("Expected a result of robustdask.scatter. A run does not keep its covariance.")
    known = scatter.get_index("series")
    if series is None:
        rows = np.flatnonzero(scatter["center"].notnull().values)[:_DEFAULT_SERIES]
    else:
        rows = positions(known, [series] if isinstance(series, str) else [str(one) for one in series])
    if not 0 < len(rows) <= _MOST_SERIES:
        raise InputError(f"A heat map shows from 1 to {_MOST_SERIES:,} accounts, not {len(rows):,}.")
    # From the factors' rows: a block of the lazy matrix would multiply out a thousand accounts a side.
    parts = scatter[["factor", "diagonal"]].isel(series=rows).compute()
    matrix = parts["factor"].values @ parts["factor"].values.T + np.diag(parts["diagonal"].values)
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    order = np.arange(len(rows))
    if series is None and len(rows) > 1:
        order = leaves_list(linkage(np.nan_to_num(scaled), "average"))
    shown = (scaled if correlation else matrix)[np.ix_(order, order)]

    ax = style.one_axes(ax, (7.5, 6.2))
    colors = colormaps["RdBu_r"].with_extremes(bad="#CCCCCC")
    image = ax.imshow(shown, cmap=colors, norm=_color_scale(shown, correlation), interpolation="nearest")
    label = "robust correlation" if correlation else "robust covariance (currency squared)"
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    style.title(
        ax, f"{scatter.attrs.get('method', '').upper()}: {len(rows):,} of {counted(len(known), 'account')}"
    )
    if len(rows) <= _MOST_NAMED:
        ids = known[rows[order]]
        look = {"fontsize": "x-small", **style.as_typed("".join(map(str, ids)))}
        ax.set_xticks(range(len(ids)), ids, rotation=90, **look)
        ax.set_yticks(range(len(ids)), ids, **look)
    else:
        label = "accounts, similar ones together" if series is None else "accounts, as listed"
        ax.set(xlabel=label, ylabel=label)
    return ax


def _color_scale(matrix: np.ndarray, correlation: bool) -> Normalize:
    sizes = np.abs(matrix[np.isfinite(matrix) & (matrix != 0)])
    if correlation or not len(sizes):
        return Normalize(-1, 1)
    return SymLogNorm(10 ** np.ceil(np.log10(np.median(sizes))), vmin=-sizes.max(), vmax=sizes.max())


def distance(source: xr.Dataset | RunLike, stream: str = "level", *, ax: Axes | None = None) -> Axes:
    """Draw each day's Mahalanobis distance from the centre, and label the three highest peaks.

    Parameters
    ----------
    source
        A result of ``robustdask.scatter``, or a run of a distance method.
    stream
        "level" for the distance of each day's values. A run also has "difference", for that of their changes
        from the day before.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If ``source`` has no distances on this stream.

    Examples
    --------
    >>> import robustdask as rd
    >>> result = rd.scatter(rd.lte(rd.simulate(20, 200, model="paper")))
    >>> len(rd.plot.distance(result).texts)
    3
    """
    variable = ("distance", "distance_diff")[style.stream_number(stream)]
    dataset = source if isinstance(source, xr.Dataset) else as_run(source).dataset
    if variable not in dataset:
        raise InputError(
            f"There is no distance on {stream}s here. A run of a distance method has both streams, and "
            "a result of robustdask.scatter has the first."
        )
    values = dataset[variable].to_series()
    ax = style.one_axes(ax)
    ax.plot(values.index, values, color=style.BLUE, linewidth=0.9)
    ax.set_ylabel("Mahalanobis distance" + (stream == "difference") * " of differences")
    style.date_axis(ax)
    style.number_axis(ax)
    ax.margins(x=0.02, y=0.12)
    if values.isna().all():
        style.say(ax, "No distances")
    _name_peaks(ax, values)
    return ax


def _name_peaks(ax: Axes, values: pd.Series) -> None:
    # Each name clears a tenth of the days around it, so that names cannot overlap.
    remaining, room = values.dropna(), (values.index[-1] - values.index[0]) / 10
    for _ in range(_NAMED_DAYS):
        if remaining.empty:
            break
        day = remaining.idxmax()
        ax.plot(day, values[day], "o", color=style.VERMILION, markersize=5)
        side = (
            "left" if day - values.index[0] < room else "right" if values.index[-1] - day < room else "center"
        )
        where: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": side}
        ax.annotate(f"{day:%Y-%m-%d}", (day, values[day]), fontsize="small", **where)
        remaining = remaining[abs(remaining.index - day) > room]
