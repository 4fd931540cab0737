"""SurF-MoE: a mixture of decaying exponentials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, project, softplus
from surf_hf.modeling.next_event.heads.curve import EPSILON, Curve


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
