"""Packed inputs with what followed each target: one example for the next-event loss."""

from __future__ import annotations

import numpy as np

from surf_hf.features.batches import CALENDAR, Arrays
from surf_hf.features.next_event.clock_features import clock_features
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.next_value import NextValue
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.packing import pack
from surf_hf.features.next_event.type_features import WaitEvidence
from surf_hf.features.next_event.windows import InputSpec, Pieces
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import ABSENT, Streams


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
    guesses = NextValue(history, (types[:, None] == np.arange(history.statistics.num_types)).astype(np.float32))
    scored = ~np.isnan(values) & guesses.evidence.any(1) & guesses.values.has_size
    return {
        "has_value": scored,
        "value_densities": guesses.densities(np.nan_to_num(values))[scored].astype(np.float32),
        "value_evidence": guesses.evidence[scored].astype(np.float32),
    }
