"""Figures of a clustering: the elbow curve, and what sets each cluster apart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from robustdask.jobs.runs.run import RunLike
from robustdask.jobs.studies.clustering import open_clusters
from robustdask.jobs.studies.clustering_report import Clusters
from robustdask.phrases import counted
from robustdask.views.figures import style

# Most of the features are autocorrelations, so only these lags get a label on the axis.
_LABELLED_LAGS = {f"acf_{lag}" for lag in (1, 7, 14, 21, 30, 40, 50)}


def _as_clusters(clusters: Clusters | RunLike) -> Clusters:
    return clusters if isinstance(clusters, Clusters) else open_clusters(clusters)


def elbow(clusters: Clusters | RunLike, *, ax: Axes | None = None) -> Axes:
    """Draw the variance left within clusters against the number of clusters.

    A ring marks the number that the elbow suggests, and a dashed line the number that was used.

    Parameters
    ----------
    clusters
        A result of ``robustdask.cluster_series``, or a run that stores one.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    RobustDaskError
        If the run is missing or stores no clustering.

    Examples
    --------
    >>> import robustdask as rd
    >>> clusters = rd.cluster_series(rd.detect(rd.simulate(40, 200)), k=3, max_k=3, restarts=1)
    >>> rd.plot.elbow(clusters).get_xlabel()
    'number of clusters'
    """
    dataset = _as_clusters(clusters).dataset
    curve = dataset["elbow"].to_series()
    share = 100 * curve / (curve.iloc[0] or 1)
    suggested, used = dataset.attrs["suggested_k"], dataset.sizes["cluster"]
    ax = style.prepare_axes(ax, (6, 4))
    ax.plot(share.index, share, color=style.BLUE, marker="o", markersize=4)
    ring: dict[str, Any] = style.RING | {"markeredgewidth": 2}
    ax.plot(suggested, share[suggested], color=style.VERMILION, label=f"suggested: {suggested}", **ring)
    ax.axvline(used, color=style.GREY, linestyle="--", linewidth=1, label=f"used: {used}")
    ax.set(xlabel="number of clusters", ylabel="variance within clusters (% of all)", ylim=(0, 105))
    ax.locator_params(axis="x", integer=True)
    style.add_legend_above(ax)
    return ax


def profiles(clusters: Clusters | RunLike, *, ax: Axes | None = None) -> Axes:
    """Draw each cluster's mean of every feature, in standard deviations from the average account.

    Parameters
    ----------
    clusters
        A result of ``robustdask.cluster_series``, or a run that stores one.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    RobustDaskError
        If the run is missing or stores no clustering.

    Examples
    --------
    >>> import robustdask as rd
    >>> clusters = rd.cluster_series(rd.detect(rd.simulate(40, 200)), k=3, max_k=3, restarts=1)
    >>> len(rd.plot.profiles(clusters).get_legend().get_texts())
    3
    """
    clusters = _as_clusters(clusters)
    centers = clusters.dataset["center"].to_pandas()
    sizes = clusters.dataset["size"].to_series()
    names = centers.columns
    # Autocorrelations form one curve, so they get a quarter of the room of the other features.
    is_lag = np.asarray(names.str.startswith("acf_"))
    x_positions = np.cumsum(np.where(is_lag & np.roll(is_lag, 1), 0.25, 1.0))
    is_labelled = ~is_lag | names.isin(_LABELLED_LAGS)
    ax = style.prepare_axes(ax, (10, 5))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    for number, (cluster, center) in enumerate(centers.iterrows()):
        is_anomalous = cluster in clusters.anomalous
        line_style = style.line_style(number)
        size = int(sizes[cluster])
        label = f"{cluster}: {counted(size, 'account')}{', anomalous' if is_anomalous else ''}"
        values = center.to_numpy()
        ax.plot(
            x_positions[is_labelled],
            values[is_labelled],
            linestyle="",
            markersize=7 if is_anomalous else 5,
            label=label,
            **line_style,
        )
        ax.plot(
            x_positions[is_lag], values[is_lag], color=line_style["color"], linewidth=2 if is_anomalous else 1
        )
    # A small cluster can lie tens of deviations out, and would flatten all the others.
    ax.set_yscale("symlog", linthresh=1)
    y_limit = 1.6 * max(np.abs(centers.to_numpy()).max(), 1)
    ticks = [tick for tick in (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500) if tick < y_limit]
    ax.set_yticks([*np.negative(ticks), 0, *ticks])
    ax.set(ylabel="standard deviations from the mean\n(log scale beyond ±1)", ylim=(-y_limit, y_limit))
    ax.yaxis.set_major_formatter("{x:g}")
    labels = names[is_labelled].str.replace("_", " ")
    ax.set_xticks(
        x_positions[is_labelled], labels, rotation=50, ha="right", rotation_mode="anchor", fontsize="small"
    )
    ax.grid(axis="x", alpha=0.25)
    style.add_legend_above(ax, columns=5)
    return ax
