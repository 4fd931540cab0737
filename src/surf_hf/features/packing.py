"""Packs pieces of sequences into rows, and turns them into the model's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from surf_hf.features.context_statistics import ContextStatistics
from surf_hf.features.event_features import token_features
from surf_hf.features.normalised_history import NormalisedHistory
from surf_hf.features.recall_features import context_recall_features, history_recall_features
from surf_hf.features.type_features import WaitEvidence, candidate_features
from surf_hf.features.windows import InputSpec, Pieces
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import ABSENT, Streams, ranges

CONTEXT_SEGMENT = 0
PADDING_SEGMENT = -1
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Packed:
    inputs: Arrays
    history: NormalisedHistory  # of the targets
    targets: np.ndarray  # their tokens in the streams


def pack(
    streams: Streams, pieces: Pieces, statistics: ContextStatistics, context: Streams, spec: InputSpec, capacity: int
) -> Packed:
    """Rows of the context's last events followed by up to `capacity` tokens of whole pieces."""
    lengths = pieces.end - pieces.begin
    shown = np.arange(max(context.num_tokens - spec.context_events, 0), context.num_tokens)
    rows, columns = _next_fit(lengths, capacity)
    shape = (rows[-1] + 1, len(shown) + (columns + lengths).max())
    starts = rows * shape[1] + columns + len(shown)
    slots, tokens = ranges(starts, starts + lengths), ranges(pieces.begin, pieces.end)

    history = NormalisedHistory.of(spec.recent(streams, tokens), statistics)
    features = token_features(history, with_statistics=spec.reads_statistics)
    inputs = {
        "token_features": np.zeros((*shape, features.shape[1]), np.float32),
        "type_ids": np.full(shape, ABSENT),
        "segments": np.full(shape, PADDING_SEGMENT),
    }
    inputs["token_features"].reshape(-1, features.shape[1])[slots] = features
    inputs["type_ids"].ravel()[slots] = streams.types[tokens]
    inputs["segments"].ravel()[slots] = np.repeat(np.arange(len(pieces)) + 1, lengths)
    if len(shown):
        context_history = NormalisedHistory.of(spec.recent(context, shown), statistics)
        inputs["token_features"][:, : len(shown)] = token_features(
            context_history, with_statistics=spec.reads_statistics
        )
        inputs["type_ids"][:, : len(shown)] = context.types[shown]
        inputs["segments"][:, : len(shown)] = CONTEXT_SEGMENT

    is_target = tokens >= np.repeat(pieces.first_target, lengths)
    inputs["is_target"] = np.zeros(shape, bool)
    inputs["is_target"].ravel()[slots] = is_target
    history = history if is_target.all() else history.take(is_target)
    return Packed(inputs | head_inputs(history, spec), history, tokens[is_target])


def _next_fit(lengths: np.ndarray, capacity: int) -> tuple[np.ndarray, np.ndarray]:
    places, row, used = [], 0, 0
    for length in lengths.tolist():
        if used and used + length > capacity:
            row, used = row + 1, 0
        places.append((row, used))
        used += length
    rows, columns = np.array(places).T
    return rows, columns


def head_inputs(history: NormalisedHistory, spec: InputSpec) -> Arrays:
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
    if spec.label_free:
        inputs["candidate_features"] = candidate_features(history)
    return inputs


def training_example(
    streams: Streams,
    pieces: Pieces,
    statistics: ContextStatistics,
    context: Streams,
    spec: InputSpec,
    capacity: int,
    rng: np.random.Generator,
) -> Arrays:
    """Packed inputs, with what followed each target."""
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
    arrays = {
        "waits": np.where(history.has_scale & (waits > 0), waits, np.nan),
        "tied": tied,
        "has_gap_loss": np.ones(len(gaps), bool),
        "opens_example": np.arange(len(gaps)) == 0,  # tells the parts of a stacked batch apart
        "next_types": np.where(censored, ABSENT, streams.types.take(packed.targets + 1, mode="clip")),
        "cells": cells,
    }
    if spec.label_free:
        arrays["wait_features"] = WaitEvidence(history).features(cells)
    return packed.inputs | arrays


def to_tensors(arrays: Arrays, device: torch.device | None = None) -> dict[str, torch.Tensor]:
    return {name: torch.as_tensor(array, device=device) for name, array in arrays.items()}


def stack(parts: Sequence[Arrays]) -> Arrays:
    """One batch from several, which may have different contexts and row lengths."""
    if len(parts) == 1:
        return parts[0]
    padding = {"token_features": 0, "type_ids": ABSENT, "segments": PADDING_SEGMENT, "is_target": False}
    batch = {name: np.concatenate([part[name] for part in parts]) for name in parts[0] if name not in padding}
    heights, widths = np.array([part["segments"].shape for part in parts]).T
    for name, fill in padding.items():
        example = parts[0][name]
        batch[name] = np.full((heights.sum(), widths.max(), *example.shape[2:]), fill, example.dtype)
        for part, bottom, height, width in zip(parts, np.cumsum(heights), heights, widths, strict=True):
            batch[name][bottom - height : bottom, :width] = part[name]
    return batch
