"""Packs pieces of sequences into rows, and turns them into the model's inputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from surf_hf.features.batches import CALENDAR, PADDING_SEGMENT, Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.event_features import event_features
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.recall_features import (
    context_recall_features,
    history_recall_features,
    whole_log_bin_features,
)
from surf_hf.features.next_event.type_features import affinity_features, candidate_features, value_lifts
from surf_hf.features.next_event.windows import InputSpec, Pieces
from surf_hf.sequences.streams import ABSENT, Streams, ranges

CONTEXT_SEGMENT = 0
Item = TypeVar("Item")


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
) -> Packed:
    """Rows of the context's last events followed by up to `capacity` tokens of whole pieces.

    `on_calendar` says that the gaps are those of the calendar's clock, from which only times are predicted.
    """
    lengths = pieces.end - pieces.begin
    shown = np.arange(max(context.num_tokens - spec.context_events, 0), context.num_tokens)
    rows, columns = _next_fit(lengths, capacity)
    shape = (rows[-1] + 1, len(shown) + (columns + lengths).max())
    starts = rows * shape[1] + columns + len(shown)
    slots, tokens = ranges(starts, starts + lengths), ranges(pieces.begin, pieces.end)

    history = NormalisedHistory.of(spec.recent(streams, tokens), statistics)
    features = event_features(history, spec, on_calendar=on_calendar)
    inputs = {
        "token_features": np.zeros((*shape, features.shape[1]), np.float32),
        "type_ids": np.full(shape, ABSENT),
        "segments": np.full(shape, PADDING_SEGMENT),
    }
    inputs["token_features"].reshape(-1, features.shape[1])[slots] = features
    inputs["type_ids"].ravel()[slots] = streams.types[tokens]
    inputs["segments"].ravel()[slots] = np.repeat(np.arange(len(pieces)) + 1, lengths)
    if len(shown):
        recent = spec.recent(context, shown)
        shown_features = event_features(NormalisedHistory.of(recent, statistics), spec, on_calendar=on_calendar)
        inputs["token_features"][:, : len(shown)] = shown_features
        inputs["type_ids"][:, : len(shown)] = context.types[shown]
        inputs["segments"][:, : len(shown)] = CONTEXT_SEGMENT

    is_target = tokens >= np.repeat(pieces.first_target, lengths)
    inputs["is_target"] = np.zeros(shape, bool)
    inputs["is_target"].ravel()[slots] = is_target
    history = history if is_target.all() else history.take(is_target)
    return Packed(inputs | head_inputs(history, spec, with_types=not on_calendar), history, tokens[is_target])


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
        "location": history.location,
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


def calendar_part(batch: Mapping[str, Item]) -> dict[str, Item]:
    """A batch's inputs on the calendar's clock, under the names that they have on the wall clock."""
    return {name.removeprefix(CALENDAR): item for name, item in batch.items() if name.startswith(CALENDAR)}
