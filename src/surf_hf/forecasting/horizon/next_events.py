"""The next event and the coming counts of each id, by the next-event network alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surf_hf.forecasting.histories import Histories
from surf_hf.forecasting.next_event.next_event import next_distributions
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.sequences.resolution import Resolution

QUICK_IDS = 500  # above this, the log's waits are solved in float32
ROUNDING = 1e-9
NO_LEVELS = np.zeros(0)
QUIET = 0.002  # an id with less chance of any event is not worth sampling


@dataclass(frozen=True)
class Departures:
    active: np.ndarray  # [sequences] the chance that each has another event
    # The chance that an event is its id's last, from its type and position.
    leaving: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda types, _positions: np.zeros(len(types))


def departures(histories: Histories) -> Departures:
    """There are none as far as the next-event network knows. It is the horizon network that tells who has left."""
    return Departures(np.ones(len(histories)))


def departures_of(histories: Histories, attrition: bool) -> Departures:
    """Returns those of the checkpoint's format, which may have no horizon network."""
    return (histories.model.config.format.choose(departures) if attrition else departures)(histories)


@dataclass(frozen=True)
class NextEvents:
    """Waits and types are those of the next event if there is one."""

    waits: np.ndarray  # [sequences, levels] quantiles, as the clock would record them
    chances: np.ndarray  # [sequences, horizons] of any event within each
    likeliest_types: np.ndarray  # [sequences]
    likeliest_chances: np.ndarray
    type_chances: np.ndarray  # [sequences, the types asked for]
    values: np.ndarray  # [sequences, levels] quantiles, NaN without values
    departures: Departures


def next_events(
    histories: Histories,
    levels: np.ndarray = NO_LEVELS,
    horizons: Sequence[float] = (),
    type_numbers: Sequence[int] | None = None,
    *,
    attrition: bool = False,
) -> NextEvents:
    """Returns exact answers, with no sampling. Only what is asked for is computed."""
    prepared, size = histories.prepared, len(histories)
    answers = NextEvents(
        waits=np.zeros((size, len(levels))),
        chances=np.zeros((size, len(horizons))),
        likeliest_types=np.zeros(size, np.int64),
        likeliest_chances=np.full(size, np.nan),
        type_chances=np.zeros((size, len(type_numbers or ()))),
        values=np.full((size, len(levels)), np.nan),
        departures=departures_of(histories, attrition),
    )
    resolution, has_values = prepared.resolution(), len(levels) > 0 and prepared.has_values
    quick = prepared.spec.format.reads_silences and len(histories.snapshot.rows) > QUICK_IDS
    for rows, distribution in next_distributions(prepared, histories.nows, quick=quick):
        silence, nows, clock = distribution.silence, histories.nows[rows], resolution.take(rows[:, None])
        known = prepared.known_until(nows)
        distribution = distribution.after(silence[:, 0] + (known - nows))
        if len(levels):
            waits = distribution.inverse(np.tile(-np.log1p(-levels), (len(rows), 1)))
            gaps = clock.record(silence + waits)
            answers.waits[rows] = np.maximum(np.where(gaps < silence, gaps + clock.tick, gaps) - silence, 0)
            if prepared.has_whole_days:
                answers.waits[rows] = prepared.whole_days_from(nows, known[:, None] + waits)
        for column, horizon in enumerate(horizons):
            reach = _recorded_reach(prepared, distribution.silence[:, 0], resolution.take(rows), nows, horizon)
            chances = -np.expm1(-distribution.cumulative(reach[:, None])[:, 0])
            answers.chances[rows, column] = chances * answers.departures.active[rows]
        if type_numbers is not None or has_values:
            chances = distribution.type_probabilities()
            answers.likeliest_types[rows], answers.likeliest_chances[rows] = chances.argmax(1), chances.max(1)
            answers.type_chances[rows] = chances[:, list(type_numbers or ())]
            if has_values:
                answers.values[rows] = distribution.value_quantiles(chances, levels)
    return answers


def _recorded_reach(
    prepared: PreparedInputs, silence: np.ndarray, clock: Resolution, nows: np.ndarray, horizon: float
) -> np.ndarray:
    """Returns the longest wait whose event is recorded within the horizon. The silence runs to `known_until`."""
    if prepared.has_whole_days:
        return prepared.reach(nows, horizon)
    tick = clock.tick
    last_tick = np.floor((silence + horizon) / np.where(tick > 0, tick, np.inf) + ROUNDING) * tick
    reach = np.where(tick > 0, last_tick + tick / 2, np.maximum(silence + horizon, clock.tie_width)) - silence
    return np.where((tick > 0) & (last_tick < silence - ROUNDING * tick), 0, reach)


