"""Pretraining examples: a few rows to predict, and a context of random size from the same corpus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from surf_hf.features.batches import Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.training_example import training_example
from surf_hf.features.next_event.windows import InputSpec, Pieces
from surf_hf.sequences.streams import Streams
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.long_history import long_history
from surf_hf.training.next_event.augmentation import coarsen, open_windows, shift, stray, vary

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
