"""What the pictures share: matplotlib itself, colours and the time axis."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

from surf_hf.errors import MissingExtraError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from surf_hf.reading import TimeAxis

INK, BLUE, ORANGE, GREY = "#1f2933", "#2374ab", "#e07a1f", "#8a949e"
WIDE, SQUARE = (9.0, 4.2), (5.4, 5.2)


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise MissingExtraError("Plotting", "plot")


def axes_or_new(ax: Axes | None, *, square: bool = False) -> Axes:
    """New axes come from pyplot, so that notebooks and `plt.show` find them."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SQUARE if square else WIDE, layout="constrained")[1]


def offscreen_axes(*, square: bool = False) -> Axes:
    """Axes that can only be saved, and so need no display."""
    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(figsize=SQUARE if square else WIDE, dpi=130, layout="constrained").subplots()


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def finish(ax: Axes, title: str, ylabel: str) -> None:
    # Titles hold the user's ids, in which a pair of dollar signs is not mathematics.
    ax.set_title(title, loc="left", parse_math=False, usetex=False)
    ax.set_ylabel(ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)


def label_time_axis(ax: Axes, axis: TimeAxis) -> None:
    from matplotlib import dates

    if axis.is_datetime:
        locator = dates.AutoDateLocator(tz=axis.timezone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=axis.timezone))
    zone = axis.timezone if axis.is_datetime else axis.unit
    ax.set_xlabel(f"Time ({zone})" if zone else "Time")
