"""The ROC curves of the Monte Carlo study."""

import pandas as pd
from matplotlib.figure import Figure

# A colour for each estimator, from the Okabe-Ito palette, which colour-blind readers can tell apart.
_COLORS = {"OGK": "#0072B2", "MRCD": "#E69F00", "COM": "#009E73", "FEAU": "#000000", "RobAR(1)": "#D55E00"}
# The three robust estimators nearly coincide, so each is drawn thinner than the one beneath it.
_WIDTHS = {"OGK": 4.5, "MRCD": 2.8}
_TITLES = {"AO": "Spikes (AO)", "LSO": "Level shifts (LSO)"}
_LEAST_RATE = 1e-5


def plot_roc(roc: pd.DataFrame) -> Figure:
    """One panel for each scenario of a study's ``roc`` table. Methods on raw data are dotted."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, ((outlier, size), scenario) in zip(panels, roc.groupby(["outlier", "size"]), strict=True):
        for method, curve in scenario.groupby("method", sort=False):
            estimator = str(method).removesuffix("reg")
            raw = method == estimator and method != "RobAR(1)"
            axes.plot(
                curve["false_positive_rate"],
                curve["true_positive_rate"],
                color=_COLORS[estimator],
                linewidth=1.3 if raw else _WIDTHS.get(estimator, 1.3),
                linestyle=":" if raw else "-",
                label=method,
            )
        # False alarms matter far below 1%, which a linear axis would squeeze against its edge.
        axes.set(
            xscale="log",
            xlim=(_LEAST_RATE, 1),
            ylim=(0, 1.01),
            title=f"{_TITLES[str(outlier)]}, size {size:g}",
        )
        axes.grid(alpha=0.3)
    figure.supxlabel("False positive rate")
    figure.supylabel("True positive rate")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
