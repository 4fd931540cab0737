"""The running count of events or sum of values, and the fan of its futures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.horizon.sampling import running_totals
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.quantile_columns import check_whole_numbers
from surf_hf.formatting import chance_text, duration_text, label_text
from surf_hf.plots import canvas
from surf_hf.plots.canvas import BAND_LEVELS, BLUE, GREEN, GREY, INK, ORANGE, Axes, Figure
from surf_hf.sequences.cutting import select
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

HORIZONS_OF_HISTORY, MIN_EVENTS_SHOWN = 2, 8
POINTS = 600
BEYOND_END = 1.1  # an automatic horizon reaches this far past the likely end, but is no longer than the log
SURELY_ACTIVE = 0.95


@passes_on(Forecaster.prepare)
def plot_forecast(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    horizon: Any = "auto",
    ids: Iterable[Any] | None = None,
    attrition: bool = True,
    values: bool = False,
    remaining: bool = False,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
    **options: Unpack[PrepareKeywords],
) -> Figure:
    """Draws the running count of events, of all `ids` together, with a fan of its futures. New ids are left out.

    If the log goes on after `now`, what came is drawn over the fan. One id's fan ends at `predict_df`'s quantiles.
    That of several is centred on the sum of their means, and allows for spells in which all are busy or all quiet.

    Args:
        values: Draw the running sum of the values instead.
        remaining: Mark when one id's last event is likely to come. The default horizon then reaches past it. The other
            arguments are as in `predict_df`.
    """
    sampling: dict[str, Any] = {"num_samples": num_samples, "max_events": max_events, "seed": seed}
    check_whole_numbers(**sampling)
    histories = Forecaster.prepare(model, source, **options).histories(ids, horizon=horizon)
    if (length := histories.horizon(horizon)) is None:
        raise InputError("A plot of the forecast needs a `horizon`.")
    ax, axis = canvas.axes_or_new(ax), histories.axis
    end, active = _likely_end(histories, attrition=attrition) if remaining else (None, 1.0)
    if end is not None and isinstance(horizon, str) and horizon == "auto" and 0 < end[-1] < np.inf:
        record = float(np.nanmax(histories.snapshot.past_nows - histories.snapshot.past.first_times))
        length = min(BEYOND_END * end[-1], record) or length
    ahead, means, quantiles = _running_totals(histories, length, values=values, attrition=attrition, **sampling)

    real = select(histories.snapshot.log, histories.rows)
    since_now = real.times - histories.nows[real.owners]
    weights = real.values if values else real.counts
    amounts = np.ones(len(since_now), np.int64) if weights is None else np.nan_to_num(weights)
    since_now, sums = np.sort(since_now), np.r_[0, amounts[since_now.argsort(kind="stable")].cumsum()]
    num_past, has_one_now = int((since_now <= 0).sum()), np.ptp(histories.nows) == 0

    def place(waits: np.ndarray) -> np.ndarray:
        return axis.to_instants(histories.nows[0] + waits) if has_one_now else waits

    def draw_sum(first: float, last: float, colour: str, label: str) -> None:
        waits = np.linspace(first, last, POINTS)
        reached = sums[np.searchsorted(since_now, waits, "right")]
        ax.step(place(waits), reached, colour, where="post", lw=1.7, label=label)

    earliest = since_now[max(num_past - MIN_EVENTS_SHOWN, 0)] if num_past else -length
    earliest = min(earliest, max(-HORIZONS_OF_HISTORY * length, since_now.min(initial=0)))
    draw_sum(earliest, 0, INK, "History")
    canvas.draw_bands(ax, place(ahead), sums[num_past] + quantiles)
    ax.plot(place(ahead), sums[num_past] + means, BLUE, lw=1.1, ls=":", label="Mean")
    if (watched := (histories.snapshot.ends[histories.rows] - histories.nows).min()) > 0:
        draw_sum(0, min(watched, length), ORANGE, "What came")
    ax.axvline(place(np.zeros(1))[0], color=GREY, lw=0.8, ls="--")
    if end is not None:
        low, middle, high = (duration_text(wait, axis.unit) for wait in end)
        condition = f",\nif it goes on ({chance_text(active)})" if active < SURELY_ACTIVE else ""
        label = f"Likely end{condition}:\nin {middle}\n(80%: {low} to {high})"
        top = ax.get_xaxis_transform()
        if end[0] < length:
            ax.plot(place(np.minimum(end[[0, 2]], length)), [0.03, 0.03], GREEN, lw=4, alpha=0.5, transform=top)
        shown = end[1:2][end[1:2] <= length]
        ax.plot(place(shown), [0.03] * len(shown), "D", color=GREEN, transform=top, label=label)

    canvas.label_amounts(ax, whole=not values)
    ax.margins(x=0.005, y=0.1 if remaining else 0.05)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1) if remaining else None, frameon=False)
    if has_one_now:
        canvas.label_time_axis(ax, axis)
    else:
        ax.set_xlabel("Time from each id's last event" + (f" ({axis.unit})" if axis.unit else ""))
    whose = f"{len(histories):,} known ids together" if len(histories) > 1 else label_text(histories.ids[0])
    subject, whose = "Value" if values else "Events", f" of {whose}" * (len(histories.snapshot.events) > 1)
    title = f"{subject}{whose}: a forecast of the next {duration_text(length, axis.unit)}"
    return canvas.finish(ax, title, f"{subject} so far")


def _likely_end(histories: Histories, *, attrition: bool) -> tuple[np.ndarray, float]:
    """Returns the 10%, 50% and 90% quantiles of the remaining time, and the chance that there is any."""
    if len(histories) > 1:
        raise InputError(f"`remaining` marks one id's end, but the plot has {len(histories):,}. Choose one with `ids`.")
    row = LogForecast.of(histories, horizon=None, types=[], attrition=attrition, remaining=True).table.iloc[0]
    waits = [row[f"remaining_{name}"] for name in ("q10", "q50", "q90")]
    seconds = pd.TimedeltaIndex(waits).total_seconds() if histories.axis.is_datetime else waits
    return np.nan_to_num(np.asarray(seconds, float), nan=np.inf), float(row.active_probability)


def _running_totals(
    histories: Histories, horizon: float, *, values: bool, attrition: bool, **sampling: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns waits from now, and the mean and `[BAND_LEVELS, waits]` quantiles of the ids' total by each."""
    if (not values or histories.prepared.has_values) and (
        found := running_totals(
            histories, horizon, BAND_LEVELS, values=values, attrition=attrition, seed=sampling["seed"]
        )
    ):
        return found
    if values:
        raise InputError(
            "A plot of values needs a log with values, three events and a checkpoint of format 2 or later. "
            "Name the log's column with value_column."
        )
    futures = LogForecast.of(histories, horizon=horizon, types=[], attrition=attrition, **sampling).futures
    assert futures is not None
    waits = np.linspace(0, horizon, POINTS)
    totals = futures.running_totals(waits)
    return waits, totals.mean(0), np.quantile(totals, BAND_LEVELS, axis=0)
