"""Cuts sequences into windows, packs them into the model's rows, and adds what followed each event for the loss."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surf_hf.features.batches import CALENDAR, CONTEXT_SEGMENT, ROW_PADDING, Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics, Rows
from surf_hf.features.next_event.event_features import clock_features, event_features
from surf_hf.features.next_event.head_features import (
    NextValue,
    WaitEvidence,
    affinity_features,
    candidate_features,
    context_recall_features,
    history_recall_features,
    value_lifts,
    whole_log_bin_features,
)
from surf_hf.features.next_event.normalised_history import InputSpec, NormalisedHistory
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import ABSENT, Streams, offsets_of, ranges


@dataclass(frozen=True)
class Pieces(Rows):
    """Tokens `begin` to `end` are encoded, and what follows each of those from `first_target` is predicted."""

    begin: np.ndarray
    first_target: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.begin)

    def capacity(self, spec: InputSpec) -> int:
        """A row length that holds every piece. Short rows make attention cheap, but each repeats the context."""
        return max(int((self.end - self.begin).max()), 48 + 3 * spec.context_events)

    @classmethod
    def covering(cls, streams: Streams, counts: np.ndarray, spec: InputSpec) -> Pieces:
        """Windows that predict once after each of every sequence's first `counts` tokens."""
        stride = spec.window - spec.lookback
        windows = np.where(counts > 0, cls._window_of(counts - 1, spec) + 1, 0)
        sequence, number = np.repeat(np.arange(len(counts)), windows), ranges(np.zeros_like(windows), windows)
        first, begin = streams.offsets[sequence], number * stride
        end = np.minimum(begin + spec.window, counts[sequence])
        return cls(first + begin, first + begin + spec.lookback * (number > 0), first + end)

    @classmethod
    def last(cls, streams: Streams, spec: InputSpec) -> Pieces:
        """Returns, for each sequence, the window of `covering` that ends with its last token."""
        number = cls._window_of(streams.lengths - 1, spec)
        begin = streams.offsets[:-1] + number * (spec.window - spec.lookback)
        return cls(begin, streams.offsets[1:] - 1, streams.offsets[1:])

    def divided(self, max_targets: int) -> Pieces:
        """The same predictions in pieces of at most `max_targets`, each still encoded from its window's start."""
        parts = -(-(self.end - self.first_target) // max_targets)
        whole = self.take(np.repeat(np.arange(len(self)), parts))
        firsts = whole.first_target + ranges(np.zeros_like(parts), parts) * max_targets
        return Pieces(whole.begin, firsts, np.minimum(firsts + max_targets, whole.end))

    def batches(self, max_targets: int, max_tokens: int, *, even: bool = False) -> Iterator[Pieces]:
        """Runs of pieces within both limits, or of one piece. If `even`, the last is about as large as the rest."""
        tokens, targets = offsets_of(self.end - self.begin), offsets_of(self.end - self.first_target)
        first = 0
        while first < len(self):
            left = targets[-1] - targets[first]
            size = -(-left // -(-left // max_targets)) if even else max_targets
            by_targets = np.searchsorted(targets, targets[first] + size, side="right")
            after = max(
                min(by_targets, np.searchsorted(tokens, tokens[first] + max_tokens, side="right")) - 1, first + 1
            )
            yield self.take(np.arange(first, after))
            first = int(after)

    @staticmethod
    def _window_of(positions: np.ndarray, spec: InputSpec) -> np.ndarray:
        return np.maximum(positions - spec.lookback, 0) // (spec.window - spec.lookback)


@dataclass(frozen=True)
class Packed:
    inputs: Arrays
    history: NormalisedHistory  # of the targets
    targets: np.ndarray  # their tokens in the streams


def pack(
    streams: Streams,
    pieces: Pieces,
    statistics: ContextStatistics,
    context: Streams,
    spec: InputSpec,
    capacity: int,
    *,
    on_calendar: bool = False,
    with_heads: bool = True,
) -> Packed:
    """Rows of the context's last events followed by up to `capacity` tokens of whole pieces.

    `on_calendar` says that the gaps are those of the calendar's clock, from which only times are predicted.
    Without `with_heads`, only the encoder's inputs are made.
    """
    lengths = pieces.end - pieces.begin
    shown = np.arange(max(context.num_tokens - spec.context_events, 0), context.num_tokens)
    rows, columns = _next_fit(lengths, capacity)
    shape = (rows[-1] + 1, len(shown) + (columns + lengths).max())
    places = np.repeat(rows, lengths), len(shown) + ranges(columns, columns + lengths)
    tokens = ranges(pieces.begin, pieces.end)

    history = NormalisedHistory.of(spec.recent(streams, tokens), statistics)
    is_target = tokens >= np.repeat(pieces.first_target, lengths)
    own = {
        "token_features": event_features(history, spec, on_calendar=on_calendar),
        "type_ids": streams.types[tokens].astype(np.int64),
        "segments": np.repeat(np.arange(len(pieces)) + 1, lengths),
        "is_target": is_target,
    }
    inputs = {name: np.full((*shape, *part.shape[1:]), ROW_PADDING[name], part.dtype) for name, part in own.items()}
    for name, part in own.items():
        inputs[name][places] = part
    if len(shown):
        opening = NormalisedHistory.of(spec.recent(context, shown), statistics)
        inputs["token_features"][:, : len(shown)] = event_features(opening, spec, on_calendar=on_calendar)
        inputs["type_ids"][:, : len(shown)] = context.types[shown]
        inputs["segments"][:, : len(shown)] = CONTEXT_SEGMENT
    history = history if is_target.all() else history.take(is_target)
    heads = head_inputs(history, spec, with_types=not on_calendar) if with_heads else {}
    return Packed(inputs | heads, history, tokens[is_target])


def _next_fit(lengths: np.ndarray, capacity: int) -> tuple[np.ndarray, np.ndarray]:
    places, row, used = [], 0, 0
    for length in lengths.tolist():
        if used and used + length > capacity:
            row, used = row + 1, 0
        places.append((row, used))
        used += length
    rows, columns = np.array(places).T
    return rows, columns


def head_inputs(history: NormalisedHistory, spec: InputSpec, *, with_types: bool = True) -> Arrays:
    """What the heads read at each position, beside the encoder's state."""
    inputs = {
        "location": history.location if spec.time_scale is None else np.zeros(len(history)),
        "spread": history.spread,
        "longest": history.longest,
        "num_types": np.full(len(history), history.statistics.num_types),
    }
    if spec.reads_statistics:
        inputs |= history_recall_features(history)
    if spec.recall:
        inputs |= context_recall_features(history)
        inputs["whole_log_bin_features"] = whole_log_bin_features(history)
    if spec.label_free and with_types:
        inputs["candidate_features"] = candidate_features(history)
        inputs["candidate_value_lifts"] = value_lifts(history)
        inputs["candidate_affinities"] = affinity_features(history)
    return inputs


def training_example(
    streams: Streams,
    pieces: Pieces,
    statistics: ContextStatistics,
    context: Streams,
    spec: InputSpec,
    capacity: int,
    rng: np.random.Generator,
    now: float | None = None,
) -> Arrays:
    """A wait that began before `now` is known to outlast it, and only its remainder is scored."""
    context = context.last_sequences(spec.context_events)
    packed = pack(streams, pieces, statistics, context, spec, capacity)
    owners, history = streams.owners[packed.targets], packed.history
    resolution = Resolution.per_sequence(streams, statistics.resolution)
    censored = packed.targets + 1 == streams.offsets[owners + 1]
    gaps = streams.waits[packed.targets]
    low, high = resolution.take(owners).interval(gaps)
    tied = (gaps == 0) & ~censored
    # A rounded gap is spread over its tick; a tie is scored as the whole interval up to `high`.
    waits = np.where(censored, gaps, np.where(tied, high, low + (high - low) * rng.random(len(gaps))))
    cells = history.cells(gaps[:, None])[:, 0]
    has_calendar = statistics.clock is not None and not np.isnan(streams.times[packed.targets]).any()
    arrays = {
        "waits": np.where(history.has_scale & (waits > 0), waits, np.nan),
        "silences": np.zeros(len(gaps)) if now is None else np.clip(now - streams.times[packed.targets], 0, low),
        "tied": tied,
        "has_gap_loss": np.full(len(gaps), not has_calendar and now is None),
        "opens_example": np.arange(len(gaps)) == 0,  # tells the parts of a stacked batch apart
        "next_types": np.where(censored, ABSENT, streams.types.take(packed.targets + 1, mode="clip")),
        "cells": cells,
        "has_calendar": np.full(len(gaps), has_calendar),
        "has_value": np.zeros(len(gaps), bool),
    }
    if spec.label_free:
        arrays["wait_features"] = WaitEvidence(history).features(cells)
    if history.values is not None and streams.values is not None:
        values = np.where(censored, np.nan, streams.values.take(packed.targets + 1, mode="clip"))
        arrays |= _value_labels(history, arrays["next_types"], values)
    if has_calendar:
        clock, times = statistics.clock, streams.times[packed.targets]
        assert clock is not None
        assert statistics.on_calendar is not None
        shown = clock.rescale(context)
        second = pack(clock.rescale(streams), pieces, statistics.on_calendar, shown, spec, capacity, on_calendar=True)
        known = np.nan_to_num(arrays["waits"])
        labels = {
            "waits": np.where(known > 0, clock.elapsed(times, known), np.nan),
            "silences": clock.elapsed(times, arrays["silences"]),
            "log_rates": np.log(clock.rate(times, known), dtype=np.float32),
            "evidence": clock_features(history, second.history),
        }
        arrays |= {CALENDAR + name: array for name, array in (second.inputs | labels).items()}
    return packed.inputs | arrays


def _value_labels(history: NormalisedHistory, types: np.ndarray, values: np.ndarray) -> Arrays:
    components = NextValue(history, (types[:, None] == np.arange(history.statistics.num_types)).astype(np.float32))
    scored = ~np.isnan(values) & components.evidence.any(1) & components.values.has_size
    return {
        "has_value": scored,
        "value_densities": components.densities(np.nan_to_num(values))[scored].astype(np.float32),
        "value_evidence": components.evidence[scored].astype(np.float32),
    }
