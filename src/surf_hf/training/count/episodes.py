"""Episodes for the count network: a few forecast origins of one series, with what the periods after them held."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import MAX_SPAN, CalendarClock
from surf_hf.clock.holidays import Holidays
from surf_hf.clock.local_time import DAY, HOUR, MINUTE, WEEK, tick_of, to_local
from surf_hf.clock.rate_fit import RateFit
from surf_hf.features.batches import Arrays, stack
from surf_hf.features.count.baselines import Periods, lumpiness
from surf_hf.features.count.inputs import CountInputs
from surf_hf.features.count.past_counts import EventCounts, PastCounts, TableCounts, exposures_of
from surf_hf.modeling.count.network import NUM_PERIODS, NUM_TOTALS
from surf_hf.reading import Events
from surf_hf.sequences.spans import MONTH, Spans, row_periods, running_sums
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.corpora import long_history
from surf_hf.simulation.counts import simulate_counts
from surf_hf.simulation.ingredients import log_uniform

NUM_ORIGINS = 4
# Each length of period, with its share and how many of them a user usually asks for.
PERIODS = {
    MINUTE: (0.01, 60),
    HOUR / 4: (0.02, 32),
    HOUR: (0.3, 24),
    6 * HOUR: (0.02, 16),
    DAY: (0.33, 14),
    WEEK: (0.27, 13),
    MONTH: (0.22, 12),
    3 * MONTH: (0.015, 4),
    12 * MONTH: (0.01, 2),
}
# Of the origins, which ask up to so many times as far. The means of months are summed from far days and weeks.
FURTHER_SHARE, MAX_FURTHER = 0.3, 5.0
STALENESS = 0.05  # the clock is fitted once, so later origins stay within this share of the log from the first
AT_EVENT_SHARES = (0.12, 0.3)  # of the origins, which follow straight on an event: without values, and with
NO_CALENDAR_SHARE = 0.06
STEADY_SHARE = 0.04  # real logs are so seldom steady that the network would not believe one
FREAK_SHARE = 0.22  # of the episodes, whose past gets one day far above the rest, such as an import of old records
CHANGE_SHARE = 0.5  # of the draws, which look for a fresh change of level. Origins at random seldom follow one
GROUP_SHARE = 0.35  # of the episodes of a log of events, which are about one of its types or ids
TABLE_SHARE = 0.25  # of them, which are given as a table
SINGLE_EVENTS_SHARE, MAX_SINGLE_EVENTS = 0.75, 60_000  # of the events that come in rows, which are then split up
EVENTS_SHARE = 0.5  # of the episodes of a table of days or hours, which are given as events


def draw_count_episode(log: Timeline, calendar: Calendar, rng: Generator) -> Arrays | None:
    """Returns an episode of a log or a table, in a form drawn at random. None if the draw leaves nothing to ask."""
    if log.counts is None and rng.random() < STEADY_SHARE:
        stream = long_history(rng)
        times = 1.5e9 + stream.elapsed / np.nanmean(stream.gaps) * log_uniform(rng, 300, 1e5)
        log = Timeline(times=times, codes=stream.types, owners=stream.types).dated(rng.random() < 0.5)
    has_calendar = log.axis.is_datetime and rng.random() >= NO_CALENDAR_SHARE / (1 if log.counts is None else 3)
    log, calendar = replace(log, times=to_local(log.times, log.axis.timezone)), calendar.on_wall_clock()
    share = rng.uniform(0.25, 0.95) if rng.random() < 0.88 else log_uniform(rng, 0.02, 0.3)
    first, tick = log.times[0] + share * np.ptp(log.times), tick_of(log.times) if has_calendar else 0.0
    first = np.ceil(first / DAY) * DAY if has_calendar else first
    is_table = log.counts is not None or (has_calendar and np.ptp(log.times) > 60 * DAY and rng.random() < TABLE_SHARE)
    if has_calendar and (log.counts is None or np.diff(log.times).max() <= DAY):
        # The network is told the form, so each pattern has to be taught in both.
        is_table &= log.counts is None or bool((log.counts % 1).any()) or rng.random() >= EVENTS_SHARE
        if rng.random() < CHANGE_SHARE:
            # A log with no such change is dropped, since keeping its origin would tell that nothing changes after it.
            if (changed := _after_a_change(log, first, rng)) is None:
                return None
            first = changed
        elif rng.random() < FREAK_SHARE:
            log = _with_a_freak_day(log, first, rng)
    if not is_table and log.counts is not None and rng.random() < SINGLE_EVENTS_SHARE:
        log, tick = _as_single_events(log, tick, rng)
    past = log.take(slice(np.searchsorted(log.times, first)))
    if len(past) < 2 or len(past) == len(log):
        return None
    is_group = (log.counts is None or log.codes.any()) and rng.random() < GROUP_SHARE
    kept = _events_of_a_group(log, len(past), rng) if is_group else np.ones(len(log), bool)
    counts, inputs = kept * (1.0 if log.counts is None else log.counts), CountInputs.of(calendar.format.version)
    if is_table:
        if log.axis.is_datetime and np.ptp(log.times) > 60 * DAY and not 0 < tick <= HOUR and log.counts is None:
            log = replace(log, times=log.times // DAY * DAY)
        periods = row_periods(np.unique(log.times), log.times[-1], is_dated=log.axis.is_datetime)
        if periods is None:
            return None
        amounts = np.bincount(np.searchsorted(periods.edges, log.times, "right") - 1, counts)[None]
        truth = replace(periods, amounts=amounts).before(log.times[-1])
        table = _as_recorded(truth, first, rng)
        return table_episode(table, truth, first, calendar if has_calendar else None, inputs, rng)
    clock = None
    if has_calendar and np.ptp(past.times) <= MAX_SPAN:
        clock = CalendarClock.of(RateFit.of(past.times, calendar, first, past.counts).model, calendar)
    if is_group:
        if clock is not None:
            own = past.take(kept[: len(past)])
            clock = CalendarClock.of(RateFit.of(own.times, calendar, first, own.counts, clock.model).model, calendar)
        log = only(log, kept)
    return event_episode(log, first, tick, clock, inputs, rng, has_calendar=has_calendar)


def only(log: Timeline, kept: np.ndarray) -> Timeline:
    """Returns these events. The log's first and last stay, as nothing, to tell when it was watched."""
    return replace(log, counts=kept * (1.0 if log.counts is None else log.counts)).take(np.r_[True, kept[1:-1], True])


