"""What all figures share: their axes, marks, dates and numbers."""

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

_WIDE = (10, 3.6)
_POINTS_PER_INCH, _DOTS_PER_INCH = 72, 110
_STREAMS = ("level", "difference")


class Mark(NamedTuple):
    """How a type of event looks: as a point, and as an area."""

    color: str
    marker: str
    hatch: str


MARKS = {
    "AO": Mark(VERMILION, "D", ""),
    "LSO": Mark(PURPLE, "s", "/////"),
    "TC": Mark(GREEN, "^", "-----"),
    "unclassified": Mark("#666666", "o", "..."),
}


def as_typed(text: str) -> dict[str, Any]:
    """Options for text that a user wrote: dollar signs are not mathematics, and any script has a font."""
    return {"parse_math": False, "usetex": False, "fontfamily": families_for(text)}


def nth_style(number: int) -> dict[str, Any]:
    """A colour and a marker for one of several lines."""
    return {"color": _COLORS[number % len(_COLORS)], "marker": _MARKERS[number % len(_MARKERS)]}


def one_axes(ax: Axes | None, size: tuple[float, float] = _WIDE) -> Axes:
    """The caller's axes, or those of a new figure."""
    return many_axes(ax, 1, (1, 1), size).item()


def many_axes(
    axes: Any, count: int, shape: tuple[int, int], size: tuple[float, float], **options: Any
) -> np.ndarray:
    """The caller's array of at least ``count`` axes, or a new figure's, with those past ``count`` hidden."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False, **options)[1]
        for spare in axes.flat[count:]:
            spare.set_axis_off()
    axes = np.atleast_1d(np.asarray(axes, dtype=object))
    if axes.size < count or not all(isinstance(ax, Axes) for ax in axes.flat):
        raise InputError(
            f"This figure needs {counted(count, 'set')} of matplotlib axes, as from pyplot.subplots."
        )
    for ax in axes.flat[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def date_axis(ax: Axes, most_ticks: int = 10) -> None:
    """Dates across, each with its year."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=most_ticks)
    # The longest steps keep narrow axes within their number of ticks.
    locator.intervald[mdates.DAILY] = [1, 2, 4, 7, 14, 31]
    locator.intervald[mdates.MONTHLY] = [1, 2, 3, 4, 6, 12]
    formats = ["%Y", "%b\n%Y", *["%d %b\n%Y"] * 4]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, None, formats, None, formats, False))


def number_axis(ax: Axes, *, whole: bool = False) -> None:
    """Numbers up the side, written out with separators."""
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
    ax.yaxis.set_major_formatter("{x:z,.12g}")


def legend_above(ax: Axes, handles: Any = None, columns: int = 6) -> None:
    """A legend over the right-hand corner, where it hides no data."""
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
    """One label and one legend for a grid: on its figure, or on its first axes if others share the figure."""
    first = axes.flat[0]
    figure = first.figure
    if len(figure.axes) > axes.size:
        first.set_ylabel(ylabel)
        first.legend(handles=handles, fontsize="small")
        return
    figure.supylabel(ylabel, fontsize="medium")
    place = "outside upper center" if figure.get_constrained_layout() else "upper center"
    figure.legend(handles=handles, loc=place, ncols=len(handles), frameon=False)


def title(ax: Axes, text: str) -> None:
    """A title as typed, on the left. Call it after ``legend_above``: it moves up if the two would meet."""
    options = {"loc": "left", "fontsize": "medium", **as_typed(text)}
    # A fallback font may have no bold, of which matplotlib would complain.
    options["fontweight"] = "bold" if options["fontfamily"] == families_for("") else "normal"
    written, legend = ax.set_title(text, **options), ax.get_legend()
    if legend is not None and written.get_window_extent().overlaps(box := legend.get_window_extent()):
        ax.set_title(text, pad=4 + box.height * _POINTS_PER_INCH / ax.figure.dpi, **options)


def say(ax: Axes, message: str) -> None:
    """Write in the middle of axes why they are empty."""
    ax.text(
        0.5,
        0.5,
        message,
        transform=ax.transAxes,
        ha="center",
        va="center",
        color="#555555",
        **as_typed(message),
    )
    ax.set_yticks([])


def stream_number(stream: str) -> int:
    """0 for levels and 1 for differences."""
    if stream not in _STREAMS:
        raise InputError(f'stream must be "level" or "difference", not {stream!r}.')
    return _STREAMS.index(stream)


def as_png(figure: Figure) -> bytes:
    """A figure as an image. It leaves pyplot's state alone."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, facecolor="white", metadata={"Software": None})
    return image.getvalue()
