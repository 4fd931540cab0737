"""What the pictures share: matplotlib itself, which is imported only to draw, colours and the axes' look."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.reading import TimeAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

INK, BLUE, ORANGE, GREY = "#1f2933", "#2374ab", "#e07a1f", "#8a949e"
GREEN, PURPLE, RED = "#2e8b57", "#7d5ba6", "#c0392b"
WIDE, SQUARE, TALL = (9.0, 4.2), (5.4, 5.2), (9.0, 8.0)
OFFSCREEN = "surf-plot"
BAND_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
BAND_COLOURS = ("#e2edf4", "#c4d9e8", "#9cc0d9")  # from the widest in
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # in a user's label, dollar signs are no mathematics


def axes_or_new(ax: Axes | None, size: tuple[float, float] = WIDE) -> Axes:
    """Returns `ax`, or new axes of this size. They come from pyplot, so that notebooks and `plt.show` find them."""
    if ax is None:
        if find_spec("matplotlib") is None:
            raise MissingExtraError("Plotting", "plot")
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if (figure := figure_of(ax)).get_gid() == OFFSCREEN and len(figure.axes) == 1:
        figure.set_size_inches(size)
    return ax


def offscreen_axes() -> Axes:
    """Returns axes that can only be saved, and so need no display. Their figure takes the size of what is drawn."""
    from matplotlib import figure

    return figure.Figure(figsize=WIDE, dpi=130, layout="constrained", gid=OFFSCREEN).subplots()


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def panels(ax: Axes | None, size: tuple[float, float], number: int, columns: int = 1) -> list[Axes]:
    """Returns so many axes, which take the place of `axes_or_new`."""
    ax = axes_or_new(ax, size)
    if number == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        raise InputError("This plot has several panels, so `ax` must be a subplot, such as one from plt.subplots.")
    ax.set_visible(False)
    grid = place.subgridspec(-(-number // columns), columns)
    return [ax.figure.add_subplot(grid[cell]) for cell in range(number)]


def draw_bands(ax: Axes, times: Any, quantiles: np.ndarray) -> None:
    """Draws `[BAND_LEVELS, times]` quantiles as a median within three bands."""
    for place, colour in enumerate(BAND_COLOURS):
        label = f"{1 - 2 * BAND_LEVELS[place]:.0%} of futures"
        ax.fill_between(times, quantiles[place], quantiles[-1 - place], color=colour, lw=0, label=label)
    ax.plot(times, quantiles[len(BAND_COLOURS)], BLUE, lw=1.7, label="Median")


def finish(ax: Axes, title: str, ylabel: str) -> Figure:
    ax.set_title(title, loc="left", **AS_TEXT)
    ax.set(ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    return figure_of(ax)


def legend_below(ax: Axes, *sources: Axes) -> None:
    """Puts under `ax` each label that it or these other axes have, once."""
    found = (each.get_legend_handles_labels() for each in (*sources, ax))
    handles = {label: handle for each in found for handle, label in zip(*each, strict=True)}
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
    style: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "columnspacing": 1, "handlelength": 1.4}
    ax.legend(handles.values(), handles.keys(), ncols=7 if len(handles) <= 7 else 5, **place, **style)


def label_amounts(ax: Axes, *, whole: bool) -> None:
    ax.locator_params("y", steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
    ax.yaxis.set_major_formatter("{x:,.12g}")


def label_time_axis(ax: Axes, axis: TimeAxis) -> None:
    from matplotlib import dates

    if axis.is_datetime:
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=axis.timezone))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=axis.timezone))
    zone = axis.timezone if axis.is_datetime else axis.unit
    ax.set_xlabel(f"Time ({zone})" if zone else "Time")