def event_episode(
    events: Events,
    first: float,
    tick: float,
    clock: CalendarClock | None,
    inputs: CountInputs,
    rng: Generator,
    *,
    has_calendar: bool,
) -> Arrays | None:
    """`events` are in order on the wall clock, and `clock` was fitted to those before `first`."""
    start, end, parts = events.times[0], events.times[-1] + tick, []
    middles = replace(events, times=events.times + tick / 2, codes=np.zeros(len(events.times), np.int8))
    totals = np.r_[0, np.cumsum(np.ones(len(events.times)) if events.counts is None else events.counts)]
    shortest = tick if clock is None or clock.model.open_share > 0.3 else max(tick, 0.9 * DAY / clock.model.open_share)

    def running(times: np.ndarray) -> np.ndarray:
        return totals[np.searchsorted(middles.times, times)]

    for now in _origins(start, first, end, rng):
        period, usual = _period(now - start, end - now, running(now) / (now - start), shortest, has_calendar, rng)
        period = max(period, tick) if period in PERIODS or not tick else np.ceil(period / tick) * tick
        if events.counts is None and rng.random() < AT_EVENT_SHARES[events.values is not None]:
            now = _after_an_event(events, now, rng) + (tick or 1e-7 * (now - start))
        elif has_calendar:
            step = max(tick, min(period, DAY) if rng.random() < 0.3 else DAY)
            now = np.ceil(now / step) * step
        if (places := _places((end - now) / period, usual, rng)) is not None and running(now) >= 2:
            edges = now + (np.ceil(period * places / tick - 1e-9) * tick if tick else period * places)
            seen = Events(**middles.columns_at(slice(int(np.searchsorted(middles.times, now)))))
            past = EventCounts.of(seen, start, now, clock, has_calendar=has_calendar)
            parts.append(_example(past, edges, running, inputs, rng))
    return stack(parts) if parts else None


