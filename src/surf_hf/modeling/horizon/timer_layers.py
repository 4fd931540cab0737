"""The horizon network's layers for timers, renewals and attributes."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from surf_hf.features.horizon import layout
from surf_hf.modeling.layers import Projection, ResidualBlock

# What each of three things may follow within a segment, beside an even spread.
SHAPES = {"first": ("next", "first_renewal"), "later": ("later_renewals",), "last": ("ending", "next")}
SHAPE_SIZES = [1 + len(curves) for curves in SHAPES.values()]
# Of each output, whether it weighs an even spread. The others weigh a baseline or a curve, and start at this logit.
IS_EVEN = [False] * sum(layout.NUM_TIMER_BASELINES) + [place == 0 for size in SHAPE_SIZES for place in range(size)]
START = -2.0


class TimerLayers(nn.Module):
    """What they add to the states starts at zero, so that training can go on from weights that had none."""

    def __init__(self, size: int, key_size: int) -> None:
        super().__init__()
        self.id_embedding = nn.Sequential(
            Projection(layout.NUM_TIMER_FEATURES, size), nn.SiLU(), Projection(size, size, gain=0.0)
        )
        self.segment_embedding = Projection(layout.NUM_TIMER_SEGMENT_FEATURES, size, gain=0.0)
        self.overview = Projection(layout.NUM_SEGMENTS * layout.NUM_TIMER_SEGMENT_FEATURES, size, gain=0.0)
        self.place = Projection(layout.NUM_ATTRIBUTE_SCORES, key_size, gain=0.4)  # an id's, among similar ones
        self.blocks = nn.Sequential(ResidualBlock(size), nn.LayerNorm(size))
        self.output = Projection(size, len(IS_EVEN), gain=0.05, start=[0.0 if even else START for even in IS_EVEN])

    def of_segments(self, features: Tensor) -> Tensor:
        return self.segment_embedding(features).add_(self.overview(features.flatten(1))[:, None])

    def forward(self, hidden: Tensor) -> Tensor:
        """Returns `[ids, segments, any]` half logits: of the timers' baselines, and then of the `SHAPES`."""
        return self.output(self.blocks(hidden))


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
        + (own[..., 1:] * torch.stack([curves[..., layout.CURVES.index(curve)] for curve in SHAPES[name]], -1)).sum(-1)
        for name, own in zip(SHAPES, weights.split(SHAPE_SIZES, -1), strict=True)
    }
