"""One training example for the horizon network: a log cut at a forecast origin, with what its ids did next."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, tick_of, to_local
from surf_hf.features.batches import Arrays
from surf_hf.features.horizon.id_features import Outcomes
from surf_hf.features.horizon.layout import LENGTHS, NUM_SEGMENTS, STARTS
from surf_hf.features.horizon.population import Population
from surf_hf.features.horizon.scaled import IdSums, ScaledHistories, Units
from surf_hf.features.horizon.survival import ReturnCurves, WaitCurves, fit_steps, next_waits, steps_of, strata_of
from surf_hf.features.horizon.timers import IdTimers
from surf_hf.sequences.streams import offsets_of
from surf_hf.sequences.timeline import Timeline

NUM_QUESTIONS = 96
NUM_EXAMPLES = (256, 768)  # the least and the most; a log of more ids has more
OWN_NOW_SHARE = 0.04  # of the examples, in which each id is cut at an event of its own
NEW_SPANS, NEW_FAVOUR = 0.02, 6.0  # ids this young are few, but users ask about them most


def horizon_example(log: Timeline, now: float, calendar: Calendar, rng: Generator) -> Arrays | None:
    """Returns the inputs and labels, or None if the cut leaves too little on either side."""
    if log.axis.is_datetime and tick_of(to_local(log.times[:500], log.axis.timezone)) == DAY:
        now = log.times[0] + (np.floor((now - log.times[0]) / DAY + 0.1) + 0.5) * DAY
    log = log.renumbered()
    cut = int(np.searchsorted(log.times, now, side="right"))
    if cut < 3 or now >= log.times[-1]:
        return None
    clock = CalendarClock.fit(log.times[:cut], calendar if log.axis.is_datetime else None, now)
    end, num_ids = log.times[-1], int(log.owners[:cut].max()) + 1
    whole = log.take(log.owners < num_ids).by_id()
    is_past = whole.times <= now
    counts, nows = np.bincount(whole.owners[is_past], minlength=num_ids), np.full(num_ids, now)
    if rng.random() < OWN_NOW_SHARE:
        nows = whole.times[whole.offsets[:-1] + counts - 1]
    num_types = int(log.codes[:cut].max()) + 1
    past = replace(whole, **whole.columns_at(is_past), offsets=offsets_of(counts), labels=whole.labels[:num_types])
    if (units := Units.fit(past, nows, clock)) is None:
        return None

    everyone = np.arange(num_ids)
    scaled = ScaledHistories(past, nows, clock, units, everyone)
    population = Population.fit(scaled, int(np.clip(16 * num_ids, *NUM_EXAMPLES)))
    later_values = np.nan_to_num(whole.values) / units.value if units.has_values and whole.values is not None else None
    times = scaled.to_spans(whole.owners, whole.times)
    followed = IdSums(replace(whole, times=times, values=later_values))
    ends = np.maximum(scaled.to_spans(everyone, np.full(num_ids, end)), times[whole.offsets[1:] - 1])
    # Hindsight's curves judge only whether an id had finished when the log ended. Their bins reach one span.
    reach = float(ends.max()) + 1
    hindsight = ReturnCurves.fit(IdSums(replace(whole, times=times / reach)), ends / reach)
    sizes = counts + np.diff(scaled.value_sums[scaled.log.offsets, 1])
    sizes *= np.where(scaled.log.first_times > -NEW_SPANS, NEW_FAVOUR, 1)
    ids, weights = _choose_ids(sizes, whole.lengths > counts, rng)
    lasts = whole.offsets[ids + 1] - 1
    finished = np.exp(-hindsight.hazard_left(strata_of(whole, lasts), (ends[ids] - times[lasts]) / reach))
    steps = steps_of(whole, fit_steps(whole))
    waits, ended = next_waits(followed.log, (ends - followed.log.last_times) / reach, reach)
    finished *= WaitCurves.fit(steps, waits, ended, np.ones(len(steps)), steps.max() + 1).levelled()[steps[lasts]]
    outcomes = Outcomes.of(followed, finished, ends, ids, np.zeros(len(ids)))

    places = outcomes.places[:, :-1] + (rng.random(outcomes.counts.shape) * outcomes.counts).astype(np.int64)
    types = whole.codes.take(places, mode="clip")
    baselines = np.take_along_axis(population.type_baselines(past, ids), np.minimum(types, num_types - 1)[:, None], 2)
    labels = {
        "id_weights": weights,
        "id_watched": outcomes.watched,
        "id_counts": outcomes.counts,
        "id_dither": rng.random(outcomes.counts.shape) - 0.5,
        "id_value_sums": outcomes.values,
        "id_has_values": np.full(len(ids), later_values is not None),
        "id_remaining": outcomes.remaining,
        "id_finished": outcomes.finished,
        "id_type_chances": baselines.transpose(0, 2, 1) * (types < num_types)[..., None],
    }
    timers = population.timers.of(scaled, ids)
    labels |= _probe_labels(timers, followed, outcomes, rng)
    examples = population.examples
    set_sizes = {"id_set_sizes": np.array([[len(ids), len(examples["example_keys"])]])}
    return population.inputs(timers) | examples | set_sizes | {name: a.astype(np.float32) for name, a in labels.items()}


def _probe_labels(timers: IdTimers, followed: IdSums, outcomes: Outcomes, rng: Generator) -> Arrays:
    """Returns how many of each segment's events had come by a time that is drawn within it."""
    ids, even = timers.ids, rng.random(outcomes.counts.shape)
    probes, segments = STARTS + even * LENGTHS, np.broadcast_to(np.arange(NUM_SEGMENTS), even.shape)
    return {
        "id_probe_even": even,
        "id_probe_shares": timers.shares(segments, timers.histories.to_waits(ids, probes), even),
        "id_probe_counts": followed.after(ids[:, None], probes) - outcomes.places[:, :-1],
    }


def _choose_ids(sizes: np.ndarray, returned: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Busy and valuable ids are favoured. So are those that came back, if few did, and their weights undo that."""
    if len(sizes) <= NUM_QUESTIONS:
        return np.arange(len(sizes)), np.ones(len(sizes))
    favour = np.where(returned, np.clip(0.7 / (returned.mean() + 1e-9), 1, 50), 1.0)
    chances = favour * np.sqrt(sizes)
    ids = np.searchsorted(chances.cumsum(), (np.arange(NUM_QUESTIONS) + rng.random()) / NUM_QUESTIONS * chances.sum())
    return ids, 1 / favour[ids] / np.mean(1 / favour[ids])