def table_episode(
    table: Spans, truth: Spans, first: float, calendar: Calendar | None, inputs: CountInputs, rng: Generator
) -> Arrays | None:
    """`table` is one series as it was recorded, and `truth` the same in rows that may be shorter."""
    known = table.before(first)
    if known.amounts.shape[1] < 2 or not np.nansum(known.amounts) > 0:
        return None
    known, units, first = known.from_launches(), known.units(), known.edges[-1]
    table = replace(table, amounts=np.c_[known.amounts, table.amounts[:, known.amounts.shape[1] :]] / units)
    clock, parts = CalendarClock.of_spans(known.in_units(units), calendar), []
    has_drivers = calendar is not None and bool(calendar.drivers)
    whole = TableCounts.of(
        table, exposures_of(clock, first), has_calendar=calendar is not None, has_drivers=has_drivers
    )
    totals, gaps = running_sums(np.nan_to_num(truth.amounts / units))[0], running_sums(np.isnan(truth.amounts))[0]

    def running(times: np.ndarray) -> np.ndarray:
        return np.interp(times, truth.edges, totals)

    for origin in _origins(whole.start, first, table.edges[-1], rng):
        place = int(np.searchsorted(table.edges, origin).clip(max=len(table.edges) - 1))
        if table.step < DAY and rng.random() < 0.7:  # most are at midnight
            place = int(np.searchsorted(table.edges, np.ceil(origin / DAY) * DAY).clip(max=len(table.edges) - 1))
        now, shortest = table.edges[place], (truth if rng.random() < 0.3 else table).step
        span, room = max(now - whole.start, 4 * table.step), table.edges[-1] - now
        period, usual = _period(span, room, running(now) / span, shortest, calendar is not None, rng, table.step)
        rows = table if period > 0.9 * table.step else truth
        size = period / rows.step if period > 4.1 * rows.step and not rows.months else max(round(period / rows.step), 1)
        coming = rows.edges[np.searchsorted(rows.edges, now) :]
        if (places := _places((len(coming) - 1) / size, usual, rng)) is not None:
            edges = coming[np.round(places * size).astype(np.int64)]
            if not np.ptp(np.interp(edges, truth.edges, gaps)):
                parts.append(_example(whole.until(now), edges, running, inputs, rng))
    return stack(parts) if parts else None


def _origins(start: float, first: float, end: float, rng: Generator) -> np.ndarray:
    return first + np.r_[0, rng.random(NUM_ORIGINS - 1)] * STALENESS * min(first - start, 4 * (end - first))


def _places(available: float, usual: int, rng: Generator) -> np.ndarray | None:
    """Returns where the periods and the totals begin and end, `[2, ...]`, in periods from now."""
    further = rng.uniform(1, MAX_FURTHER) if rng.random() < FURTHER_SHARE else 1
    if (size := int(min(available, usual * further))) < 1:
        return None
    places = ((np.arange(NUM_PERIODS) + rng.random()) / NUM_PERIODS * size).astype(np.int64)
    return np.array([np.r_[places, np.zeros(NUM_TOTALS)], np.r_[places, rng.integers(size, size=NUM_TOTALS)] + 1])


def _example(
    past: PastCounts,
    edges: np.ndarray,
    running: Callable[[np.ndarray], np.ndarray],
    inputs: CountInputs,
    rng: Generator,
) -> Arrays:
    outcomes, (size, busy) = np.diff(running(edges), axis=0)[0].clip(0), np.exp(lumpiness(past)[:2].ravel())
    example = {name: array[:, 0] for name, array in inputs(past, Periods.of(past, *edges)).items()}
    example |= {"count_outcomes": outcomes, "count_dither": rng.random(len(outcomes))}
    example["count_lumps"] = np.array([size * max(1 - busy, 0)])
    return {name: array[None].astype(np.float32, order="C") for name, array in example.items()}


