"""Samples one history's futures, and holds those of a horizon to the count network's mean.

A long path learns from its own events, so its pace drifts. No path is altered to mend that: more are drawn, and the
busier or the quieter ones are favoured.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import GroupForecast
from surf_hf.forecasting.histories import MIN_EVENTS
from surf_hf.forecasting.horizon.adjustments import lone_mean
from surf_hf.forecasting.next_event.next_event import Forecast
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout, warn_of_capped

MIN_PATHS = 64  # that it takes to measure their mean, however few are asked for
TOLERANCE = 0.04  # within which the mean is left as it is
ROUNDS = 4  # of paths, among which one round's worth is chosen
MAX_TILT = 3.0  # on the log odds of being chosen, for each deviation of the log count. More would narrow the spread
MIN_DISPERSION = 0.4  # variance over mean. Paths below it are regular, and know their own count best


def sample_forecast(prepared: PreparedInputs, **options: Any) -> Forecast:
    """`options` are `Rollout`'s."""
    rollout, now = Rollout(prepared, **options), options["now"]
    now = float(prepared.sequences.last_times[0] if now is None else now)
    # The count network reads neither a context nor what fine-tuning taught the next-event network.
    is_alone = not prepared.context.num_tokens and prepared.model.memory is None
    is_alone &= prepared.model.count_network is not None
    if rollout.num_events is None and is_alone and len(prepared.sequences.times) >= MIN_EVENTS:
        forecast = held_to_counts(rollout, now)
    else:
        forecast = Forecast.collect(rollout, now)
    warn_of_capped(forecast.capped, rollout.limit)
    return forecast


def held_to_counts(rollout: Rollout, now: float) -> Forecast:
    wanted, prepared = rollout.num_samples, rollout.prepared
    rollout = rollout.with_samples(max(wanted, MIN_PATHS))
    rounds = [Forecast.collect(rollout, now)]
    counts = rounds[0].counts()
    if not rounds[0].capped.mean() < TOLERANCE or not counts.var() > MIN_DISPERSION * counts.mean():
        return Forecast.chosen_from(rounds, np.arange(wanted))
    known = prepared.known_until(np.array([now]))
    past = CountedPast.of(prepared.sequences, prepared.calendar, float(known[0]), inclusive=True)
    end = known + prepared.reach(np.array([now]), float(rollout.horizons[0]))
    edges = np.array([past.until, max(past.after(end[0]), past.until)])
    count = GroupForecast.of_whole(prepared.model, past, edges).counts
    if abs(counts.mean() - lone_mean(count, float(np.mean(counts > 0)))) <= TOLERANCE * counts.mean():
        return Forecast.chosen_from(rounds, np.arange(wanted))

    rounds += [Forecast.collect(rollout, now) for _ in range(ROUNDS - 1)]
    counts = np.concatenate([forecast.counts() for forecast in rounds])
    chances = chances_of_being_chosen(counts, lone_mean(count, float(np.mean(counts > 0))), 1 / ROUNDS)
    # Evenly spaced draws along the counts choose no path twice, and keep the mean where it was put.
    order, rng = np.argsort(counts, kind="stable"), np.random.default_rng(rollout.generator.initial_seed())
    reached = chances[order].cumsum()
    rows = order[np.searchsorted(reached, (np.arange(wanted) + rng.random()) / wanted * reached[-1])]
    return Forecast.chosen_from(rounds, rng.permutation(rows))


def chances_of_being_chosen(counts: np.ndarray, mean: float, share: float) -> np.ndarray:
    """They average `share`, and bring the paths' mean count as near `mean` as they may.

    Empty paths keep their share, so the chance of any event stays that of `next_event`.
    """
    chances, logs = np.full(len(counts), share), np.log(counts[counts > 0])
    scores = ((logs - logs.mean()) / (logs.std() + 1e-9)).clip(-3, 3)

    def excess(tilt: float) -> float:
        level = brentq(lambda level: expit(level + tilt * scores).mean() - share, -20, 20)
        chances[counts > 0] = expit(level + tilt * scores)
        return float(chances @ counts / chances.sum() - mean)

    if excess(-MAX_TILT) < 0 and excess(MAX_TILT) > 0:
        excess(brentq(excess, -MAX_TILT, MAX_TILT, xtol=1e-3))
    return chances
