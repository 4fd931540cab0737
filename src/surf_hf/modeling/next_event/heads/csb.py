"""SurF-CSB: a cumulative softplus basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, project, softplus
from surf_hf.modeling.next_event.heads.curve import EPSILON, Curve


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
