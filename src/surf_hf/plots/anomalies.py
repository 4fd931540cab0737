"""A log's counts, with its dips and surges marked on them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.forecasting.anomalies import Anomalies, anomalies_of
from surf_hf.forecasting.anomalies.shifts import DIP, SURGE, Shift
from surf_hf.forecasting.anomalies.volumes import Volume
from surf_hf.forecasting.count.periods import FIRST_MONDAY, Period, period_text
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.formatting import about, label_text, number_text
from surf_hf.plots import canvas
from surf_hf.plots.canvas import AS_TEXT, GREEN, INK, RED, TALL, WIDE, Axes, Figure
from surf_hf.plots.intensity import draw_intensity
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

COLOURS = {DIP: RED, SURGE: GREEN}
BARS = "#6fa3c7"
MAX_DAYS = 800  # beyond which a log is drawn by the week
MIN_PER_DAY = 2  # and so is one with fewer events than this
AROUND_SHORT, AROUND_LONG = 2, 21  # long cells on each side of a close-up


@passes_on(Forecaster.prepare)
def plot_anomalies(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    threshold: float | None = None,
    ids: Iterable[Any] | None = None,
    ax: Axes | None = None,
    **options: Unpack[PrepareKeywords],
) -> Figure:
    """Draws the log's counts with the findings of `find_anomalies` marked, and a close-up of the first."""
    return draw_anomalies(anomalies_of(Forecaster.prepare(model, source, **options), threshold=threshold, ids=ids), ax)


def draw_anomalies(anomalies: Anomalies, ax: Axes | None) -> Figure:
    table, shifts = anomalies.table, anomalies.shifts
    has_both = bool(anomalies.volumes and len(table))
    axes = canvas.panels(ax, TALL if has_both else WIDE, 1 + has_both)
    if anomalies.volumes:
        volume = anomalies.volumes[0]
        _draw_overview(axes[0], volume, [shift for shift in shifts if volume.is_whole or shift.volume is volume])
    if shifts:
        _draw_close_up(axes[-1], shifts[0], shifts)
    elif len(table) or not anomalies.volumes:
        draw_intensity(axes[-1], anomalies.histories, anomaly=table.iloc[0] if len(table) else None)
    return canvas.figure_of(axes[0])


def _draw_overview(ax: Axes, volume: Volume, shifts: list[Shift]) -> None:
    days = np.ptp(volume.edges) / DAY
    is_sparse = np.nansum(volume.counts) / volume.unit < MIN_PER_DAY * days > 100
    step = WEEK if volume.long_step == DAY and (days > MAX_DAYS or is_sparse) else volume.long_step
    per = _draw_counts(ax, volume, shifts, step, *volume.edges[[0, -1]])
    canvas.finish(ax, f"{per}: {'dips and surges are shaded' if shifts else 'no dip or surge'}", "Events")


def _draw_close_up(ax: Axes, shift: Shift, shifts: list[Shift]) -> None:
    volume, (start, end) = shift.volume, shift.volume.edges[[shift.first, shift.end]]
    is_short = end - start < volume.long_step and volume.step < volume.long_step
    around = max((AROUND_SHORT if is_short else AROUND_LONG) * volume.long_step, 3 * (end - start))
    own = [each for each in shifts if each.volume is volume]
    per = _draw_counts(ax, volume, own, volume.step if is_short else volume.long_step, start - around, end + around)
    due = about(shift.expected.sum())
    canvas.finish(ax, f"{per}, around the {shift.kind}: {number_text(shift.events)} came, against {due} due", "Events")


def _draw_counts(ax: Axes, volume: Volume, shifts: list[Shift], step: float, start: float, end: float) -> str:
    """Draws the counts between two times on the wall clock, and returns a title for them."""
    past, axis = volume.past, volume.past.log.axis
    firsts = volume.periods(step, FIRST_MONDAY * (step == WEEK))
    edges, due = np.r_[volume.edges[firsts], volume.edges[-1]], volume.counts.copy()
    is_marked = np.zeros(len(due))
    for shift in (shift for shift in shifts if shift.volume is volume):
        due[shift.first : shift.end], is_marked[shift.first : shift.end] = shift.expected, 1
    shown = np.flatnonzero((edges[1:] > start) & (edges[:-1] < end))
    came, due, is_marked = (np.add.reduceat(cells, firsts)[shown] for cells in (volume.counts, due, is_marked))
    times = axis.to_instants(past.on_axis(edges[shown[0] : shown[-1] + 2]))

    ax.fill_between(times, np.r_[came, came[-1]], step="post", color=BARS, lw=0, label="What came")
    if is_marked.any():
        heights = np.where(is_marked > 0, due, np.nan).repeat(2)
        ax.plot(times.repeat(2)[1:-1], heights, INK, lw=1.3, label="What was due")
    for shift in shifts:
        first, last = axis.to_instants(shift.span)
        if last > times[0] and first < times[-1]:
            ax.axvspan(first, last, color=COLOURS[shift.kind], alpha=0.3, lw=1.5, zorder=0, label=shift.kind.title())
            if shift.volume is not volume:
                style: dict[str, Any] = {"ha": "right", "va": "top", "size": 8, "rotation": 90, **AS_TEXT}
                ax.text(first, 0.99, _owner(shift.volume), transform=ax.get_xaxis_transform(), **style)
    ax.set(xlim=(times[0], times[-1]), ylim=(0, 1.12 * (np.nanmax(np.r_[came, due, 0]) or 1)))
    canvas.legend_below(ax)
    canvas.label_amounts(ax, whole=not (np.nan_to_num(came) % 1).any())
    canvas.label_time_axis(ax, axis)
    whose = "" if volume.is_whole else f" of {_owner(volume)}"
    return f"Events{whose} per {period_text(Period(step, volume.spans.months), axis.unit)}"


def _owner(volume: Volume) -> str:
    return label_text(volume.id if volume.type is None else volume.type, 24)