@dataclass(frozen=True)
class Futures:
    """Every sampled event, in no order. All paths go on from now, even those whose sequence had already left."""

    is_active: np.ndarray  # [sequences, samples] whether it had not
    paths: np.ndarray  # places in the flattened `is_active`
    waits: np.ndarray
    types: np.ndarray

    @classmethod
    def collect(
        cls,
        rollout: Rollout,
        rows: np.ndarray,
        active: np.ndarray,
        leaving: Callable[[np.ndarray, np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> Futures:
        """The rollout's sequences are these `rows` of all, each of which has a chance of being `active`."""
        is_active = rng.random((len(active), rollout.num_samples)) < active[:, None]
        has_left, events = np.zeros(is_active.size, bool), [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
        for step in rollout:
            paths = rows[step.sequences] * rollout.num_samples + step.samples
            kept = ~has_left[paths]
            events.append((paths[kept], step.waits[kept], step.types[kept]))
            positions = rollout.prepared.streams.lengths[step.sequences] + step.number
            has_left[paths] |= rng.random(len(paths)) < leaving(step.types, positions)
        return cls(is_active, *map(np.concatenate, zip(*events, strict=True)))

    @property
    def num_samples(self) -> int:
        return self.is_active.shape[1]

    def counts(self, type_number: int | None = None) -> np.ndarray:
        """[sequences, samples] supposing that each sequence is still active."""
        paths = self.paths if type_number is None else self.paths[self.types == type_number]
        return np.bincount(paths, minlength=self.is_active.size).reshape(self.is_active.shape)

    def running_totals(self, waits: np.ndarray) -> np.ndarray:
        """[samples, waits] the events of all sequences together, within each of some sorted waits."""
        totals = np.zeros((self.num_samples, len(waits) + 1), np.int64)
        places = (self.paths % self.num_samples, np.searchsorted(waits, self.waits))
        np.add.at(totals, places, self.is_active.ravel()[self.paths])
        return totals.cumsum(1)[:, :-1]


@dataclass(frozen=True)
class Counts:
    """A distribution of counts for each sequence, as [sequences, outcomes] values and their probabilities."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, futures: Futures, chances: np.ndarray) -> Counts:
        """The exact `chances` say whether anything happens, and the samples only how much.

        That keeps a quiet id's answer steady with few samples. Two outcomes follow the samples: no event, and one
        event, which stands in where no sample had any.
        """
        totals = futures.counts()
        active = (totals > 0).sum(1)
        weights = np.c_[(totals > 0) * (chances / np.maximum(active, 1))[:, None], 1 - chances, chances * (active == 0)]
        return cls(np.c_[totals, np.zeros_like(active), np.ones_like(active)], weights)

    def of_type(self, counts: np.ndarray, next_chances: np.ndarray) -> Counts:
        """One type's share: its `counts` in the same samples, and its chance of being the event that stands in."""
        weights = self.weights.copy()
        weights[:, -2] += weights[:, -1] * (1 - next_chances)
        weights[:, -1] *= next_chances
        return Counts(np.c_[counts, self.values[:, -2:]], weights)

    def mean(self) -> np.ndarray:
        return (self.values * self.weights).sum(1)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[sequences, levels]"""
        order = self.values.argsort(1)
        totals = np.take_along_axis(self.weights, order, 1).cumsum(1)
        places = np.stack([(totals < level * (1 - ROUNDING)).sum(1) for level in levels], axis=1)
        return np.take_along_axis(self.values, np.take_along_axis(order, places, 1), 1)


def sample_futures(
    histories: Histories,
    answers: NextEvents,
    horizon: float,
    *,
    num_samples: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    show_progress: bool = False,
) -> Futures:
    """The pace sets the cap on a path and the number of samples, unless they are given."""
    rows = np.flatnonzero(answers.chances[:, 0] >= min(QUIET, answers.chances.max()))
    lively = histories if len(rows) == len(histories) else histories.take(rows)
    rollout = Rollout(
        lively.prepared,
        num_samples=num_samples or lively.sampling_defaults.num_samples(horizon, len(lively.prepared.labels), 1.0),
        horizon=horizon,
        now=lively.nows,
        seed=seed,
        max_events=max_events or lively.sampling_defaults.max_events(horizon),
        show_progress=show_progress,
    )
    return Futures.collect(
        rollout, rows, answers.departures.active, answers.departures.leaving, np.random.default_rng(seed)
    )
