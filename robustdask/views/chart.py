"""The picture of one event that the explorer and the report show. It leaves pyplot's state alone."""

from io import BytesIO

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from robustdask.jobs.runs.summary import Summary
from robustdask.views.figures import style
from robustdask.views.figures.histories import BALANCE_LABEL, draw_balance, draw_scores, legend_for
from robustdask.views.history import History

# The close-up reaches as far to each side as the window that decides an event's type.
_NEARBY_DAYS = 30
_HIGHLIGHT = "#FFE9A8"
_DOTS_PER_INCH = 110


def account_chart(history: History, summary: Summary, day: pd.Timestamp | None = None) -> Figure:
    """An account's balance over its scores, and beside them a close-up of ``day``."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=(8, 5), width_ratios=(5, 2))
    columns = slice(None) if day is None else slice(1)
    above = figure.add_subplot(grid[0, columns])
    below = figure.add_subplot(grid[1, columns], sharex=above)
    draw_balance(above, history)
    above.set_ylabel(BALANCE_LABEL)
    above.tick_params(labelbottom=False)
    style.legend_above(above, legend_for([history]))
    draw_scores(below, history, summary)
    if day is not None:
        at = int(np.searchsorted(history.days, day.to_datetime64()))
        close = figure.add_subplot(grid[:, 1])
        draw_balance(close, history, slice(max(at - _NEARBY_DAYS, 0), at + _NEARBY_DAYS + 1), most_ticks=6)
        close.set_title(f"around {day:%Y-%m-%d}", fontsize="small")
        for ax in figure.axes:
            ax.axvline(history.days[at], color=_HIGHLIGHT, linewidth=9, zorder=0)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
        ax.yaxis.label.set_fontsize("small")
    figure.align_ylabels([above, below])
    return figure


def as_png(figure: Figure) -> bytes:
    """A figure as an image, whose size does not grow with the number of days."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, facecolor="white", metadata={"Software": None})
    return image.getvalue()
