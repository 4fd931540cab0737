"""A log intensity that is linear between knots and constant after the last, with an exact integral and inverse."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, project
from surf_hf.modeling.next_event.heads.curve import Curve

LAST_KNOT = 24.0


def knot_positions(count: int, like: Tensor) -> Tensor:
    return torch.linspace(0, math.log1p(LAST_KNOT), count, dtype=like.dtype, device=like.device).expm1()


def _over_argument(function: Callable[[Tensor], Tensor], a: Tensor) -> Tensor:
    """function(a) / a for `expm1` and `log1p`, where it tends to 1 at 0."""
    least = 100 * torch.finfo(a.dtype).eps
    safe = torch.where(a.abs() < least, least, a)
    return function(safe) / safe


@dataclass(frozen=True)
class SplineCurve(Curve):
    heights: Tensor  # [positions, knots] λ at each knot
    slopes: Tensor  # of log λ after each knot
    totals: Tensor  # Λ at each knot

    @classmethod
    def through(cls, heights: Tensor, floor: Tensor) -> SplineCurve:
        widths, rises = knot_positions(heights.shape[1], heights).diff(), heights.log().diff()
        areas = heights[:, :-1] * widths * _over_argument(torch.expm1, rises)
        return cls(
            floor, heights, nn.functional.pad(rises / widths, (0, 1)), nn.functional.pad(areas.cumsum(1), (1, 0))
        )

    def _locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        knots = knot_positions(self.heights.shape[1], x)
        index = torch.searchsorted(knots[1:], x.detach().contiguous(), right=True)
        return index, x - knots[index]

    def intensity(self, x: Tensor) -> Tensor:
        index, past = self._locate(x)
        return self.heights.gather(1, index) * (self.slopes.gather(1, index) * past).exp()

    def cumulative(self, x: Tensor) -> Tensor:
        index, past = self._locate(x)
        partial = (
            self.heights.gather(1, index) * past * _over_argument(torch.expm1, self.slopes.gather(1, index) * past)
        )
        return self.totals.gather(1, index) + partial

    def inverse(self, noise: Tensor) -> Tensor:
        index = torch.searchsorted(self.totals[:, 1:].contiguous(), noise.contiguous(), right=True)
        flat = (noise - self.totals.gather(1, index)) / self.heights.gather(1, index)
        bend = (self.slopes.gather(1, index) * flat).nan_to_num().clamp(min=torch.finfo(noise.dtype).eps - 1)
        return knot_positions(self.heights.shape[1], noise)[index] + flat * _over_argument(torch.log1p, bend)


class SplineHead(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.projection = Projection(config.hidden_size, config.num_knots, gain=0.1)

    def forward(self, states: Tensor, floor: Tensor) -> Curve:
        # The floor goes into the knots, so that it holds between them and the inverse stays exact.
        return SplineCurve.through(floor + project(self.projection, states).clamp(max=12).exp(), floor)
