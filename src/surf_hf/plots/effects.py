"""What was learned of a log's calendar and drivers: a panel for each effect."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from surf_hf.clock.effects import Estimate
from surf_hf.errors import InputError
from surf_hf.forecasting.effect_text import CYCLES, TOO_SHORT, heading_text, level_text
from surf_hf.forecasting.explanation import Explanation
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.formatting import label_text
from surf_hf.plots import canvas
from surf_hf.plots.canvas import AS_TEXT, BLUE, GREEN, GREY, ORANGE, PURPLE, WIDE, Axes, Figure, figure_of, panels
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

COLOURS = (BLUE, ORANGE, GREEN, PURPLE)  # of as many types or ids as are drawn
MAX_PANELS, MAX_BARS = 12, 16
PANEL_HEIGHT, BAR_HEIGHT = 2.5, 0.16  # in inches
Panel = dict[Any, dict[str, Estimate]]  # by type or id, and then by level


@passes_on(Forecaster.prepare)
def plot_effects(
    model: SurFCheckpointModel | Forecaster,
    df: Any = None,
    *,
    by: Any = None,
    ax: Axes | None = None,
    **options: Unpack[PrepareKeywords],
) -> Figure:
    """Draws the factors of `explain` with their 80% intervals, in a panel for each effect.

    Args:
        by: Gives a colour to each of the four largest series. The other arguments are as in `explain`.
    """
    explanation = Forecaster.prepare(model, df, by, **options).explanation(by=by)
    found, colours = _panels(explanation), dict(zip(explanation.groups, COLOURS, strict=False))
    bars = max((len(_shown(panel)) * len(panel) for (_, cycle), panel in found if not cycle), default=0)
    height = np.clip(BAR_HEIGHT * bars, PANEL_HEIGHT, 2 * PANEL_HEIGHT) * -(-len(found) // 2) + 0.5
    is_alone = ax is None or (len(ax.figure.axes) == 1 and figure_of(ax).get_constrained_layout())
    for own, ((title, cycle), panel) in zip(panels(ax, (WIDE[0] + 2, height), len(found), 2), found, strict=True):
        levels = _draw_bars(own, panel, colours, upright=bool(cycle))
        if cycle:
            step = 1 + len(levels) // 15
            own.set_xticks(range(0, len(levels), step), [_short(cycle, level) for level in levels[::step]], fontsize=8)
        else:
            own.set_yticks(range(len(levels)), map(label_text, levels), fontsize=8, **AS_TEXT)
            own.set_ylim((len(levels) - 1 + max(len(levels), 3)) / 2, (len(levels) - 1 - max(len(levels), 3)) / 2)
        own.use_sticky_edges = False
        canvas.finish(own, title, "")
    _add_legend(own, colours if explanation.by else {}, is_alone=is_alone)
    return figure_of(own)


def _panels(explanation: Explanation) -> list[tuple[tuple[str, str], Panel]]:
    """Returns each panel, after its title and the name of its cycle, which is "" unless it has one."""
    found: dict[tuple[str, str], Panel] = {}
    groups = list(explanation.groups.items())[: len(COLOURS)]
    # A few drivers share a panel, so that they can be compared on one scale.
    are_many = len({each.level for _, estimates in groups for each in estimates if each.is_driver}) > MAX_BARS
    for label, estimates in groups:
        for each in estimates:
            title = label_text(each.effect) if each.is_driver and are_many else heading_text(each)
            cycle = each.effect if each.effect in CYCLES and not each.is_driver else ""
            found.setdefault((title, cycle), {}).setdefault(label, {})[level_text(each)] = each
    if not found:
        raise InputError(TOO_SHORT)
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

    handles = [*(Patch(color=each, alpha=0.6) for each in colours.values()), Line2D([], [], color=GREY)]
    names = [", ".join(map(str, label)) if isinstance(label, tuple) else label for label in colours]
    labels = ["all the others" if name is None else label_text(name, 24) for name in names]
    placing: dict[str, Any] = {"loc": "outside lower center", "ncols": len(handles)} if is_alone else {}
    owner = ax.figure if is_alone else ax
    for text in owner.legend(handles, [*labels, "80% interval"], frameon=False, fontsize=8.5, **placing).get_texts():
        text.set_parse_math(False)
