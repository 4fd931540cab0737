"""The count or the sum of values of some ids together, at each of many horizons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.forecasting.horizon.horizons import Horizons
from surf_hf.forecasting.horizon.next_events import wait_chances
from surf_hf.forecasting.horizon.sampled_counts import Futures
from surf_hf.forecasting.horizon.table import LogForecast
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.next_event.next_event import next_distributions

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
