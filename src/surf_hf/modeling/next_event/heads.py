"""The intensity heads. Each maps encoder states, `[positions, hidden]`, and a floor to a `Curve`.

- MoE is a mixture of decaying exponentials.
- CSB is a cumulative softplus basis.
- GLQ is a free-form MLP intensity, integrated by Gauss-Legendre quadrature.
- The spline's log intensity is linear between knots and constant after the last, with an exact integral and inverse.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from transformers import initialization as init

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, gauss_legendre, project, softplus
from surf_hf.modeling.next_event.curves import EPSILON, Curve


@dataclass(frozen=True)
class MoECurve(Curve):
    weights: Tensor  # [positions, 1, components]
    decays: Tensor

    def cumulative(self, x: Tensor) -> Tensor:
        return self.floor * x - (self.weights / self.decays * torch.expm1(-self.decays * x[..., None])).sum(-1)

    def intensity(self, x: Tensor) -> Tensor:
        return self.floor + (self.weights * torch.exp((-self.decays * x[..., None]).clamp(min=-60))).sum(-1)


class MoEHead(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.num_basis
        start = [-1.0] * size + np.linspace(-4, 4, size).tolist()
        self.projection = Projection(config.hidden_size, 2 * size, gain=0.1, start=start)

    def forward(self, states: Tensor, floor: Tensor) -> Curve:
        weights, decays = softplus(project(self.projection, states))[:, None].chunk(2, -1)
        return MoECurve(floor, weights, decays + EPSILON)


@dataclass(frozen=True)
class CSBCurve(Curve):
    alphas: Tensor  # [positions, 1, components]
    betas: Tensor
    deltas: Tensor

    def cumulative(self, x: Tensor) -> Tensor:
        rise = self.betas * x[..., None]
        # The same difference of softplus terms, written so that it does not cancel near x = 0.
        near = torch.log1p(torch.sigmoid(self.deltas) * torch.expm1(rise.clamp(max=1)))
        far = softplus(rise + self.deltas) - softplus(self.deltas)
        return self.floor * x + (self.alphas * torch.where(rise < 1, near, far)).sum(-1)

    def intensity(self, x: Tensor) -> Tensor:
        return self.floor + (self.alphas * self.betas * torch.sigmoid(self.betas * x[..., None] + self.deltas)).sum(-1)


class CSBHead(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.num_basis
        start = [-1.5] * size + [0.5] * size + np.linspace(-3, 3, size).tolist()
        self.projection = Projection(config.hidden_size, 3 * size, gain=0.1, start=start)

    def forward(self, states: Tensor, floor: Tensor) -> Curve:
        alphas, betas, deltas = project(self.projection, states)[:, None].chunk(3, -1)
        return CSBCurve(floor, softplus(alphas), softplus(betas) + EPSILON, deltas)


MAX_SLOPE = 4.0  # bounds how fast λ can turn between nodes, so that training cannot hide mass from the rule


@dataclass(frozen=True)
class GLQCurve(Curve):
    """λ = floor + softplus(MLP([log(1 + x); h])), with the history's share of the first layer computed once.

    The MLP's tanh(a) is held as 2 sigmoid(2a) - 1, with the constants folded in: sigmoid is much the quicker on CPUs.
    """

    offsets: Tensor  # [positions, 1, units]
    level: Tensor  # [positions, 1]
    slopes: Tensor  # [positions, 1, units]
    output: Tensor  # [positions, units, 1]
    points: int
    training_points: int

    def _unfloored(self, log1p_x: Tensor) -> Tensor:
        units = torch.addcmul(self.offsets, log1p_x[..., None], self.slopes).sigmoid_()
        return softplus(torch.bmm(units, self.output)[..., 0] + self.level)

    def intensity(self, x: Tensor) -> Tensor:
        return self.floor + self._unfloored(x.log1p())

    def _integral(self, low: Tensor, width: Tensor, points: int) -> Tensor:
        # The rule runs over v = log(1 + x), where the MLP is equally smooth at every scale.
        nodes, weights = gauss_legendre(points, width)
        v = torch.addcmul(low[..., None], width[..., None], nodes)
        return width * ((self._unfloored(v.flatten(1)).view_as(v) * v.exp()) @ weights)

    def cumulative(self, x: Tensor) -> Tensor:
        return self.floor * x + self._integral(x.new_zeros(()), x.log1p(), self.points)

    def cumulative_along(self, x: Tensor, points: int) -> Tensor:
        edges = nn.functional.pad(x.log1p(), (1, 0))
        return self.floor * x + self._integral(edges[:, :-1], edges.diff(), points).cumsum(1)

    def coarse(self) -> GLQCurve:
        return replace(self, points=self.training_points)

    def inverse(self, noise: Tensor) -> Tensor:
        if noise.dtype == torch.float32 and self.points > self.training_points:
            # Sampling stops at a tolerance that the training rule already meets.
            return self.coarse().inverse(noise)
        return super().inverse(noise)


class GLQHead(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.head_hidden_size
        self.points, self.eval_points = config.quadrature_points, config.eval_quadrature_points
        start = [*np.linspace(0, -4, size).tolist(), 0.5]
        self.projection = Projection(config.hidden_size, size + 1, gain=0.3, start=start)
        self.slopes = nn.Parameter(torch.empty(size))
        self.output = nn.Parameter(torch.empty(size))

    def initialize(self) -> None:
        init.constant_(self.slopes, 0.5)
        init.normal_(self.output, std=0.1)

    def forward(self, states: Tensor, floor: Tensor) -> Curve:
        projected, count = project(self.projection, states), states.shape[0]
        output = self.output.to(states.dtype)
        return GLQCurve(
            floor,
            2 * projected[:, None, :-1],
            projected[:, -1:] - output.sum(),
            (2 * MAX_SLOPE * self.slopes.to(states.dtype).tanh()).expand(count, 1, -1),
            (2 * output)[:, None].expand(count, -1, 1),
            self.points if self.training else self.eval_points,
            self.points,
        )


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


for curve in (MoECurve, CSBCurve, GLQCurve, SplineCurve):  # so that an exported head can return its own
    torch.export.register_dataclass(curve, serialized_type_name=f"surf_hf.{curve.__name__}")
HEADS = {"moe": MoEHead, "csb": CSBHead, "glq": GLQHead, "spline": SplineHead}
