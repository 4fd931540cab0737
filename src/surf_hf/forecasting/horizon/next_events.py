"""The next event and the coming counts of every sequence of a cutoff, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from surf_hf.forecasting.horizon.sampled_counts import Futures, chance_within
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.next_event.next_event import next_distributions
from surf_hf.forecasting.next_event.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.sequences.resolution import Resolution

QUICK_IDS = 500  # above this, the log's waits are solved in float32
QUIET = 0.002  # an id with less chance of any event is not worth sampling


@dataclass(frozen=True)
class Departures:
    active: np.ndarray  # [sequences] the chance that each has another event
    # The chance that an event is its id's last, from its type and position.
    leaving: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda types, _positions: np.zeros(len(types))


def departures(cutoff: LogCutoff) -> Departures:
    """There are none as far as the next-event network knows. It is the horizon network that tells who has left."""
    return Departures(np.ones(len(cutoff)))


@dataclass(frozen=True)
class NextEvents:
    """Waits and types are those of the next event if there is one."""

    waits: np.ndarray  # [sequences, levels] quantiles, as the clock would record them
    chances: np.ndarray  # [sequences] of any event within the horizon, NaN without one
    likeliest_types: np.ndarray  # [sequences]
    likeliest_chances: np.ndarray
    type_chances: np.ndarray  # [sequences, the types asked for]
    values: np.ndarray  # [sequences, levels] quantiles, NaN without values
    departures: Departures


def next_events(
    cutoff: LogCutoff,
    *,
    levels: np.ndarray | None = None,
    horizon: float | None = None,
    type_numbers: Sequence[int] | None = None,
    attrition: bool = False,
    show_progress: bool = False,
) -> NextEvents:
    """Exact, with no sampling. Only what is asked for is computed."""
    prepared, size = cutoff.prepared, len(cutoff)
    answers = NextEvents(
        waits=np.zeros((size, 0 if levels is None else len(levels))),
        chances=np.full(size, np.nan),
        likeliest_types=np.zeros(size, np.int64),
        likeliest_chances=np.full(size, np.nan),
        type_chances=np.zeros((size, len(type_numbers or ()))),
        values=np.full((size, 0 if levels is None else len(levels)), np.nan),
        departures=(cutoff.model.config.format.choose(departures) if attrition else departures)(cutoff),
    )
    resolution, quick = prepared.resolution(), prepared.spec.format.reads_silences and len(cutoff.past) > QUICK_IDS
    with tqdm(total=size, unit="id", desc="Forecasting", disable=not show_progress, delay=2) as bar:
        for rows, distribution in next_distributions(prepared, cutoff.nows, quick=quick):
            silence, nows, clock = distribution.silence, cutoff.nows[rows], resolution.take(rows[:, None])
            known = prepared.known_until(nows)
            distribution = distribution.after(silence[:, 0] + (known - nows))
            if levels is not None:
                waits = distribution.inverse(np.tile(-np.log1p(-levels), (len(rows), 1)))
                gaps = clock.record(silence + waits)
                answers.waits[rows] = np.maximum(np.where(gaps < silence, gaps + clock.tick, gaps) - silence, 0)
                if prepared.has_whole_days:
                    answers.waits[rows] = prepared.whole_days_from(nows, known[:, None] + waits)
            if horizon is not None:
                answers.chances[rows] = wait_chances(prepared, distribution, resolution.take(rows), nows, horizon)
            has_values = levels is not None and prepared.has_values
            chances = distribution.type_probabilities() if type_numbers is not None or has_values else None
            if type_numbers is not None and chances is not None:
                answers.likeliest_types[rows], answers.likeliest_chances[rows] = chances.argmax(1), chances.max(1)
                answers.type_chances[rows] = chances[:, type_numbers]
            if has_values and levels is not None and chances is not None:
                answers.values[rows] = distribution.value_quantiles(chances, levels)
            bar.update(len(rows))
    return replace(answers, chances=answers.chances * answers.departures.active)


def wait_chances(
    prepared: PreparedInputs, distribution: PredictiveDistribution, clock: Resolution, nows: np.ndarray, horizon: float
) -> np.ndarray:
    """Of the next event within the horizon, if there is one. The distribution's silence runs to `known_until`."""
    if prepared.has_whole_days:
        return -np.expm1(-distribution.cumulative(prepared.reach(nows, horizon)[:, None])[:, 0])
    return chance_within(distribution, clock, horizon)


def sample_futures(
    cutoff: LogCutoff,
    answers: NextEvents,
    horizon: float,
    *,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    effort: float = 1.0,
    show_progress: bool = False,
) -> Futures:
    """The pace sets the cap on a path and the number of samples, which `effort` scales, unless they are given."""
    rows = np.flatnonzero(answers.chances >= min(QUIET, answers.chances.max()))
    lively = cutoff if len(rows) == len(cutoff) else cutoff.only(cutoff.chosen[rows])
    rollout = Rollout(
        lively.prepared,
        num_samples=num_samples or lively.sampling_defaults.num_samples(horizon, len(lively.prepared.labels), effort),
        horizon=horizon,
        now=lively.nows,
        seed=seed,
        max_events=max_events or lively.sampling_defaults.max_events(horizon),
        show_progress=show_progress,
    )
    return Futures.collect(
        rollout, rows, answers.departures.active, answers.departures.leaving, np.random.default_rng(seed)
    )
