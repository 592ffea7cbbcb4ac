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
from robustdask.views.history import rows_of_accounts

_DEFAULT_SERIES = 200
_MAX_SERIES = 2000
# A heat map of more accounts than this has no room for their ids.
_MAX_LABELLED_SERIES = 40
_LABELLED_PEAKS = 3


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
    all_ids = scatter.get_index("series")
    if series is None:
        rows = np.flatnonzero(scatter["center"].notnull().values)[:_DEFAULT_SERIES]
    else:
        rows = rows_of_accounts(
            all_ids, [series] if isinstance(series, str) else [str(account) for account in series]
        )
    if not 0 < len(rows) <= _MAX_SERIES:
        raise InputError(f"A heat map shows from 1 to {_MAX_SERIES:,} accounts, not {len(rows):,}.")
    # The matrix is built from the chosen rows of its factors. Slicing the lazy covariance would compute whole
    # blocks of a thousand accounts a side.
    factors = scatter[["factor", "diagonal"]].isel(series=rows).compute()
    matrix = factors["factor"].values @ factors["factor"].values.T + np.diag(factors["diagonal"].values)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    order = np.arange(len(rows))
    if series is None and len(rows) > 1:
        order = leaves_list(linkage(np.nan_to_num(correlations), "average"))
    heat_map = (correlations if correlation else matrix)[np.ix_(order, order)]

    ax = style.prepare_axes(ax, (7.5, 6.2))
    colors = colormaps["RdBu_r"].with_extremes(bad="#CCCCCC")
    image = ax.imshow(
        heat_map, cmap=colors, norm=_color_scale(heat_map, correlation), interpolation="nearest"
    )
    label = "robust correlation" if correlation else "robust covariance (currency squared)"
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    style.set_title(
        ax, f"{scatter.attrs.get('method', '').upper()}: {len(rows):,} of {counted(len(all_ids), 'account')}"
    )
    if len(rows) <= _MAX_LABELLED_SERIES:
        ids = all_ids[rows[order]]
        text_options = {"fontsize": "x-small", **style.literal_text_options("".join(map(str, ids)))}
        ax.set_xticks(range(len(ids)), ids, rotation=90, **text_options)
        ax.set_yticks(range(len(ids)), ids, **text_options)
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
    variable = ("distance", "distance_diff")[style.stream_index(stream)]
    dataset = source if isinstance(source, xr.Dataset) else as_run(source).dataset
    if variable not in dataset:
        raise InputError(
            f"There is no distance on {stream}s here. A run of a distance method has both streams, and "
            "a result of robustdask.scatter has the first."
        )
    values = dataset[variable].to_series()
    ax = style.prepare_axes(ax)
    ax.plot(values.index, values, color=style.BLUE, linewidth=0.9)
    ax.set_ylabel("Mahalanobis distance of differences" if stream == "difference" else "Mahalanobis distance")
    style.format_date_axis(ax)
    style.format_number_axis(ax)
    ax.margins(x=0.02, y=0.12)
    if values.isna().all():
        style.write_empty_message(ax, "No distances")
    _label_peaks(ax, values)
    return ax


def _label_peaks(ax: Axes, values: pd.Series) -> None:
    # No other peak is labelled within a tenth of the axis on either side, so that labels cannot overlap.
    remaining, min_distance = values.dropna(), (values.index[-1] - values.index[0]) / 10
    for _ in range(_LABELLED_PEAKS):
        if remaining.empty:
            break
        day = remaining.idxmax()
        ax.plot(day, values[day], "o", color=style.VERMILION, markersize=5)
        side = (
            "left"
            if day - values.index[0] < min_distance
            else "right"
            if values.index[-1] - day < min_distance
            else "center"
        )
        placement: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": side}
        ax.annotate(f"{day:%Y-%m-%d}", (day, values[day]), fontsize="small", **placement)
        remaining = remaining[abs(remaining.index - day) > min_distance]
