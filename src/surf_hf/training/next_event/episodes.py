"""Pretraining examples for the next event, from a corpus of sequences or from a whole log cut at a random time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import tick_of
from surf_hf.features.batches import Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.normalised_history import InputSpec
from surf_hf.features.next_event.windows import Pieces, training_example
from surf_hf.sequences.streams import Streams, are_ongoing
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.corpora import long_history
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.training.augmentation import coarsen, open_windows, shift, stray, vary

MAX_PAST = 1024  # events kept before a piece of a long sequence


@dataclass(frozen=True)
class EpisodeSettings:
    """How an episode is drawn. Shares are chances per episode."""

    rows: int = 2
    row_length: int = 128
    no_context_share: float = 0.2
    max_context: int = 12_000
    short_history_share: float = 0.15
    augmentation: float = 1.0
    distortion: float = 0.0
    rounding_share: float = 0.12
    window_share: float = 0.03
    shifted_context_share: float = 0.0
    stray_share: float = 0.0
    long_history_share: float = 0.0  # of the simulated episodes
    gap_loss_context: int = 0  # with fewer events of context, the gap loss would make forecasts too early


def draw_episode(
    source: Callable[[int], Streams], settings: EpisodeSettings, spec: InputSpec, rng: Generator, num_types: int = 0
) -> Arrays:
    """`source` gives a corpus, ideally of at least so many events. `num_types` fixes the set of types."""
    budget = settings.rows * settings.row_length
    context_size = 0
    if rng.random() >= settings.no_context_share:
        smallest = 2 if rng.random() < 0.3 else min(500, settings.max_context)
        context_size = int(log_uniform(rng, smallest, settings.max_context))
    short = rng.random() < settings.short_history_share
    longest_piece = int(log_uniform(rng, 3, 40)) if short else settings.row_length

    streams, num_targets = _choose_sequences(
        source(2 * budget + context_size), budget, longest_piece, context_size, rng
    )
    if settings.augmentation:
        streams = vary(streams, rng, settings.augmentation, settings.distortion)
    if rng.random() < settings.rounding_share:
        streams = coarsen(streams, rng)
    if rng.random() < settings.window_share:
        streams = open_windows(streams, rng)
    targets, context = streams.take(np.arange(num_targets)), streams.take(np.arange(num_targets, len(streams)))
    if settings.shifted_context_share and rng.random() < settings.shifted_context_share:
        context = shift(context, rng)
    if settings.stray_share and rng.random() < settings.stray_share:
        targets = stray(targets, rng)
    if short and rng.random() < 0.5:
        begins = targets.offsets[:-1] + rng.integers(np.maximum(targets.lengths - longest_piece, 1))
        targets = targets.cut(begins, targets.offsets[1:])

    pieces = _choose_pieces(targets, settings, longest_piece, rng, from_start=short)
    firsts = targets.offsets[targets.owners[pieces.begin]]
    summarised = context
    if (far := pieces.begin - firsts > spec.lookback).any() and rng.random() < 0.6:
        # As in use, where the older part of a long history joins the context.
        summarised = Streams.concatenate([context, targets.cut(firsts[far], pieces.begin[far])])
    statistics = ContextStatistics.of(summarised, num_types or max(int(streams.types.max()) + 1, 1))
    episode = training_example(targets, pieces, statistics, context, spec, settings.row_length, rng)
    episode["has_gap_loss"] &= len(context.gaps) >= settings.gap_loss_context
    return episode


def draw_long_history_episode(settings: EpisodeSettings, spec: InputSpec, rng: Generator) -> Arrays:
    """The end of one long history, alone. Its beginning may be in the statistics, as it is in use."""
    history = long_history(rng)
    length = min(settings.row_length, history.num_tokens // 2)
    begins = np.array([history.num_tokens - 1 - length])
    past = int(begins[0] * rng.uniform(0.6, 1)) if begins[0] > spec.window / 2 else 0
    summarised = history.cut(np.array([0]), np.array([past])) if past else Streams.empty()
    pieces, statistics = Pieces(begins, begins, begins + length), ContextStatistics.of(summarised, 1)
    return training_example(history, pieces, statistics, Streams.empty(), spec, settings.row_length, rng)


def _choose_sequences(
    corpus: Streams, budget: int, longest_piece: int, context_size: int, rng: Generator
) -> tuple[Streams, int]:
    """Sequences to predict, and how many they are, followed by others as context."""
    order = rng.choice(len(corpus), min(len(corpus), budget + context_size), replace=False)
    usable = np.minimum(corpus.lengths[order] - 1, longest_piece)
    most = max(len(order) * 2 // 3, 1) if context_size else len(order)
    num_targets = min(int(np.searchsorted(np.cumsum(usable), budget)) + 1, most)

    lengths = corpus.lengths[order]
    begins = corpus.offsets[order] + rng.integers(np.maximum(lengths - MAX_PAST, 0) + 1)
    lengths = np.minimum(lengths, MAX_PAST)
    filled = np.minimum(np.cumsum(lengths[num_targets:]), context_size)
    lengths[num_targets:] = np.diff(filled, prepend=0)
    return corpus.cut(begins[lengths > 0], (begins + lengths)[lengths > 0]), num_targets


def _choose_pieces(
    targets: Streams, settings: EpisodeSettings, longest_piece: int, rng: Generator, *, from_start: bool
) -> Pieces:
    """One piece a sequence, cut so that rows come out full."""
    counts = np.maximum(targets.predictable, 1).tolist()
    spans, used = [], 0
    for first, count in zip(targets.offsets[:-1].tolist(), counts, strict=True):
        length = min(count, longest_piece, settings.row_length - used % settings.row_length)
        skipped = 0 if from_start or count <= longest_piece or rng.random() < 0.25 else rng.integers(count - length + 1)
        spans.append((first + skipped, first + skipped + length))
        used += length
        if used == settings.rows * settings.row_length:
            break
    begin, end = np.array(spans).T
    return Pieces(begin, begin, end)


LEAD_IN = 6  # events before the cut that are encoded, but not scored
MAX_TYPES = 20  # in most episodes; the rarer ones are merged, since each costs time
SILENCE_SHARE = 0.35  # of the episodes from a log of several ids


def draw_log_episode(
    log: Timeline, settings: EpisodeSettings, spec: InputSpec, rng: Generator, *, teaches_endings: bool = True
) -> Arrays | None:
    """Returns an example from a log cut at a random time, or None if nothing can be scored after the cut."""
    if rng.random() < 0.45:  # each time moves to a random place within its day, hour, minute or second
        times = log.times + (tick_of(log.times) or 1.0) * rng.random(len(log))
        log = replace(log, times=times).take(np.argsort(times, kind="stable"))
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
