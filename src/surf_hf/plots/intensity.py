"""The rate of events that the model expected, at each instant."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from surf_hf.errors import InputError
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.formatting import label_text
from surf_hf.plots import canvas
from surf_hf.plots.canvas import BLUE, INK, ORANGE, Axes, Figure
from surf_hf.sequences.cutting import select, token_times
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

NUM_EVENTS = 30
STEPS = np.linspace(0, 1, 41) ** 1.5  # through a gap, closer where the rate changes fastest
SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


@passes_on(Forecaster.prepare)
def plot_intensity(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    id: Any = None,
    num_events: int = NUM_EVENTS,
    ax: Axes | None = None,
    **options: Unpack[PrepareKeywords],
) -> Figure:
    """Draws the model's rate of events at each instant of one id's last `num_events`; by default the busiest id's."""
    if not (isinstance(num_events, int) and num_events > 1):
        raise InputError(f"`num_events` must be a whole number of at least 2, not {num_events!r}.")
    histories = Forecaster.prepare(model, source, **options).histories(None if id is None else [id])
    return draw_intensity(canvas.axes_or_new(ax), histories, num_events)


def draw_intensity(ax: Axes, histories: Histories, num_events: int = NUM_EVENTS, anomaly: Any = None) -> Figure:
    """Draws the rate around an `anomaly`, a row of `find_anomalies`, or else at the end of the busiest id."""
    if histories.snapshot.log.counts is not None:
        raise InputError("The intensity needs the time of each event, but this is a table of counts. Use plot_counts.")
    axis, sizes = histories.axis, histories.sequences.token_counts
    row = int(sizes.argmax() if anomaly is None else np.argmax(histories.ids == anomaly["id"]))
    own = select(histories.sequences, np.array([row]))
    inputs = PreparedInputs(histories.model, own, histories.snapshot.context, calendar=histories.calendar)
    times = np.r_[token_times(inputs.sequences), histories.nows[row]]
    first, end = sizes[row] - num_events, sizes[row]
    if anomaly is not None:
        begins, ends = np.searchsorted(axis.to_instants(times), [anomaly["start"], anomaly["end"]])
        first, end = begins - num_events // 2, min(ends + num_events // 2, end)
    first = max(first, 0)
    midpoints, rates = _rates(inputs, times, first, end)
    if not len(rates):
        raise InputError("The id's record has no length, and so no intensity. Choose another, or a later `now`.")

    per = "unit of time"
    if axis.unit == "s":
        per = next((name for name, size in SECONDS_IN.items() if np.median(rates) * size >= 1), "day")
        rates = rates * SECONDS_IN[per]
    ax.plot(axis.to_instants(midpoints), rates, BLUE, lw=1.1, label="Intensity")
    events = axis.to_instants(times[max(first, sizes[row] - len(inputs.sequences.times)) : min(end + 1, sizes[row])])
    ax.plot(events, [0.03] * len(events), "|", color=INK, ms=11, transform=ax.get_xaxis_transform(), label="Events")
    if anomaly is not None:
        label = f"{anomaly['kind'].capitalize()} (probability {anomaly['probability']:.1g})"
        ax.axvspan(anomaly["start"], anomaly["end"], color=ORANGE, alpha=0.2, lw=2, label=label)
    ax.set_yscale("log")
    ax.locator_params("y", subs=(1,) if rates.max() > 100 * rates.min() else (1, 2, 5))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
    ax.margins(x=0.01, y=0.12)
    whose = f" of {label_text(histories.ids[row])}" if len(histories.snapshot.past) > 1 else ""
    canvas.legend_below(ax)
    canvas.label_time_axis(ax, axis)
    return canvas.finish(ax, f"The rate of events{whose} that the model expected", f"Events per {per}")


def _rates(inputs: PreparedInputs, times: np.ndarray, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the midpoints of short steps through the gaps after tokens `first` to `end`, and each one's mean rate."""
    pieces = Pieces.covering(inputs.streams, np.array([end]), inputs.spec)
    pieces = Pieces(pieces.begin, np.maximum(pieces.first_target, first), pieces.end).take(pieces.end > first)
    midpoints, rates, tie_width = [np.zeros(0)], [np.zeros(0)], inputs.resolution().tie_width[0]
    for encoded in inputs.encode(pieces):
        tokens = encoded.packed.targets
        # The rate within a tick of an event stands for ties, and would dwarf the rest.
        lengths = np.maximum(np.diff(times)[tokens] - tie_width, 0)
        waits, drawn = tie_width + lengths[:, None] * STEPS, (lengths > 0) & encoded.history.has_scale
        rates.append((np.diff(encoded.distribution.cumulative(waits))[drawn] / np.diff(waits)[drawn]).ravel())
        midpoints.append((times[tokens, None] + (waits[:, 1:] + waits[:, :-1]) / 2)[drawn].ravel())
    order = np.concatenate(midpoints).argsort()
    return np.concatenate(midpoints)[order], np.concatenate(rates)[order]
