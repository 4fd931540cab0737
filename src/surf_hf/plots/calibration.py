"""Whether a backtest's quantiles and chances meant what they said."""

from __future__ import annotations

import numpy as np
from scipy import stats

from surf_hf.errors import InputError
from surf_hf.evaluation.backtest import Backtest
from surf_hf.plots.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SQUARE, Axes, Figure, finish, panels
from surf_hf.questions import at_any_range


def plot_calibration(result: Backtest, *, ax: Axes | None = None) -> Figure:
    """Draws how often the outcomes of a backtest fell below each forecast quantile. The diagonal is ideal."""
    ax, levels = _unit_square(ax, "Forecast quantile (shaded: 95% of chance variation)"), result.calibration.level
    sizes = result.coverage.groupby("question", sort=False).forecasts.first()
    colours = dict(zip(dict.fromkeys(map(at_any_range, sizes.index)), (BLUE, ORANGE, GREEN, PURPLE, RED), strict=False))
    for question, size in sizes.items():
        colour, is_near = colours[at_any_range(question)], question == at_any_range(question)
        label, noise = f"{question.capitalize()} ({size:,} forecasts)", 1.96 * np.sqrt(levels * (1 - levels) / size)
        ax.plot(levels, result.calibration[question], colour, lw=1.6, ls="-" if is_near else ":", label=label)
        if is_near:
            ax.fill_between(levels, levels - noise, levels + noise, color=colour, alpha=0.07, lw=0)
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    return finish(ax, "Calibration on the held-back events", "Outcomes below the quantile")


def plot_reliability(result: Backtest, *, ax: Axes | None = None) -> Figure:
    """Draws how often the ids that a backtest gave some chance of an event within the horizon had one."""
    if (groups := result.reliability).empty:
        raise InputError("This backtest did not ask which ids come back. That takes several ids, and a `horizon`.")
    ax = _unit_square(ax, "Forecast chance of an event (bars: 95% intervals)")
    came, sizes = groups.came_back * groups.forecasts, groups.forecasts
    low, high = (stats.beta.ppf(level, came + 0.5, sizes - came + 0.5) for level in (0.025, 0.975))
    ax.vlines(groups.chance, low * (came > 0), np.where(groups.came_back < 1, high, 1), BLUE, lw=1, alpha=0.6)
    ax.plot(groups.chance, groups.came_back, "o", color=BLUE, ms=3, label=f"Ids ({sizes.sum():,} forecasts)")
    ax.scatter(groups.chance, groups.came_back, 12 + 110 * sizes / sizes.max(), BLUE, clip_on=False, zorder=3)
    ax.legend(loc="upper left", frameon=False)
    return finish(ax, "How often ids came back", "Share that came back within the horizon")


def draw_backtest(result: Backtest, *, ax: Axes) -> Figure:
    """Draws both, side by side, if the backtest asked which ids come back."""
    if result.reliability.empty:
        return plot_calibration(result, ax=ax)
    left, right = panels(ax, (2 * SQUARE[0], SQUARE[1]), 2, columns=2)
    plot_calibration(result, ax=left)
    return plot_reliability(result, ax=right)


def _unit_square(ax: Axes | None, xlabel: str) -> Axes:
    (ax,) = panels(ax, SQUARE, 1)
    ax.plot([0, 1], [0, 1], GREY, lw=1, ls="--", label="Ideal")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel=xlabel)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    return ax
