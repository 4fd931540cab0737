"""Packs pieces of sequences into rows, and turns them into the model's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from surf_hf.data.features.candidates import WaitEvidence, candidate_features
from surf_hf.data.features.precedents import context_precedents, history_precedents
from surf_hf.data.features.summary import Summary
from surf_hf.data.features.tokens import token_features
from surf_hf.data.features.view import View
from surf_hf.data.resolution import Resolution
from surf_hf.data.streams import ABSENT, Streams, ranges
from surf_hf.data.windows import InputSpec, Pieces

CONTEXT_SEGMENT = 0
PADDING_SEGMENT = -1
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Packed:
    inputs: Arrays
    view: View  # of the targets
    targets: np.ndarray  # their tokens in the streams


def pack(
    streams: Streams, pieces: Pieces, summary: Summary, context: Streams, spec: InputSpec, capacity: int
) -> Packed:
    """Rows of the context's last events followed by up to `capacity` tokens of whole pieces."""
    lengths = pieces.end - pieces.begin
    shown = np.arange(max(context.num_tokens - spec.context_events, 0), context.num_tokens)
    rows, columns = _next_fit(lengths, capacity)
    shape = (rows[-1] + 1, len(shown) + (columns + lengths).max())
    starts = rows * shape[1] + columns + len(shown)
    slots, tokens = ranges(starts, starts + lengths), ranges(pieces.begin, pieces.end)

    view = View.of(spec.recent(streams, tokens), summary)
    features = token_features(view, statistics=spec.statistics)
    inputs = {
        "token_features": np.zeros((*shape, features.shape[1]), np.float32),
        "type_ids": np.full(shape, ABSENT),
        "segments": np.full(shape, PADDING_SEGMENT),
    }
    inputs["token_features"].reshape(-1, features.shape[1])[slots] = features
    inputs["type_ids"].ravel()[slots] = streams.types[tokens]
    inputs["segments"].ravel()[slots] = np.repeat(np.arange(len(pieces)) + 1, lengths)
    if len(shown):
        context_view = View.of(spec.recent(context, shown), summary)
        inputs["token_features"][:, : len(shown)] = token_features(context_view, statistics=spec.statistics)
        inputs["type_ids"][:, : len(shown)] = context.types[shown]
        inputs["segments"][:, : len(shown)] = CONTEXT_SEGMENT

    is_target = tokens >= np.repeat(pieces.first_target, lengths)
    inputs["is_target"] = np.zeros(shape, bool)
    inputs["is_target"].ravel()[slots] = is_target
    view = view if is_target.all() else view.take(is_target)
    return Packed(inputs | head_inputs(view, spec), view, tokens[is_target])


def _next_fit(lengths: np.ndarray, capacity: int) -> tuple[np.ndarray, np.ndarray]:
    places, row, used = [], 0, 0
    for length in lengths.tolist():
        if used and used + length > capacity:
            row, used = row + 1, 0
        places.append((row, used))
        used += length
    rows, columns = np.array(places).T
    return rows, columns


def head_inputs(view: View, spec: InputSpec) -> Arrays:
    """What the heads read at each position, beside the encoder's state."""
    inputs = {
        "location": view.location,
        "spread": view.spread,
        "longest": view.longest,
        "num_types": np.full(len(view), view.summary.num_types),
    }
    if spec.statistics:
        inputs |= history_precedents(view)
    if spec.recall:
        inputs |= context_precedents(view)
    if spec.label_free:
        inputs["candidate_features"] = candidate_features(view)
    return inputs


def training_example(
    streams: Streams,
    pieces: Pieces,
    summary: Summary,
    context: Streams,
    spec: InputSpec,
    capacity: int,
    rng: np.random.Generator,
) -> Arrays:
    """Packed inputs, with what followed each target."""
    packed = pack(streams, pieces, summary, context, spec, capacity)
    owners, view = streams.owners[packed.targets], packed.view
    resolution = Resolution.per_sequence(streams, summary.resolution)
    censored = packed.targets + 1 == streams.offsets[owners + 1]
    gaps = streams.waits[packed.targets]
    low, high = resolution.take(owners).interval(gaps)
    tied = (gaps == 0) & ~censored
    # A rounded gap is spread over its tick; a tie is scored as the whole interval up to `high`.
    waits = np.where(censored, gaps, np.where(tied, high, low + (high - low) * rng.random(len(gaps))))
    cells = view.cells(gaps[:, None])[:, 0]
    arrays = {
        "waits": np.where(view.has_scale & (waits > 0), waits, np.nan),
        "tied": tied,
        "has_gap_loss": np.ones(len(gaps), bool),
        "opens_example": np.arange(len(gaps)) == 0,  # tells the parts of a stacked batch apart
        "next_types": np.where(censored, ABSENT, streams.types.take(packed.targets + 1, mode="clip")),
        "cells": cells,
    }
    if spec.label_free:
        arrays["wait_features"] = WaitEvidence(view).features(cells)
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
