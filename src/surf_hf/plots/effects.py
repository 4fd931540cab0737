"""What was learned of a log's calendar and drivers: a panel for each effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from surf_hf.clock.effects import Estimate
from surf_hf.errors import InputError
from surf_hf.forecasting.effect_text import level_text
from surf_hf.forecasting.explanation import Explanation
from surf_hf.formatting import label_text
from surf_hf.plots.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, WIDE, figure_of, finish, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (BLUE, ORANGE, GREEN, PURPLE)  # of as many types or ids as are drawn
MAX_PANELS, MAX_BARS = 12, 16
PANEL_HEIGHT, BAR_HEIGHT = 2.5, 0.16  # in inches
CYCLE_TITLES = {
    "weekday": "Weekday, against the average day",
    "hour": "Hour, against the average hour",
    "fortnight": "Day of the fortnight",
    "day of month": "Day of the month",
    "season": "Season, against the average day",
}
LIST_TITLES = {"holiday": "Holidays", "yearly day": "Days that stand out each year", "trend": "Trend"}
Panel = dict[Any, dict[str, Estimate]]  # by type or id, and then by level


def effects_size(explanation: Explanation) -> tuple[float, float]:
    found = _panels(explanation)
    bars = max((len(_shown(panel)) * len(panel) for title, panel in found if title not in CYCLE_TITLES), default=0)
    return WIDE[0] + 2, max(PANEL_HEIGHT, min(BAR_HEIGHT * bars, 2 * PANEL_HEIGHT)) * -(-len(found) // 2) + 0.5


def draw_effects(ax: Axes, explanation: Explanation) -> None:
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    found = _panels(explanation)
    colours = dict(zip(explanation.groups, COLOURS, strict=False))
    is_alone = len(ax.figure.axes) == 1 and isinstance(figure_of(ax).get_layout_engine(), ConstrainedLayoutEngine)
    places = panels(ax, len(found), columns=2)
    for own, (title, panel) in zip(places, found, strict=True):
        is_cycle = title in CYCLE_TITLES
        levels = _draw_bars(own, panel, colours, upright=is_cycle)
        if is_cycle:
            step = 1 + len(levels) // 15
            own.set_xticks(range(0, len(levels), step), [_short(title, level) for level in levels[::step]], fontsize=8)
        else:
            own.set_yticks(range(len(levels)), map(label_text, levels), fontsize=8, parse_math=False)
            own.set_ylim(max(len(levels), 3) / 2 + (len(levels) - 1) / 2, (len(levels) - 1 - max(len(levels), 3)) / 2)
        own.use_sticky_edges = False
        finish(own, CYCLE_TITLES.get(title, title.strip()), "")
    _add_legend(places[-1], colours if explanation.by else {}, is_alone=is_alone)


def _panels(explanation: Explanation) -> list[tuple[str, Panel]]:
    found: dict[str, Panel] = {}
    groups = list(explanation.groups.items())[: len(COLOURS)]
    # A few drivers share a panel, so that they can be compared on one scale.
    are_few = len({each.level for _, estimates in groups for each in estimates if each.is_driver}) <= MAX_BARS
    for label, estimates in groups:
        for each in estimates:
            # The space keeps a driver apart from a calendar effect of its name.
            own = "Drivers" if are_few else f"{label_text(each.effect)} "
            title = own if each.is_driver else LIST_TITLES.get(each.effect, each.effect)
            found.setdefault(title, {}).setdefault(label, {})[level_text(each)] = each
    if not found:
        raise InputError("The log is too short to show any effect. That takes a week or so, and some dozens of events.")
    return list(found.items())[:MAX_PANELS]


def _shown(panel: Panel, most: int = MAX_BARS) -> list[str]:
    """Returns the levels with the largest effects, in their own order."""
    sizes: dict[str, float] = {}
    for level, each in (pair for own in panel.values() for pair in own.items()):
        sizes[level] = max(sizes.get(level, 0), abs(np.log(each.factor.value + 1e-9)))
    largest = sorted(sizes, key=lambda level: -sizes[level])[:most]
    return [level for level in sizes if level in largest]


def _draw_bars(ax: Axes, panel: Panel, colours: dict[Any, str], *, upright: bool) -> list[str]:
    levels, width = _shown(panel, 35 if upright else MAX_BARS), 0.8 / len(panel)
    for number, (label, own) in enumerate(panel.items()):
        places = np.array([place for place, level in enumerate(levels) if level in own], float)
        values, lows, highs = np.array([own[level].factor for level in levels if level in own]).reshape(-1, 3).T - 1
        places += (number + 0.5) * width - 0.4
        (ax.bar if upright else ax.barh)(places, values, width, color=colours[label], alpha=0.6)
        (ax.vlines if upright else ax.hlines)(places, lows, highs, color=colours[label], lw=1.3)
    (ax.axhline if upright else ax.axvline)(0, color=GREY, lw=0.8)
    (ax.yaxis if upright else ax.xaxis).set_major_formatter(_change_text)
    ax.locator_params("y" if upright else "x", nbins=6, steps=[1, 2, 5, 10])
    return levels


def _change_text(change: float, _: Any) -> str:
    return "usual" if abs(change) < 1e-9 else f"{100 * change:+,.6g}%"


def _short(effect: str, level: str) -> str:
    if effect == "fortnight":
        return f"{level.split()[2][:2]}\n{level[-2:]}"
    if effect == "day of month":
        return level[:-2] if level[0].isdigit() else level.removesuffix(" of the month").replace(" ", "\n")
    return level[: 2 if effect == "hour" else 3]


def _add_legend(ax: Axes, colours: dict[Any, str], *, is_alone: bool) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: Sequence[Any] = [*(Patch(color=each, alpha=0.6) for each in colours.values()), Line2D([], [], color=GREY)]
    names = [", ".join(map(str, label)) if isinstance(label, tuple) else label for label in colours]
    labels = ["all the others" if name is None else label_text(name, 24) for name in names]
    placing: dict[str, Any] = {"loc": "outside lower center", "ncols": len(handles)} if is_alone else {}
    legend = (ax.figure if is_alone else ax).legend(
        handles, [*labels, "80% interval"], frameon=False, fontsize=8.5, **placing
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
