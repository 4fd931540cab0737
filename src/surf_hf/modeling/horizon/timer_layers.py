"""The horizon network's layers for timers, renewals and attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surf_hf.features.horizon.layout import (
    CURVES,
    NUM_SEGMENTS,
    TIMER_BASELINES,
    TIMER_FEATURES,
    TIMER_SEGMENT_FEATURES,
)
from surf_hf.modeling.layers import Projection, ResidualBlock, in_parts, shares_of

# What each of three things may follow within a segment, beside an even spread.
SHAPES = {"first": ("next", "first_renewal"), "later": ("later_renewals",), "last": ("ending", "next")}
SHAPE_SIZES = [1 + len(curves) for curves in SHAPES.values()]
START = -2.0  # the logit of each of these baselines and curves, before training


class Baselines(NamedTuple):
    logits: Tensor  # [ids, segments, baselines]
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
        start = [START] * sum(TIMER_BASELINES.values()) + [
            x for size in SHAPE_SIZES for x in [0.0] + [START] * (size - 1)
        ]
        self.output = Projection(size, len(start), gain=0.05, start=start)

    def places(self, scores: Tensor) -> Tensor:
        """Added to where an id stands among similar ones."""
        return self.place(scores)

    def of_ids(self, asked: Mapping[str, Tensor]) -> Tensor:
        return self.id_embedding(asked["id_timer_features"])

    def of_segments(self, asked: Mapping[str, Tensor]) -> Tensor:
        features = asked["id_timer_segment_features"]
        return self.segment_embedding(features).add_(self.overview(features.flatten(1))[:, None])

    def forward(self, hidden: Tensor, asked: Mapping[str, Tensor]) -> tuple[dict[str, Baselines], Tensor]:
        """The `TIMER_BASELINES` with their logits, and [ids, segments, any] weights of the `SHAPES`."""
        sizes = list(TIMER_BASELINES.values())
        outputs = in_parts(lambda part: self.output(self.blocks(part)), hidden)
        *logits, shapes = outputs.float().split([*sizes, sum(SHAPE_SIZES)], 2)
        baselines = map(
            Baselines, (2 * part - START for part in logits), asked["id_timer_baselines"].float().split(sizes, 2)
        )
        weights = torch.cat([shares_of(2 * part) for part in shapes.split(SHAPE_SIZES, 2)], 2)
        return dict(zip(TIMER_BASELINES, baselines, strict=True)), weights


def shares_within(weights: Tensor, curves: Tensor, even: Tensor, first_hazards: Tensor) -> dict[str, Tensor]:
    """How much of a segment's first event, later events and last event lies before a time within it.

    Args:
        weights: [..., any] of the `SHAPES`, in that time's segment.
        curves: [..., CURVES] the shares of the timers' curves.
        even: [...] the share of the segment's length.
    """
    plain = {"first": torch.expm1(-first_hazards * even) / torch.expm1(-first_hazards), "later": even, "last": even}
    return {
        name: own[..., 0] * plain[name]
        + (own[..., 1:] * torch.stack([curves[..., CURVES.index(curve)] for curve in SHAPES[name]], -1)).sum(-1)
        for name, own in zip(SHAPES, weights.split(SHAPE_SIZES, -1), strict=True)
    }
