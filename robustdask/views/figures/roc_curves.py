"""The ROC curves of the Monte Carlo study."""

from typing import Any

import numpy as np

from robustdask.errors import InputError
from robustdask.jobs.studies.monte_carlo import Study
from robustdask.jobs.studies.monte_carlo.replication import ROWS
from robustdask.views.figures import style

# These are the study's estimators, in its order. The suffix "reg" marks one that was applied to residuals.
# The curves of the first three nearly coincide, so each is thinner than the one beneath it.
_ESTIMATORS = [row for row in ROWS if not row.endswith("reg")]
_COLORS = dict(
    zip(_ESTIMATORS, (style.BLUE, style.ORANGE, style.GREEN, style.BLACK, style.VERMILION), strict=True)
)
_WIDTHS = dict(zip(_ESTIMATORS, (4.5, 2.8), strict=False))
_TITLES = {"AO": "Spikes (AO)", "LSO": "Level shifts (LSO)"}
_MIN_RATE = 1e-5


def roc(study: Study, *, axes: Any = None) -> np.ndarray:
    """Draw the ROC curves of a Monte Carlo study, with one panel for each of its four scenarios.

    The curves of methods that were applied to raw data, and not to residuals, are dotted.

    Parameters
    ----------
    study
        A result of ``robustdask.monte_carlo``.
    axes
        Four matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes, in one dimension.

    Raises
    ------
    InputError
        If ``study`` is not a ``Study``, or there are too few ``axes``.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.plot.roc(rd.monte_carlo(replications=1, methods="ar", series=20, days=120)).shape
    (4,)
    """
    if not isinstance(study, Study):
        raise InputError(f"Expected a result of robustdask.monte_carlo, not {type(study).__name__}.")
    scenarios = study.roc.groupby(["outlier", "size"])
    panels = style.prepare_axes_grid(
        axes, len(scenarios), (2, 2), (10, 7.5), sharex=True, sharey=True
    ).ravel()
    for ax, ((outlier, size), scenario) in zip(panels, scenarios, strict=False):
        for method, curve in scenario.groupby("method", sort=False):
            estimator = str(method).removesuffix("reg")
            is_on_raw_data = method == estimator and method != "RobAR(1)"
            ax.plot(
                curve["false_positive_rate"],
                curve["true_positive_rate"],
                color=_COLORS[estimator],
                linewidth=1.3 if is_on_raw_data else _WIDTHS.get(estimator, 1.3),
                linestyle=":" if is_on_raw_data else "-",
                label=method,
            )
        # False alarms matter far below 1%, which a linear axis would squeeze against its edge.
        ax.set(
            xscale="log",
            xlim=(_MIN_RATE, 1),
            ylim=(0, 1.01),
            title=f"{_TITLES[str(outlier)]}, size {size:g}",
        )
        ax.set(xlabel="false positive rate", ylabel="true positive rate")
        ax.grid(alpha=0.3)
    panels[len(scenarios) - 1].legend(loc="lower right", frameon=False, fontsize="small")
    return panels