def _period(
    span: float, room: float, rate: float, shortest: float, has_calendar: bool, rng: Generator, row: float = 0.0
) -> tuple[float, int]:
    """Returns a length of period that a user might ask for, and how many. That of a long `row` is the likeliest."""
    lengths, (shares, numbers) = np.array(list(PERIODS)), np.array(list(PERIODS.values())).T
    shares = shares * (lengths > 0.97 * shortest) * (lengths < span / 3) * np.minimum(room / lengths / numbers, 1)
    shares *= np.clip(3 * rate * lengths, 0.03 * (lengths >= HOUR), 1)
    shares *= np.where(np.abs(lengths - row) < 0.03 * row, 4 if row > DAY else 1.5, 1)
    if has_calendar and shares.sum() > 0.01 and rng.random() < 0.95:
        chosen = rng.choice(len(lengths), p=shares / shares.sum())
        return float(lengths[chosen]), int(numbers[chosen])
    return max(span * log_uniform(rng, 1 / 1000, 1 / 3), shortest), 14


def _as_recorded(truth: Spans, now: float, rng: Generator) -> Spans:
    """Returns the series as a user might have it: in longer rows, with unknown ones, or launched only lately."""
    table, step, span = truth, truth.step, now - truth.edges[0]
    choices = {DAY: 0.12, WEEK: 0.14, 4 * WEEK: 0.015, MONTH: 0.14, 3 * MONTH: 0.04, 12 * MONTH: 0.01}
    for length, chance in choices.items():
        is_finer = step <= DAY or (truth.months and length > MONTH) or (step == WEEK and length == 4 * WEEK)
        if is_finer and 1.5 * step < length < span / 6 and step >= MINUTE and rng.random() < chance:
            months, dates = int(length / MONTH + 1e-6), truth.edges.astype("M8[s]")
            if months:
                is_edge = (dates == dates.astype("M8[M]")) & (dates.astype("M8[M]").astype(int) % months == 0)
            else:
                is_edge = (
                    truth.edges - np.ceil(truth.edges[0] / DAY + rng.integers(7) * (step <= DAY)) * DAY
                ) % length == 0
            if is_edge.sum() > 4:
                table = Spans(truth.edges[is_edge], truth.between(truth.edges[is_edge]), months)
            break
    amounts, end = table.amounts.copy(), max(int(np.searchsorted(table.edges, now, "right")) - 1, 1)
    if rng.random() < 0.08:
        amounts[rng.random(amounts.shape) < log_uniform(rng, 0.02, 0.35)] = np.nan
    if rng.random() < 0.08:
        last = end - int(log_uniform(rng, 1, end + 1)) + 1
        amounts[:, max(last - int(log_uniform(rng, 1, end / 4 + 2)), 0) : last] = np.nan
    if rng.random() < 0.03:
        amounts[:, max(end - int(log_uniform(rng, 1, max(15 * DAY / table.step, 2))), 1) : end] = np.nan
    if rng.random() < 0.07:
        amounts[:, : end - int(log_uniform(rng, 2, max(end / 2, 3)))] = 0
    return replace(table, amounts=amounts)


def simulated_table(calendar: Calendar, rng: Generator) -> tuple[Timeline, Calendar]:
    table, drivers, holidays, closed = simulate_counts(rng)
    drivers = drivers if calendar.format.has("drivers") else ()
    return table, replace(calendar, holidays=Holidays(given=holidays), closed=closed, drivers=drivers)


def vary_table(table: Timeline, calendar: Calendar, rng: Generator, strength: float = 1.0) -> tuple[Timeline, Calendar]:
    """Returns one series of a real table, or a total of some: perhaps a stretch, thinned, or with fewer drivers."""

    def chance(share: float) -> bool:
        return rng.random() < share * strength

    row = rng.integers(len(table))
    sides = (table.owners == table.owners[row], table.codes == table.codes[row])
    is_total = table.codes.any() and chance(0.35)
    table = table.take(sides[rng.integers(2)] | chance(0.15) if is_total else sides[0] & sides[1])
    own = [driver for driver in calendar.drivers if driver.scope in (None, ("id", str(table.owners[0])))]
    kept = 0.0 if chance(0.4) else rng.uniform(0.3, 1) if chance(0.3) else 1.0
    drivers = tuple(replace(driver, scope=None) for driver in own if rng.random() < kept)
    times, firsts, places = np.unique(table.times, return_index=True, return_inverse=True)
    counts = np.bincount(places, table.counts).astype(float)
    if chance(0.35) and not (counts % 1).any():
        # Thinned by a share that drifts, which adds a trend that the table never had.
        drift = rng.normal(0, 0.3) * (times - times[0]) / max(365 * DAY, np.ptp(times) / 5) * chance(0.4)
        counts = rng.binomial(counts.astype(np.int64), log_uniform(rng, 0.003, 1) * np.exp(drift - drift.max())) * 1.0
    table = replace(table.take(firsts), counts=counts, codes=np.zeros(len(times), np.int8))
    if chance(0.5):
        size = max(int(len(table) * log_uniform(rng, 0.05, 1)), min(len(table), 100))
        first = rng.integers(len(table) - size + 1)
        table = table.take(slice(first, first + size))
    return table, replace(calendar, drivers=drivers)


