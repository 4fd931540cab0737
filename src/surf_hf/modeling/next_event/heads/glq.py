"""SurF-GLQ: a free-form MLP intensity, integrated by Gauss-Legendre quadrature."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from transformers import initialization as init

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, gauss_legendre, project, softplus
from surf_hf.modeling.next_event.heads.curve import Curve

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
        projected, count = project(self.projection, states), len(states)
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
