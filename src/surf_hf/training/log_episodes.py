"""Next-event examples from a whole log cut at a random moment: its past is the context, and its future is scored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.features.calendar.clock import CalendarClock
from surf_hf.features.calendar.options import CalendarOptions
from surf_hf.features.context_statistics import ContextStatistics
from surf_hf.features.packing import Arrays
from surf_hf.features.training_example import training_example
from surf_hf.features.windows import InputSpec, Pieces
from surf_hf.sequences.labelled import are_ongoing
from surf_hf.sequences.streams import Streams
from surf_hf.sequences.whole_log import WholeLog
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.training.episodes import MAX_PAST, EpisodeSettings
from surf_hf.training.log_augmentation import spread_over_tick

LEAD_IN = 6  # events before the cut that are encoded, but not scored
MAX_TYPES = 20  # in most episodes; the rarer ones are merged, since each costs time
SILENCE_SHARE = 0.35  # of the episodes from a log of several ids


def draw_log_episode(
    log: WholeLog, settings: EpisodeSettings, spec: InputSpec, rng: Generator, *, teaches_endings: bool = True
) -> Arrays | None:
    """None if nothing can be scored after the cut."""
    if rng.random() < 0.45:
        log = spread_over_tick(log, rng)
    if log.types.max() >= MAX_TYPES and rng.random() < 0.8:
        ranks = np.argsort(np.argsort(-np.bincount(log.types), kind="stable"))
        log = replace(log, types=np.minimum(ranks, MAX_TYPES - 1)[log.types])
    with_silences = teaches_endings and log.ids.max() >= 2 and rng.random() < SILENCE_SHARE
    # Waits that outlast the log are never seen, so a cut that teaches about silences leaves it room.
    cut = int(len(log) * rng.uniform(0.08, 0.55 if with_silences else 0.9))
    now = rng.uniform(*log.times[cut : cut + 2])
    cut = int(np.searchsorted(log.times, now, side="right"))
    everything = replace(log, is_dated=True).to_streams()
    before = np.bincount(log.ids[:cut], minlength=len(everything))
    chosen = _choose_targets(log, everything, before, cut, settings, rng, with_silences=with_silences)
    if chosen is None:
        return None
    targets, pieces = chosen

    size = int(log_uniform(rng, min(30 if rng.random() < 0.2 else 1500, settings.max_context), settings.max_context))
    if with_silences:
        context = _silent_context(everything, before, now, size, rng)
    elif log.ids.max() == 0 or rng.random() >= settings.no_context_share / 2:
        context = log.take(slice(max(cut - size, 0), cut)).to_streams()
        firsts, lasts = context.offsets[:-1], context.offsets[1:] - 1
        context = replace(context, ongoing=log.is_dated and are_ongoing(context.times[firsts], context.times[lasts]))
    else:
        context = Streams.empty()
    shown = Streams.empty() if log.ids.max() == 0 and rng.random() < 0.6 else context
    statistics = ContextStatistics.of(context, int(log.types.max()) + 1)
    if log.is_dated and rng.random() < 0.93:
        own = targets.times[: pieces.first_target[0] + 1]
        known = log.times[max(cut - 4 * size, 0) : cut] if len(context) else own
        if clock := CalendarClock.fit(known, CalendarOptions(log.timezone), now):
            statistics = statistics.with_calendar(clock, context)
    return training_example(targets, pieces, statistics, shown, spec, settings.row_length, rng, now)


def _choose_targets(
    log: WholeLog,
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
        soon = log.ids[cut : cut + int(log_uniform(rng, 300, 10_000))]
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
