"""Next-event examples from a whole log cut at a random moment: its past is the context, and its future is scored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.batches import Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.training_example import training_example
from surf_hf.features.next_event.windows import InputSpec, Pieces
from surf_hf.sequences.streams import Streams, are_ongoing
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.training.log_augmentation import spread_over_tick
from surf_hf.training.next_event.episodes import MAX_PAST, EpisodeSettings

LEAD_IN = 6  # events before the cut that are encoded, but not scored
MAX_TYPES = 20  # in most episodes; the rarer ones are merged, since each costs time
SILENCE_SHARE = 0.35  # of the episodes from a log of several ids


def draw_log_episode(
    log: Timeline, settings: EpisodeSettings, spec: InputSpec, rng: Generator, *, teaches_endings: bool = True
) -> Arrays | None:
    """None if nothing can be scored after the cut."""
    if rng.random() < 0.45:
        log = spread_over_tick(log, rng)
    if log.codes.max() >= MAX_TYPES and rng.random() < 0.8:
        ranks = np.argsort(np.argsort(-np.bincount(log.codes), kind="stable"))
        log = replace(log, codes=np.minimum(ranks, MAX_TYPES - 1)[log.codes])
    with_silences = teaches_endings and log.owners.max() >= 2 and rng.random() < SILENCE_SHARE
    # Waits that outlast the log are never seen, so a cut that teaches about silences leaves it room.
    cut = int(len(log) * rng.uniform(0.08, 0.55 if with_silences else 0.9))
    now = rng.uniform(*log.times[cut : cut + 2])
    cut = int(np.searchsorted(log.times, now, side="right"))
    everything = log.dated(True).to_streams()
    before = np.bincount(log.owners[:cut], minlength=len(everything))
    chosen = _choose_targets(log, everything, before, cut, settings, rng, with_silences=with_silences)
    if chosen is None:
        return None
    targets, pieces = chosen

    size = int(log_uniform(rng, min(30 if rng.random() < 0.2 else 1500, settings.max_context), settings.max_context))
    if with_silences:
        context = _silent_context(everything, before, now, size, rng)
    elif log.owners.max() == 0 or rng.random() >= settings.no_context_share / 2:
        context = log.take(slice(max(cut - size, 0), cut)).to_streams()
        firsts, lasts = context.offsets[:-1], context.offsets[1:] - 1
        context = replace(
            context, ongoing=log.axis.is_datetime and are_ongoing(context.times[firsts], context.times[lasts])
        )
    else:
        context = Streams.empty()
    shown = Streams.empty() if log.owners.max() == 0 and rng.random() < 0.6 else context
    statistics = ContextStatistics.of(context, int(log.codes.max()) + 1)
    if log.axis.is_datetime and rng.random() < 0.93:
        own = targets.times[: pieces.first_target[0] + 1]
        known = log.times[max(cut - 4 * size, 0) : cut] if len(context) else own
        if clock := CalendarClock.fit(known, Calendar(log.axis.timezone, format=spec.format), now):
            statistics = statistics.with_calendar(clock, context)
    return training_example(targets, pieces, statistics, shown, spec, settings.row_length, rng, now)


def _choose_targets(
    log: Timeline,
    everything: Streams,
    before: np.ndarray,
    cut: int,
    settings: EpisodeSettings,
    rng: Generator,
    *,
    with_silences: bool,
) -> tuple[Streams, Pieces] | None:
    """Ids whose next gaps are scored, from the one that spans the cut, in pieces that fill the rows."""
    firsts = np.maximum(before - 1, 0)
    available = everything.lengths - 1 - firsts
    if with_silences:
        candidates = np.flatnonzero((available > 0) & (before > 0))
    else:
        soon = log.owners[cut : cut + int(log_uniform(rng, 300, 10_000))]
        candidates = np.unique(soon[available[soon] > 0])
    if not len(candidates):
        return None
    budget = settings.rows * settings.row_length
    longest = max(int(log_uniform(rng, 1, 8) if with_silences else log_uniform(rng, 8, 64)), budget // len(candidates))
    spans, used = [], 0
    for row in rng.permutation(candidates)[:budget].tolist():
        first, left = firsts[row], min(available[row], longest)
        while left and used < budget:
            room = settings.row_length - used % settings.row_length
            lead = min(first, LEAD_IN, room - 1)
            length = min(left, room - lead)
            spans.append((row, first - lead, first, first + length))
            first, left, used = first + length, left - length, used + lead + length
    rows, begin, first_target, end = np.array(spans).T
    skipped = np.maximum(begin - MAX_PAST, 0)
    targets = everything.cut(everything.offsets[rows] + skipped, everything.offsets[rows] + end + 1)
    shift = targets.offsets[:-1] - skipped
    return targets, Pieces(begin + shift, first_target + shift, end + shift)


def _silent_context(everything: Streams, before: np.ndarray, now: float, size: int, rng: Generator) -> Streams:
    """Some ids' histories, each with its silence up to `now`, in the order of their last events."""
    rows = rng.permutation(np.flatnonzero(before))
    rows = rows[: np.searchsorted(np.cumsum(before[rows]), size) + 1]
    ends = everything.offsets[rows] + before[rows]
    order = np.argsort(everything.times[ends - 1])
    begins, ends = everything.offsets[rows][order], ends[order]
    lasts = everything.times[ends - 1]
    context = everything.cut(np.maximum(begins, ends - size), ends)
    return replace(context, tails=now - lasts, ongoing=are_ongoing(everything.times[begins], lasts))
