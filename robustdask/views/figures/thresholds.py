"""The figure of the tail of all scores, with its fit and the threshold."""

import numpy as np
from matplotlib.axes import Axes

from robustdask.jobs.runs.run import RunLike, as_run, fitted_of
from robustdask.kernels.scores import BINS_PER_UNIT, LOWEST_SCORE
from robustdask.methods.thresholds import fit_tail
from robustdask.views.figures import style

# The paper fits a curve of these shapes to the log tail on levels and on differences.
_TAIL_SHAPES = ("linear", "pareto")
_BIN_WIDTH = 0.2


def tail(run: RunLike, stream: str = "level", *, ax: Axes | None = None) -> Axes:
    """Draw the density of a run's scores on a log scale, with the paper's tail fit and the threshold.

    It reads the run's histogram and no balances.

    Parameters
    ----------
    run
        A run, or its path.
    stream
        "level" for the scores on levels, whose log tail is fitted by a line, or "difference" for those on
        differences, whose tail is fitted by a Pareto curve.
    ax
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If ``stream`` is neither of those.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.plot.tail(rd.detect(rd.simulate(20, 200)), "difference").get_yscale()
    'log'
    """
    index, run = style.stream_index(stream), as_run(run)
    fitted, summary, shape = fitted_of(run), run.summary(), _TAIL_SHAPES[index]
    fit = fit_tail(fitted.histogram[index], shape)
    threshold = list(summary.thresholds.values())[index]
    ax, presentation = style.prepare_axes(ax, (6, 4)), fitted.analysis.detector.presentation
    ax.set(xlabel=presentation.score_label, ylabel="density of scores")
    style.set_title(ax, "Scores" if presentation.one_score else f"Scores on {stream}s")
    center, density = _density(fitted.histogram[index])
    if not len(center):
        style.write_empty_message(ax, "No scores above zero")
        return ax

    ax.semilogy(center, density, ".", color=style.BLUE, markersize=4, label="All scores")
    if fit.fitted and fitted.analysis.detector.threshold_rule == "tail fit":
        inside, beyond = slice(fit.fitted), slice(fit.fitted - 1, None)
        ax.plot(
            fit.center[inside], 10 ** fit.curve[inside], color=style.BLACK, label=f"{shape.capitalize()} fit"
        )
        ax.plot(fit.center[beyond], 10 ** fit.curve[beyond], color=style.BLACK, linestyle=":")
        if summary.rule != "tail fit":
            label = f"Tail fit would give {fit.threshold:.2f}"
            ax.axvline(fit.threshold, color=style.GREY, linestyle="-.", linewidth=1, label=label)
    if threshold is not None:
        label = f"Threshold {threshold:.2f} ({summary.rule})"
        ax.axvline(threshold, color=style.VERMILION, linestyle="--", label=label)
    ax.tick_params(axis="y", which="minor", labelleft=False)
    ax.set_ylim(density.min() / 5, density.max() * 20)
    ax.legend(loc="upper right", fontsize="small", framealpha=1, edgecolor="none")
    return ax


def _density(histogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres and densities of the bins of positive scores that are not empty.

    They are counted afresh because the tail fit leaves out the sparsest bins, in which many events lie.
    """
    counts = histogram.reshape(-1, round(_BIN_WIDTH * BINS_PER_UNIT)).sum(axis=1)
    center = LOWEST_SCORE + _BIN_WIDTH * (np.arange(len(counts)) + 0.5)
    is_shown = (center > 0) & (counts > 0)
    return center[is_shown], counts[is_shown] / (counts.sum() * _BIN_WIDTH)
