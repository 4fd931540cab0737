"""One training example for the count network: periods after a few moments of a log, with what they held."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, HOUR, MINUTE, WEEK
from surf_hf.features.batches import Arrays, stack
from surf_hf.features.count.inputs import count_inputs
from surf_hf.features.count.past_counts import PastCounts
from surf_hf.reading import Events

NUM_MOMENTS, NUM_PERIODS, NUM_TOTALS = 6, 14, 4
MONTH = 30.5 * DAY
# Each length of period, with its share and how many of them a user usually asks for.
PERIODS = {
    MINUTE: (0.01, 60),
    HOUR / 4: (0.02, 32),
    HOUR: (0.27, 24),
    6 * HOUR: (0.02, 16),
    DAY: (0.3, 14),
    WEEK: (0.24, 13),
    MONTH: (0.3, 12),
}
FURTHER_SHARE, MAX_FURTHER = 0.3, 5.0  # of the moments, which ask up to so many times as far
STALENESS = 0.06  # the clock is fitted once, so later moments stay within this share of the log from the first
AT_EVENT_SHARES = (0.12, 0.3)  # of the moments, which follow straight on an event: without values, and with


def count_example(
    events: Events,
    first: float,
    tick: float,
    clock: CalendarClock | None,
    checkpoint: Format,
    rng: Generator,
    *,
    has_calendar: bool,
) -> Arrays | None:
    """Of events in order on the wall clock, with a `clock` that was fitted before `first`. None if no period fits."""
    start, end, parts = events.times[0], events.times[-1] + tick, []
    middles = replace(events, times=events.times + tick / 2, codes=np.zeros(len(events.times), np.int8))
    totals = np.r_[0, np.cumsum(np.ones(len(events.times)) if events.counts is None else events.counts)]
    shortest = tick if clock is None or clock.model.open_share > 0.3 else max(tick, 0.9 * DAY / clock.model.open_share)
    for number in range(NUM_MOMENTS):
        now = first + (number > 0) * rng.random() * STALENESS * min(first - start, 4 * (end - first))
        rate = totals[np.searchsorted(middles.times, now)] / (now - start)
        period, usual = _period(now - start, end - now, rate, shortest, tick, has_calendar, rng)
        if events.counts is None and rng.random() < AT_EVENT_SHARES[events.values is not None]:
            now = _after_an_event(events, now, rng) + (tick or 1e-7 * (now - start))
        elif has_calendar:
            step = max(tick, min(period, DAY) if rng.random() < 0.3 else DAY)
            now = np.ceil(now / step) * step
        wanted = usual * MAX_FURTHER ** (rng.random() * (rng.random() < FURTHER_SHARE))
        available, cut = int(min((end - now) / period, wanted)), int(np.searchsorted(middles.times, now))
        if available < 1 or totals[cut] < 2:
            continue
        places = ((np.arange(NUM_PERIODS) + rng.random()) / NUM_PERIODS * available).astype(np.int64)
        edges = period * np.array(
            [np.r_[places, np.zeros(NUM_TOTALS)], np.r_[places, rng.integers(available, size=NUM_TOTALS)] + 1]
        )
        begins, ends = now + (np.ceil(edges / tick - 1e-9) * tick if tick else edges)
        past = PastCounts(Events(**middles.columns_at(slice(cut))), start, now, clock, has_calendar=has_calendar)
        counts = totals[np.searchsorted(middles.times, ends)] - totals[np.searchsorted(middles.times, begins)]
        labels = {"count_outcomes": counts, "count_dither": rng.random(len(counts))}
        example = checkpoint.choose(count_inputs)(past, np.zeros(len(begins), np.int64), begins, ends)
        parts.append({name: array[None].astype(np.float32) for name, array in (example | labels).items()})
    return stack(parts) if parts else None


def _after_an_event(events: Events, now: float, rng: Generator) -> float:
    """One of the next few, often the largest, since what follows a large one is otherwise seldom seen."""
    first = min(int(np.searchsorted(events.times, now)), len(events.times) - 1)
    if events.values is None or rng.random() < 0.3:
        return float(events.times[first])
    # The first that passes a mark set by the past, so that the choice tells nothing of what follows it.
    mark = np.quantile(np.nan_to_num(events.values[: first + 1]), 1 - 10 ** rng.uniform(-2.3, -0.7))
    return float(events.times[first + np.argmax(events.values[first : first + 300] > mark)])


def _period(
    span: float, room: float, rate: float, shortest: float, tick: float, has_calendar: bool, rng: Generator
) -> tuple[float, int]:
    lengths, (shares, numbers) = np.array(list(PERIODS)), np.array(list(PERIODS.values())).T
    shares = shares * (lengths >= shortest) * (lengths < span / 3) * np.minimum(room / lengths / numbers, 1)
    shares *= np.clip(3 * rate * lengths, 0.03 * (lengths >= HOUR), 1)
    if has_calendar and shares.sum() > 0.01 and rng.random() < 0.93:
        chosen = rng.choice(len(lengths), p=shares / shares.sum())
        return float(lengths[chosen]), int(numbers[chosen])
    length = max(span * np.exp(rng.uniform(np.log(1 / 1000), np.log(1 / 3))), shortest)
    return float(np.ceil(length / tick) * tick if tick else length), 14
