"""Which stream of a log or table an episode of the count network is about, and where it is cut."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.holidays import Holidays
from surf_hf.clock.local_time import DAY, WEEK, tick_of, to_local
from surf_hf.clock.rate_fit import RateFit
from surf_hf.features.batches import Arrays
from surf_hf.features.count.example import count_example
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.counts import simulate_counts
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.long_history import long_history

NO_CALENDAR_SHARE = 0.06
STEADY_SHARE = 0.04  # real logs are so seldom steady that the network would not believe one
FREAK_SHARE = 0.1  # of the episodes, whose past gets one day far above the rest, such as an import of old records
CHANGE_SHARE = 0.55  # of the draws, which look for a fresh change of level. Cuts at random seldom follow one
GROUP_SHARE = 0.35  # of the episodes of a log of events, which are about one of its types or ids


def draw_count_episode(log: Timeline, calendar: Calendar, rng: Generator) -> Arrays | None:
    if log.counts is None and rng.random() < STEADY_SHARE:
        stream = long_history(rng)
        times = 1.5e9 + stream.elapsed / np.nanmean(stream.gaps) * log_uniform(rng, 300, 1e5)
        log = Timeline(times=times, codes=stream.types, owners=stream.types).dated(rng.random() < 0.5)
    has_calendar = log.axis.is_datetime and (log.counts is not None or rng.random() >= NO_CALENDAR_SHARE)
    log, calendar = replace(log, times=to_local(log.times, log.axis.timezone)), calendar.on_wall_clock()
    share = rng.uniform(0.25, 0.95) if rng.random() < 0.88 else log_uniform(rng, 0.02, 0.3)
    first, tick = log.times[0] + share * np.ptp(log.times), tick_of(log.times) if has_calendar else 0.0
    first = np.ceil(first / DAY) * DAY if has_calendar else first
    if has_calendar and rng.random() < CHANGE_SHARE:
        # A log with no such change is dropped, since keeping its cut would tell that nothing changes after it.
        if (changed := _after_a_change(log, first, rng)) is None:
            return None
        first = changed
    elif has_calendar and rng.random() < FREAK_SHARE:
        log = _with_a_freak_day(log, first, rng)
    past = log.take(slice(np.searchsorted(log.times, first)))
    if len(past) < 2:
        return None
    clock = CalendarClock.fit(past.times, calendar if has_calendar else None, first, past.counts)
    if (log.counts is None or log.codes.any()) and rng.random() < GROUP_SHARE:
        kept = _events_of_a_group(log, len(past), rng)
        own = past.take(kept[: len(past)])
        if clock is not None and calendar.format.has("drivers"):
            clock = CalendarClock.of(RateFit.of(own.times, calendar, first, own.counts, clock.model).model, calendar)
        # The log's first and last rows stay, as nothing, to tell when it was watched.
        counts = kept * (1.0 if log.counts is None else log.counts)
        log = replace(log, counts=counts).take(np.r_[True, kept[1:-1], True])
    return count_example(log, first, tick, clock, calendar.format, rng, has_calendar=has_calendar)


def simulated_table(calendar: Calendar, rng: Generator) -> tuple[Timeline, Calendar]:
    table, drivers, holidays, closed = simulate_counts(rng)
    drivers = drivers if calendar.format.has("drivers") else ()
    return table, replace(calendar, holidays=Holidays(given=holidays), closed=closed, drivers=drivers)


def vary_table(table: Timeline, calendar: Calendar, rng: Generator, strength: float = 1.0) -> tuple[Timeline, Calendar]:
    """One series of a real table: perhaps a stretch of it, thinned, in longer periods, or with fewer drivers."""

    def chance(share: float) -> bool:
        return rng.random() < share * strength

    series = table.owners[rng.integers(len(table))]
    table = table.take(table.owners == series)
    own = [driver for driver in calendar.drivers if driver.scope in (None, ("id", str(series)))]
    kept = 0.0 if chance(0.45) else rng.uniform(0.3, 1) if chance(0.4) else 1.0
    drivers = tuple(replace(driver, scope=None) for driver in own if rng.random() < kept)
    assert table.counts is not None
    if chance(0.6):
        size = max(int(len(table) * log_uniform(rng, 0.05, 1)), min(len(table), 100))
        first = rng.integers(len(table) - size + 1)
        table = table.take(slice(first, first + size))
    counts = np.asarray(table.counts)
    if chance(0.5):
        # Thinned by a share that drifts, which adds a trend that the table never had.
        drift = rng.normal(0, 0.3) * (table.times - table.times[0]) / (365 * DAY) * chance(0.5)
        counts = rng.binomial(counts.astype(np.int64), log_uniform(rng, 0.003, 1) * np.exp(drift - drift.max())) * 1.0
    step = DAY if chance(0.25) else WEEK if chance(0.05) else 0
    if step and np.ptp(table.times) > 30 * step:
        periods, places = np.unique(table.times // step, return_inverse=True)
        table = replace(table.take(slice(len(periods))), times=periods * step, counts=np.bincount(places, counts))
        return table.take(slice(1, -1)), replace(calendar, drivers=drivers if step == DAY else ())
    return replace(table, counts=counts), replace(calendar, drivers=drivers)


def _after_a_change(log: Timeline, earliest: float, rng: Generator) -> float | None:
    """The first midnight at which the last weeks differ much from those before, judged by the past alone."""
    days, factor = int(rng.choice([7, 7, 14])), log_uniform(rng, 1.4, 2.5)
    moments = np.arange(max(earliest, np.ceil(log.times[0] / DAY + 4 * days) * DAY), log.times[-1], DAY)[:1000]
    totals = np.r_[0, np.cumsum(np.ones(len(log)) if log.counts is None else log.counts)]
    before, lately = np.diff(totals[np.searchsorted(log.times, moments[:, None] - days * DAY * np.array([4, 1, 0]))]).T
    larger, smaller = np.maximum(before / 3, lately), np.minimum(before / 3, lately)
    found = np.flatnonzero((smaller > 0) & (larger > factor * smaller + 3 * np.sqrt(larger)))
    return float(moments[found[0]] + DAY * rng.integers(days)) if len(found) else None


def _with_a_freak_day(log: Timeline, now: float, rng: Generator) -> Timeline:
    day = (now - log_uniform(rng, 2 * DAY, max(now - log.times[0], 3 * DAY))) // DAY
    factors = np.where(log.times // DAY == day, round(log_uniform(rng, 5, 500)), 1.0)
    return replace(log, counts=factors if log.counts is None else factors * log.counts)


def _events_of_a_group(log: Timeline, cut: int, rng: Generator) -> np.ndarray:
    """Of one type or one id that had been seen by the cut, or of a random part of the ids or events."""
    kind = rng.random()
    if kind < 0.55 or (not log.owners.any() and log.codes.any()):
        return log.codes == log.codes[rng.integers(cut)]
    if kind < 0.7:
        return log.owners == log.owners[rng.integers(cut)]
    numbers = log.owners if kind < 0.85 and log.owners[:cut].max() > 3 else np.arange(len(log))
    kept = rng.random(numbers.max() + 1) < np.exp(rng.uniform(-3, 0))
    kept[numbers[rng.integers(cut)]] = True
    return kept[numbers]
