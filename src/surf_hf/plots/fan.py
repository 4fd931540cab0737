"""The running count of events or sum of values, and the fan of its futures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.next_events import wait_chances
from surf_hf.forecasting.horizon.sampled_counts import Futures
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.next_event.next_event import next_distributions
from surf_hf.formatting import chance_text, duration_text, label_text
from surf_hf.plots.canvas import (
    BAND_LEVELS,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    draw_bands,
    finish,
    label_amounts,
    label_time_axis,
)
from surf_hf.sequences.cutting import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HORIZONS_OF_HISTORY, MIN_EVENTS_SHOWN = 2, 8
POINTS = 600
BEYOND_END = 1.1  # an automatic horizon reaches this far past the likely end, but is no longer than the log
SURELY_ACTIVE = 0.95


def draw_fan(
    ax: Axes,
    checked_log: CheckedLog,
    cutoff: LogCutoff,
    horizon: Any,
    *,
    values: bool = False,
    remaining: bool = False,
    attrition: bool = True,
    **sampling: Any,
) -> None:
    """`sampling` is as in `RunningTotals.of`."""
    axis, length = checked_log.axis, cutoff.horizon(horizon)
    assert length is not None
    end, active = _likely_end(cutoff, attrition=attrition) if remaining else (None, 1.0)
    if end is not None and isinstance(horizon, str) and horizon == "auto" and 0 < end[-1] < np.inf:
        record = float(np.nanmax(cutoff.past_nows - cutoff.past.first_times))
        length = min(BEYOND_END * end[-1], record) or length
    totals = RunningTotals.of(cutoff, length, BAND_LEVELS, values=values, attrition=attrition, **sampling)

    real = select(checked_log.log, cutoff.rows)
    since_now = real.times - cutoff.nows[real.owners]
    amounts = np.nan_to_num(real.values) if values and real.values is not None else np.ones(len(since_now), np.int64)
    since_now, sums = np.sort(since_now), np.r_[0, amounts[since_now.argsort(kind="stable")].cumsum()]
    num_past, has_one_now = int((since_now <= 0).sum()), np.ptp(cutoff.nows) == 0

    def place(waits: np.ndarray) -> np.ndarray:
        return axis.to_instants(cutoff.nows[0] + waits) if has_one_now else waits

    def draw_sum(first: float, last: float, colour: str, label: str) -> None:
        waits = np.linspace(first, last, POINTS)
        reached = sums[np.searchsorted(since_now, waits, "right")]
        ax.step(place(waits), reached, colour, where="post", lw=1.7, label=label)

    earliest = since_now[max(num_past - MIN_EVENTS_SHOWN, 0)] if num_past else -length
    earliest = min(earliest, max(-HORIZONS_OF_HISTORY * length, since_now.min(initial=0)))
    draw_sum(earliest, 0, INK, "History")
    draw_bands(ax, place(totals.waits), sums[num_past] + totals.quantiles)
    ax.plot(place(totals.waits), sums[num_past] + totals.means, BLUE, lw=1.1, ls=":", label="Mean")
    if (watched := (checked_log.ends[cutoff.rows] - cutoff.nows).min()) > 0:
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

    whose = f" of {len(cutoff):,} known ids together" if len(cutoff) > 1 else ""
    if len(cutoff) == 1 and len(checked_log.log) > 1:
        whose = f" of {label_text(cutoff.ids[0])}"
    subject = "Value" if values else "Events"
    finish(ax, f"{subject}{whose}: a forecast of the next {duration_text(length, axis.unit)}", f"{subject} so far")
    label_amounts(ax, whole=not values)
    ax.margins(x=0.005, y=0.1 if remaining else 0.05)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1) if remaining else None, frameon=False)
    if has_one_now:
        label_time_axis(ax, axis)
    else:
        ax.set_xlabel("Time from each id's last event" + (f" ({axis.unit})" if axis.unit else ""))


def _likely_end(cutoff: LogCutoff, *, attrition: bool) -> tuple[np.ndarray, float]:
    """The 10%, 50% and 90% quantiles of the remaining time, and the chance that there is any."""
    if len(cutoff) > 1:
        raise InputError(f"`remaining` marks one id's end, but the plot has {len(cutoff):,}. Choose one with `ids`.")
    row = LogForecast.of(cutoff, horizon=None, types=[], attrition=attrition, remaining=True).table.iloc[0]
    waits = [row[f"remaining_{name}"] for name in ("q10", "q50", "q90")]
    seconds = pd.TimedeltaIndex(waits).total_seconds() if cutoff.axis.is_datetime else waits
    return np.nan_to_num(np.asarray(seconds, float), nan=np.inf), float(row.active_probability)


NUM_HORIZONS, SAMPLED_POINTS = 56, 600
NUM_DRAWS = 500
SCORE_STEP, LAST_STEP = 0.125, 28  # an id's distribution is tabulated at these normal scores, on either side of 0
MAX_PAST_WINDOWS, MIN_PAST_WINDOWS = 12, 6


@dataclass(frozen=True)
class RunningTotals:
    waits: np.ndarray  # from now, the first being 0
    means: np.ndarray
    quantiles: np.ndarray  # [levels, waits]

    @classmethod
    def of(
        cls,
        cutoff: LogCutoff,
        horizon: float,
        levels: np.ndarray,
        *,
        values: bool,
        attrition: bool,
        futures: Futures | None = None,
        **sampling: Any,
    ) -> RunningTotals:
        """A model that samples uses `futures`, if they have been drawn already."""
        horizons = Horizons.of(cutoff, attrition=attrition)
        if values and (horizons is None or not cutoff.prepared.has_values):
            raise InputError(
                "A plot of values needs a log with values, three events and a checkpoint of format 2 or later. "
                "Name the log's column with value_column."
            )
        if horizons is not None:
            return _predicted(
                horizons, horizon, levels, np.random.default_rng(sampling.get("seed") or 0), values=values
            )
        futures = futures or LogForecast.of(cutoff, horizon=horizon, types=[], attrition=attrition, **sampling).futures
        assert futures is not None
        waits = np.linspace(0, horizon, SAMPLED_POINTS)
        totals = futures.running_totals(waits)
        return cls(waits, totals.mean(0), np.quantile(totals, levels, axis=0))


def _predicted(
    horizons: Horizons,
    horizon: float,
    levels: np.ndarray,
    rng: np.random.Generator,
    *,
    values: bool,
) -> RunningTotals:
    """One id's quantiles are `predict_df`'s. Those of a sum are drawn, with good and bad spells shared by all ids."""
    cutoff, scaled = horizons.cutoff, horizons.scaled
    waits = np.linspace(0, horizon, NUM_HORIZONS + 1)[1:]
    if cutoff.prepared.has_whole_days:
        waits = np.unique(np.minimum(np.ceil(waits / DAY) * DAY, horizon))
    is_alone = len(cutoff) == 1
    chances = _wait_chances(cutoff, waits) if horizons.needs_waits else np.ones((len(cutoff), len(waits)))
    asked = levels if is_alone else special.ndtr(SCORE_STEP * np.arange(-LAST_STEP, LAST_STEP + 1))
    common = special.ndtri((np.arange(NUM_DRAWS) + 0.5) / NUM_DRAWS)
    means, totals = np.zeros(len(waits)), np.zeros((len(levels) if is_alone else NUM_DRAWS, len(waits)))
    for batch in horizons.batches(horizon):
        nows, places = cutoff.nows[batch.rows], None
        for column in reversed(range(len(waits))):
            reach = cutoff.prepared.reach(nows, waits[column])
            within = horizons.within(batch, reach, chances[batch.rows, column])
            if places is None and not is_alone:
                shared = _correlation(within, _shared_variance(scaled, batch.ids, horizon))
                scores = shared**0.5 * common + (1 - shared) ** 0.5 * rng.normal(size=(len(nows), NUM_DRAWS))
                places = (scores / SCORE_STEP).round().clip(-LAST_STEP, LAST_STEP).astype(np.int64) + LAST_STEP
            table = within.value_quantiles(asked) if values else within.count_quantiles(asked)
            means[column] += (within.value_means if values else within.count_means).sum()
            totals[:, column] += table[0] if places is None else np.take_along_axis(table, places, 1).sum(0)
    if not is_alone:
        totals += (means - totals.mean(0)) * np.abs(totals) / np.maximum(np.abs(totals).mean(0), 1e-300)
        totals = np.quantile(totals if values else totals.round(), levels, axis=0)
    if not (values and scaled.value_signs[0]):
        totals = np.minimum.accumulate(totals[:, ::-1], axis=1)[:, ::-1]
    return RunningTotals(np.r_[0, waits], np.r_[0, means], np.pad(totals, ((0, 0), (1, 0))))


def _wait_chances(cutoff: LogCutoff, waits: np.ndarray) -> np.ndarray:
    """[ids, waits] the chance of the next event within each wait, if there is one."""
    prepared, chances = cutoff.prepared, np.zeros((len(cutoff), len(waits)))
    resolution = prepared.resolution()
    for rows, distribution in next_distributions(prepared, cutoff.nows):
        nows = cutoff.nows[rows]
        distribution = distribution.after(distribution.silence[:, 0] + (prepared.known_until(nows) - nows))
        clock = resolution.take(rows)
        chances[rows] = np.stack([wait_chances(prepared, distribution, clock, nows, wait) for wait in waits], axis=1)
    return chances


def _shared_variance(scaled: ScaledLog, ids: np.ndarray, horizon: float) -> float:
    """Of the change in the log's pace from one window to the next, as far as two halves of its ids agree on it."""
    histories = scaled.histories
    length = min(float(np.median(scaled.to_spans(ids, scaled.nows[ids] + horizon))), 1 / MIN_PAST_WINDOWS)
    if not length > 0:
        return 0.0
    edges = length * np.arange(-min(int(1 / length), MAX_PAST_WINDOWS), 1)
    is_odd = np.repeat(np.arange(len(histories.log)) % 2 == 1, np.diff(histories.log.offsets))
    first, second = (np.diff(np.log1p(np.histogram(histories.log.times[half], edges)[0])) for half in (is_odd, ~is_odd))
    return max(float((first * second).mean()), 0.0)


def _correlation(within: WithinHorizon, shared_variance: float) -> float:
    """Between any two ids, such that their sum has this relative variance however many they are."""
    spread = np.sqrt(within.count_variances()).sum()
    return min(shared_variance * (within.count_means.sum() / max(spread, 1e-300)) ** 2, 1.0)