def _after_an_event(events: Events, now: float, rng: Generator) -> float:
    """Returns the time of one of the next few, often the largest, since what follows a large one is seldom seen."""
    first = min(int(np.searchsorted(events.times, now)), len(events.times) - 1)
    if events.values is None or rng.random() < 0.3:
        return float(events.times[first])
    # The first that passes a mark set by the past, so that the choice tells nothing of what follows it.
    mark = np.quantile(np.nan_to_num(events.values[: first + 1]), 1 - 10 ** rng.uniform(-2.3, -0.7))
    return float(events.times[first + np.argmax(events.values[first : first + 300] > mark)])


def _after_a_change(log: Timeline, earliest: float, rng: Generator) -> float | None:
    """The first midnight at which the last weeks differ much from those before, judged by the past alone."""
    days, factor = int(rng.choice([7, 7, 14])), log_uniform(rng, 1.4, 2.5)
    times = np.arange(max(earliest, np.ceil(log.times[0] / DAY + 4 * days) * DAY), log.times[-1], DAY)[:1000]
    totals = np.r_[0, np.cumsum(np.ones(len(log)) if log.counts is None else log.counts)]
    before, lately = np.diff(totals[np.searchsorted(log.times, times[:, None] - days * DAY * np.array([4, 1, 0]))]).T
    larger, smaller = np.maximum(before / 3, lately), np.minimum(before / 3, lately)
    found = np.flatnonzero((smaller > 0) & (larger > factor * smaller + 3 * np.sqrt(larger)))
    return float(times[found[0]] + DAY * rng.integers(days)) if len(found) else None


def _with_a_freak_day(log: Timeline, now: float, rng: Generator) -> Timeline:
    """It is often the very last, where it is hardest to tell from a step."""
    day = (now - (DAY if rng.random() < 0.4 else log_uniform(rng, DAY, max(now - log.times[0], 3 * DAY)))) // DAY
    factors = np.where(log.times // DAY == day, round(log_uniform(rng, 4, rng.choice([30, 500]))), 1.0)
    return replace(log, counts=factors if log.counts is None else factors * log.counts)


def _as_single_events(log: Timeline, tick: float, rng: Generator) -> tuple[Timeline, float]:
    """Returns each row's events, thinned if they are many and mostly spread over their tick, and the new tick.

    Only single events have triggers, so the network would otherwise know a row's patterns by their absence.
    """
    assert log.counts is not None
    counts = rng.binomial(log.counts.astype(np.int64), min(MAX_SINGLE_EVENTS / (log.counts.sum() + 1), 1))
    log = replace(log.take(np.repeat(np.arange(len(log)), counts)), counts=None)
    if rng.random() < 0.2:
        return log, tick
    times = log.times + tick * rng.random(len(log))
    return replace(log, times=times).take(np.argsort(times, kind="stable")), 0.0


def _events_of_a_group(log: Timeline, cut: int, rng: Generator) -> np.ndarray:
    """Returns a mask of one type or one id that had been seen by the cut, or of a random part of the ids or events."""
    kind = rng.random()
    if kind < 0.55 or (not log.owners.any() and log.codes.any()):
        return log.codes == log.codes[rng.integers(cut)]
    if kind < 0.7:
        return log.owners == log.owners[rng.integers(cut)]
    numbers = log.owners if kind < 0.85 and log.owners[:cut].max() > 3 else np.arange(len(log))
    kept = rng.random(numbers.max() + 1) < np.exp(rng.uniform(-3, 0))
    kept[numbers[rng.integers(cut)]] = True
    return kept[numbers]
