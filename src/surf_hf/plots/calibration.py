"""Whether a backtest's quantiles meant what they said."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from surf_hf.errors import InputError
from surf_hf.plots.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, finish
from surf_hf.questions import QUESTIONS, at_any_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from surf_hf.evaluation.backtest import Backtest


def draw_calibration(ax: Axes, result: Backtest) -> None:
    from matplotlib.ticker import PercentFormatter

    levels = result.calibration.level.to_numpy()
    sizes = result.coverage.groupby("question", sort=False).forecasts.first()
    ax.plot([0, 1], [0, 1], GREY, lw=1, ls="--", label="Ideal")
    colours = dict(zip(dict.fromkeys(map(at_any_range, sizes.index)), (BLUE, ORANGE, GREEN, PURPLE, RED), strict=False))
    for question, size in sizes.items():
        colour, label = colours[at_any_range(question)], f"{QUESTIONS[question].title} ({size:,} forecasts)"
        if question != at_any_range(question):
            ax.plot(levels, result.calibration[question], colour, lw=1.3, ls=":", label=label)
            continue
        noise = 1.96 * np.sqrt(levels * (1 - levels) / size)
        ax.fill_between(levels, levels - noise, levels + noise, color=colour, alpha=0.07, lw=0)
        ax.plot(levels, result.calibration[question], colour, lw=1.8, label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="Forecast quantile (shaded: 95% of chance variation)")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    finish(ax, "Calibration on the held-back events", "Outcomes below the quantile")
    ax.legend(loc="upper left", frameon=False, fontsize="small")


def draw_reliability(ax: Axes, result: Backtest) -> None:
    from matplotlib.ticker import PercentFormatter

    groups = result.reliability
    if groups.empty:
        raise InputError("This backtest did not ask which ids come back. That takes several ids, and a `horizon`.")
    came, sizes = groups.came_back * groups.forecasts, groups.forecasts
    low, high = (stats.beta.ppf(level, came + 0.5, sizes - came + 0.5) for level in (0.025, 0.975))
    ax.plot([0, 1], [0, 1], GREY, lw=1, ls="--", label="Ideal")
    ax.vlines(groups.chance, low * (came > 0), np.where(groups.came_back < 1, high, 1), BLUE, lw=1, alpha=0.6)
    ax.plot(groups.chance, groups.came_back, "o", color=BLUE, ms=3, label=f"Ids ({sizes.sum():,} forecasts)")
    ax.scatter(groups.chance, groups.came_back, 12 + 110 * sizes / sizes.max(), BLUE, clip_on=False, zorder=3)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="Forecast chance of an event (bars: 95% intervals)")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    finish(ax, "How often ids came back", "Share that came back within the horizon")
    ax.legend(loc="upper left", frameon=False)
