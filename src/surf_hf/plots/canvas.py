"""What the pictures share: matplotlib itself, colours and the time axis."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from surf_hf.errors import InputError, MissingExtraError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from surf_hf.reading import TimeAxis

INK, BLUE, ORANGE, GREY = "#1f2933", "#2374ab", "#e07a1f", "#8a949e"
GREEN, PURPLE, RED = "#2e8b57", "#7d5ba6", "#c0392b"
WIDE, SQUARE, TALL = (9.0, 4.2), (5.4, 5.2), (9.0, 8.0)
OFFSCREEN = "surf-plot"
BAND_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
BAND_DARKNESS = (0.13, 0.27, 0.45)  # from the widest in


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise MissingExtraError("Plotting", "plot")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = WIDE) -> Axes:
    """Returns `ax`, or new axes of this size. They come from pyplot, so that notebooks and `plt.show` find them."""
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if (figure := figure_of(ax)).get_gid() == OFFSCREEN:
        # Panels that stand side by side each get the full width.
        place = ax.get_subplotspec()
        figure.set_size_inches(size[0] * (1 if place is None else place.get_geometry()[1]), size[1])
    return ax


def offscreen_axes(*, square: bool = False) -> Axes:
    """Returns axes that can only be saved, and so need no display. Their figure takes the size of what is drawn."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=SQUARE if square else WIDE, dpi=130, layout="constrained")
    figure.set_gid(OFFSCREEN)
    return figure.subplots()


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def panels(ax: Axes, number: int, *, side_by_side: bool = False, columns: int = 1) -> list[Axes]:
    """Returns axes that take the place of this one."""
    if number == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        raise InputError("This plot has several panels, so `ax` must be a subplot, such as one from plt.subplots.")
    ax.set_visible(False)
    grid = place.subgridspec(1, number) if side_by_side else place.subgridspec(-(-number // columns), columns)
    return [ax.figure.add_subplot(grid[cell]) for cell in range(number)]


def draw_bands(ax: Axes, times: Any, quantiles: np.ndarray) -> None:
    """Draws `[BAND_LEVELS, times]` quantiles as a median within three bands."""
    from matplotlib.colors import to_rgba

    for place, darkness in enumerate(BAND_DARKNESS):
        shade, label = 1 - darkness * (1 - np.array(to_rgba(BLUE))), f"{1 - 2 * BAND_LEVELS[place]:.0%} of futures"
        ax.fill_between(times, quantiles[place], quantiles[-1 - place], color=shade, lw=0, label=label)
    ax.plot(times, quantiles[len(BAND_DARKNESS)], BLUE, lw=1.7, label="Median")


def label_amounts(ax: Axes, *, whole: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    ax.yaxis.set_major_formatter("{x:,.12g}")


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
