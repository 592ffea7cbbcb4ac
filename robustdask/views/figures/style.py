"""What all figures share: new axes, colours, the marks of events, and the format of dates and numbers."""

from io import BytesIO
from typing import Any, NamedTuple

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from robustdask.errors import InputError
from robustdask.phrases import counted
from robustdask.views.figures.fonts import families_for

# The Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#8C8C8C"
_COLORS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
_MARKERS = "osD^vPX*<>"

# An open circle that is drawn around a point to single it out.
RING: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 13, "fillstyle": "none"}

_DEFAULT_SIZE = (10, 3.6)  # in inches
_POINTS_PER_INCH, _DOTS_PER_INCH = 72, 110
_STREAMS = ("level", "difference")


class EventStyle(NamedTuple):
    """How a type of event is drawn: ``marker`` is for a point, and ``hatch`` for an area."""

    color: str
    marker: str
    hatch: str


EVENT_STYLES = {
    "AO": EventStyle(VERMILION, "D", ""),
    "LSO": EventStyle(PURPLE, "s", "/////"),
    "TC": EventStyle(GREEN, "^", "-----"),
    "unclassified": EventStyle("#666666", "o", "..."),
}


def literal_text_options(text: str) -> dict[str, Any]:
    """Text options for what a user wrote, so that dollar signs stay text and any script has a font."""
    return {"parse_math": False, "usetex": False, "fontfamily": families_for(text)}


def line_style(number: int) -> dict[str, Any]:
    """The colour and marker of the line with this number, among several."""
    return {"color": _COLORS[number % len(_COLORS)], "marker": _MARKERS[number % len(_MARKERS)]}


def prepare_axes(ax: Axes | None, size: tuple[float, float] = _DEFAULT_SIZE) -> Axes:
    """The caller's axes, or those of a new figure."""
    return prepare_axes_grid(ax, 1, (1, 1), size).item()


def prepare_axes_grid(
    axes: Any, count: int, shape: tuple[int, int], size: tuple[float, float], **options: Any
) -> np.ndarray:
    """Return the caller's ``axes`` as an array, after checking that there are at least ``count``.

    If ``axes`` is None, make a figure with a grid of this ``shape``, and hide the axes beyond ``count``.
    """
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False, **options)[1]
        for unused_ax in axes.flat[count:]:
            unused_ax.set_axis_off()
    axes = np.atleast_1d(np.asarray(axes, dtype=object))
    if axes.size < count or not all(isinstance(ax, Axes) for ax in axes.flat):
        raise InputError(
            f"This figure needs {counted(count, 'set')} of matplotlib axes, as from pyplot.subplots."
        )
    for ax in axes.flat[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def format_date_axis(ax: Axes, max_ticks: int = 10) -> None:
    """Label the x axis with dates, each with its year."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=max_ticks)
    # The longest steps keep narrow axes within their number of ticks.
    locator.intervald[mdates.DAILY] = [1, 2, 4, 7, 14, 31]
    locator.intervald[mdates.MONTHLY] = [1, 2, 3, 4, 6, 12]
    formats = ["%Y", "%b\n%Y", *["%d %b\n%Y"] * 4]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, None, formats, None, formats, False))


def format_number_axis(ax: Axes, *, integers: bool = False) -> None:
    """Label the y axis with numbers that are written in full, with thousands separators."""
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=integers))
    ax.yaxis.set_major_formatter("{x:z,.12g}")


def add_legend_above(ax: Axes, handles: Any = None, columns: int = 6) -> None:
    """Put a legend above the right-hand corner of the axes, where it hides no data."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.2,
            handletextpad=0.5,
        )


def label_grid(axes: np.ndarray, ylabel: str, handles: Any) -> None:
    """Give a grid one y label and one legend.

    They go on the figure, or on the grid's first axes if the figure also has other axes.
    """
    first = axes.flat[0]
    figure = first.figure
    if len(figure.axes) > axes.size:
        first.set_ylabel(ylabel)
        first.legend(handles=handles, fontsize="small")
        return
    figure.supylabel(ylabel, fontsize="medium")
    place = "outside upper center" if figure.get_constrained_layout() else "upper center"
    figure.legend(handles=handles, loc=place, ncols=len(handles), frameon=False)


def set_title(ax: Axes, text: str) -> None:
    """Write a title on the left. Call it after ``add_legend_above``, so that it can avoid the legend."""
    options = {"loc": "left", "fontsize": "medium", **literal_text_options(text)}
    # A fallback font may have no bold, of which matplotlib would complain.
    options["fontweight"] = "bold" if options["fontfamily"] == families_for("") else "normal"
    title, legend = ax.set_title(text, **options), ax.get_legend()
    if legend is not None and title.get_window_extent().overlaps(legend_box := legend.get_window_extent()):
        ax.set_title(text, pad=4 + legend_box.height * _POINTS_PER_INCH / ax.figure.dpi, **options)


def write_empty_message(ax: Axes, message: str) -> None:
    """Write in the middle of axes why they are empty."""
    ax.text(
        0.5,
        0.5,
        message,
        transform=ax.transAxes,
        ha="center",
        va="center",
        color="#555555",
        **literal_text_options(message),
    )
    ax.set_yticks([])


def stream_index(stream: str) -> int:
    """The position of a stream of scores: 0 for "level" and 1 for "difference"."""
    if stream not in _STREAMS:
        raise InputError(f'stream must be "level" or "difference", not {stream!r}.')
    return _STREAMS.index(stream)


def as_png(figure: Figure) -> bytes:
    """A figure as the bytes of a PNG file. It does not touch pyplot's state."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, facecolor="white", metadata={"Software": None})
    return image.getvalue()
