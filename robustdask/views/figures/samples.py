"""The figure of a sample's features against those of its population."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import EngFormatter

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.views.figures import style

_GRID_COLUMNS = 4
_GROUP_STYLES: dict[str, dict[str, Any]] = {
    "population": {"color": style.SKY, "linewidth": 3.5},
    "sample": {"color": style.BLACK, "linewidth": 1.2, "linestyle": "--"},
}
# The richest few accounts would squeeze all the others against the edge.
_QUANTILES_SHOWN = slice(0.02, 0.98)
_UNITS = {
    "kurtosis": "",
    "skewness": "",
    "trend_t": " (currency/day)",
    "trend_t^2": " (currency/day²)",
    "phase_7": " (radians)",
    "phase_30": " (radians)",
}


def sample(comparison: xr.Dataset, *, axes: Any = None) -> np.ndarray:
    """Draw each feature's distribution function in a sample and in its population.

    The curves run from the 2nd to the 98th percentile. Unlike the paper's histograms they need no bins, which
    suits the heavy tails of balances. Each panel gives the largest gap between its two curves, and says so if
    a random sample would rarely have one that wide.

    Parameters
    ----------
    comparison
        A result of ``robustdask.compare_sample``.
    axes
        An array of matplotlib axes, at least one for each feature. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The grid of axes.

    Raises
    ------
    InputError
        If ``comparison`` is not such a result, or there are too few ``axes``.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(40, 200)
    >>> rd.plot.sample(rd.compare_sample(rd.subset(balances, sample=20), balances)).shape
    (3, 4)
    """
    if not isinstance(comparison, xr.Dataset) or "percentiles" not in comparison:
        raise InputError("Expected a result of robustdask.compare_sample.")
    features = comparison.get_index("feature")
    rows = -(-len(features) // _GRID_COLUMNS)
    axes = style.prepare_axes_grid(
        axes, len(features), (rows, _GRID_COLUMNS), (11, 2.2 * rows + 0.5), sharey=True
    )
    for ax, feature in zip(axes.flat, features, strict=False):
        of_feature = comparison.sel(feature=feature, quantile=_QUANTILES_SHOWN)
        for group, line_style in _GROUP_STYLES.items():
            label = f"{group}: {counted(int(of_feature['accounts'].sel(group=group)), 'account')}"
            ax.plot(
                of_feature["percentiles"].sel(group=group),
                100 * of_feature["quantile"],
                label=label,
                **line_style,
            )
        gap = float(of_feature["distance"])
        remark = ",\nmore than chance" if gap > comparison.attrs["chance"] else ""
        ax.text(0.98, 0.04, f"gap {gap:.1%}{remark}", transform=ax.transAxes, ha="right", fontsize="small")
        ax.set_xlabel(feature.replace("_", " ") + _UNITS.get(feature, " (currency)"))
        ax.locator_params(axis="x", nbins=4)
        ax.xaxis.set_major_formatter(EngFormatter(sep="") if ax.dataLim.x1 >= 1000 else "{x:zg}")
        ax.tick_params(labelsize="small")
    style.label_grid(axes, "accounts at or below (%)", axes.flat[0].lines[-len(_GROUP_STYLES) :])
    return axes
