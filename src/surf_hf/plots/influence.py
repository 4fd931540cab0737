"""Which types of event set off which."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import duration_text, label_text
from surf_hf.plots.canvas import AS_TEXT, INK, Axes, Figure, axes_or_new, figure_of


def plot_influence(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Draws the table that `influence` returns as a grid, with a row for each cause and a column for each effect."""
    if not isinstance(table, pd.DataFrame) or not {"cause", "effect", "extra_events"} <= set(table):
        raise InputError("plot_influence takes the table that `model.influence(log)` returns.")
    grid = table.pivot(index="cause", columns="effect", values="extra_events")
    grid = grid.loc[table.cause.unique(), table.effect.unique()]
    ax = axes_or_new(ax, (4.5 + 0.5 * grid.shape[1], 2.8 + 0.4 * len(grid)))
    largest = max(np.nan_to_num(grid.abs().to_numpy()).max(), 0.1)
    ax.imshow(grid, cmap="RdBu_r", vmin=-largest, vmax=largest, aspect="auto")
    for (row, column), extra in np.ndenumerate(grid):
        colour = "white" if abs(extra) > 0.6 * largest else INK
        text = "–" if np.isnan(extra) else f"{extra:+z.2f}"
        ax.text(column, row, text, color=colour, ha="center", va="center", fontsize=8)
    ax.set_xticks(range(grid.shape[1]), map(label_text, grid.columns), rotation=35, ha="right", **AS_TEXT)
    ax.set_yticks(range(len(grid)), map(label_text, grid.index), **AS_TEXT)
    ax.set(xlabel="Effect", ylabel="Cause")
    span = table.attrs.get("within")
    within = "" if span is None else f" within {duration_text(span) if isinstance(span, pd.Timedelta) else f'{span:g}'}"
    ax.set_title(f"Extra events{within} of each cause", loc="left")
    return figure_of(ax)
