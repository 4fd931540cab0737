"""One training example for the count network: periods after a few moments of a log, with what they held."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, HOUR, tick_of, to_local
from surf_hf.clock.options import Calendar
from surf_hf.features.batches import Arrays, stack
from surf_hf.features.count.inputs import CountInputs
from surf_hf.sequences.timeline import Timeline

NUM_MOMENTS, NUM_PERIODS, NUM_TOTALS = 6, 20, 4
PERIODS = {HOUR / 4: 0.03, HOUR: 0.3, 6 * HOUR: 0.04, DAY: 0.48, 7 * DAY: 0.1, 30 * DAY: 0.05}  # with their shares


def count_example(log: Timeline, share: float, has_calendar: bool, rng: Generator) -> Arrays | None:
    """The first moment is `share` of the way through. None if no period fits."""
    times = np.sort(to_local(log.times, log.axis.timezone)) if log.axis.timezone else log.times
    tick = tick_of(times) if has_calendar else 0.0
    start, end = times[0], times[-1]
    first, clock, parts = start + share * (end - start), None, []
    if has_calendar:
        first = np.ceil(first / DAY) * DAY
        clock = CalendarClock.fit(times[: np.searchsorted(times, first)], Calendar(), first)
    for number in range(NUM_MOMENTS):
        # The calendar is fitted once, so the later moments stay near the first.
        now = first + (number > 0) * rng.random() * 0.15 * min(first - start, end - first)
        period = _period(now - start, len(times) / (end - start), tick, has_calendar, rng)
        if has_calendar:
            step = max(tick, min(period, DAY) if rng.random() < 0.3 else DAY)
            now = np.ceil(now / step) * step
        available = int(min((end - now) / period, np.exp(rng.uniform(np.log(14), np.log(200))) if number % 2 else 24))
        cut = int(np.searchsorted(times, now))
        if available < 1 or cut < 2:
            continue
        chosen = _events_of_a_group(log, cut, rng) if number >= 3 else np.ones(len(times), bool)
        places = rng.integers(available, size=NUM_PERIODS)
        begins = now + period * np.r_[places, np.zeros(NUM_TOTALS)]
        ends = now + period * np.r_[places + 1, rng.integers(available, size=NUM_TOTALS) + 1]
        known = times[cut - 1] + tick if rng.random() < 0.15 and times[cut - 1] > start else now
        mine = times[chosen] + tick / 2
        past = mine[: chosen[:cut].sum()]
        inputs = CountInputs(past, np.zeros(len(past)), start, min(known, now), clock, has_calendar=has_calendar)
        counts = np.searchsorted(mine, ends) - np.searchsorted(mine, begins)
        labels = {"count_outcomes": counts, "count_dither": rng.random(len(counts))}
        example = inputs.of(np.zeros(len(begins)), begins, ends) | {n: a.astype(np.float32) for n, a in labels.items()}
        parts.append({name: array[None] for name, array in example.items()})
    return stack(parts) if parts else None


def _period(span: float, rate: float, tick: float, has_calendar: bool, rng: Generator) -> float:
    lengths, shares = np.array(list(PERIODS)), np.array(list(PERIODS.values()))
    shares = shares * (lengths >= tick) * (lengths < span / 3) * np.minimum(3 * rate * lengths, 1)
    if has_calendar and shares.sum() > 0.01:
        return float(rng.choice(lengths, p=shares / shares.sum()))
    length = span * np.exp(rng.uniform(np.log(1 / 500), np.log(1 / 3)))
    return float(np.ceil(length / tick) * tick if tick else length)


def _events_of_a_group(log: Timeline, cut: int, rng: Generator) -> np.ndarray:
    """Of one type or one id that had been seen by the cut, or of a random part of the ids or events."""
    kind = rng.random()
    if kind < 0.3:
        return log.codes == log.codes[rng.integers(cut)]
    if kind < 0.55:
        return log.owners == log.owners[rng.integers(cut)]
    numbers = log.owners if kind < 0.75 and log.owners[:cut].max() > 3 else np.arange(len(log))
    kept = rng.random(numbers.max() + 1) < np.exp(rng.uniform(-3, 0))
    kept[numbers[rng.integers(cut)]] = True
    return kept[numbers]
