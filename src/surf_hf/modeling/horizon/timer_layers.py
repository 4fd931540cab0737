"""The horizon network's layers for timers, renewals and attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surf_hf.features.horizon.names import CURVES, TIMER_FEATURES, TIMER_GUESSES, TIMER_SEGMENT_FEATURES
from surf_hf.features.horizon.segments import NUM_SEGMENTS
from surf_hf.modeling.layers import Projection, ResidualBlock, in_parts, shares_of

# What each of three things may follow within a segment, beside an even spread.
SHAPES = {"first": ("next", "first_beat"), "later": ("later_beats",), "last": ("ending", "next")}
SHAPE_SIZES = [1 + len(curves) for curves in SHAPES.values()]
START = -2.0  # the logit of each of these guesses and curves, before training


class Guesses(NamedTuple):
    logits: Tensor  # [ids, segments, guesses]
    values: Tensor


class TimerLayers(nn.Module):
    """What they add to the states starts at zero, so that training can go on from weights that had none."""

    def __init__(self, size: int, key_size: int) -> None:
        super().__init__()
        per_segment = sum(TIMER_SEGMENT_FEATURES.values())
        self.id_embedding = nn.Sequential(
            Projection(sum(TIMER_FEATURES.values()), size), nn.SiLU(), Projection(size, size, gain=0.0)
        )
        self.segment_embedding = Projection(per_segment, size, gain=0.0)
        self.overview = Projection(NUM_SEGMENTS * per_segment, size, gain=0.0)
        self.place = Projection(TIMER_FEATURES["attribute_scores"], key_size, gain=0.4)
        self.blocks = nn.Sequential(ResidualBlock(size), nn.LayerNorm(size))
        start = [START] * sum(TIMER_GUESSES.values()) + [
            x for size in SHAPE_SIZES for x in [0.0] + [START] * (size - 1)
        ]
        self.output = Projection(size, len(start), gain=0.05, start=start)

    def places(self, scores: Tensor) -> Tensor:
        """Added to where a moment stands among similar ones."""
        return self.place(scores)

    def of_ids(self, asked: Mapping[str, Tensor]) -> Tensor:
        return self.id_embedding(asked["id_timer_features"])

    def of_segments(self, asked: Mapping[str, Tensor]) -> Tensor:
        features = asked["id_timer_segment_features"]
        return self.segment_embedding(features).add_(self.overview(features.flatten(1))[:, None])

    def forward(self, hidden: Tensor, asked: Mapping[str, Tensor]) -> tuple[dict[str, Guesses], Tensor]:
        """The `TIMER_GUESSES` with their logits, and [ids, segments, any] weights of the `SHAPES`."""
        sizes = list(TIMER_GUESSES.values())
        outputs = in_parts(lambda part: self.output(self.blocks(part)), hidden)
        *logits, shapes = outputs.float().split([*sizes, sum(SHAPE_SIZES)], 2)
        guesses = map(Guesses, (2 * part - START for part in logits), asked["id_timer_guesses"].float().split(sizes, 2))
        weights = torch.cat([shares_of(2 * part) for part in shapes.split(SHAPE_SIZES, 2)], 2)
        return dict(zip(TIMER_GUESSES, guesses, strict=True)), weights


def shares_within(weights: Tensor, curves: Tensor, even: Tensor, first_hazards: Tensor) -> dict[str, Tensor]:
    """How much of a segment's first event, later events and last event lies before a moment within it.

    Args:
        weights: [..., any] of the `SHAPES`, in that moment's segment.
        curves: [..., CURVES] the shares of the timers' curves.
        even: [...] the share of the segment's length.
    """
    plain = {"first": torch.expm1(-first_hazards * even) / torch.expm1(-first_hazards), "later": even, "last": even}
    return {
        name: own[..., 0] * plain[name]
        + (own[..., 1:] * torch.stack([curves[..., CURVES.index(curve)] for curve in SHAPES[name]], -1)).sum(-1)
        for name, own in zip(SHAPES, weights.split(SHAPE_SIZES, -1), strict=True)
    }
