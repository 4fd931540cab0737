"""Puts a head's curve on a clock, which makes it a distribution of the normalised log wait y."""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from surf_hf.modeling.layers import Batched, gauss_legendre, softplus
from surf_hf.modeling.next_event.heads.curve import Curve

BEND = 4.0  # the log clock turns into a power of time about here, so that even the floor ends every wait
POINTS_PER_STEP = 5
MEAN_POINTS = 64
MEAN_RANGE = (-9.0, 14.0)


@dataclass(frozen=True)
class ClockedCurve(Batched):
    """With u = (y - shift) / scale, the linear clock reads e^u and the log clock about log(1 + e^u).

    Arguments and results are [positions, points].
    """

    curve: Curve
    shift: Tensor  # [positions, 1]
    scale: Tensor
    logarithmic: bool

    def coarse(self) -> ClockedCurve:
        return replace(self, curve=self.curve.coarse())

    def clock(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The clock's reading x, and log dx/dy."""
        limit = 40.0 if y.dtype == torch.float32 else 300.0  # readings and their squares stay finite
        u = (y - self.shift) / self.scale
        if not self.logarithmic:
            u = u.clamp(max=limit)
            return u.exp(), u - self.scale.log()
        bent = (softplus(u) / BEND).clamp(max=limit)
        return BEND * bent.sinh(), bent.cosh().log() - softplus(-u) - self.scale.log()

    def cumulative(self, y: Tensor, *, rising: bool = False) -> Tensor:
        """Λ. Points that are `rising` may share their quadrature, at a small cost in accuracy."""
        x = self.clock(y)[0]
        return self.curve.cumulative_along(x, POINTS_PER_STEP) if rising else self.curve.cumulative(x)

    def log_density(self, y: Tensor) -> Tensor:
        return self.evaluate(y)[1]

    def evaluate(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Λ and the log density of y."""
        x, log_rate = self.clock(y)
        cumulative = self.curve.cumulative(x)
        return cumulative, self.curve.intensity(x).log() + log_rate - cumulative

    def inverse(self, noise: Tensor) -> Tensor:
        x = self.curve.inverse(noise)
        if not self.logarithmic:
            return self.shift + self.scale * x.log()
        unbent = BEND * (x / BEND).asinh()
        return self.shift + self.scale * (unbent + (-torch.expm1(-unbent)).log())

    def sample(self, generator: torch.Generator) -> Tensor:
        """[positions, 1]"""
        return self.inverse(torch.empty_like(self.shift).exponential_(generator=generator))

    def capped_mean(self, cap: Tensor) -> Tensor:
        """E[min(e^y, e^cap)], as the integral of the survival function. [positions, 1]"""
        high = torch.minimum(cap, self.shift + MEAN_RANGE[1] * self.scale)
        low = torch.minimum(self.shift + MEAN_RANGE[0] * self.scale, high)
        nodes, weights = gauss_legendre(MEAN_POINTS, cap)
        y = low + (high - low) * nodes
        integrand = (y - self.curve.cumulative_along(self.clock(y)[0], 1)).exp()
        return low.exp() + (high - low) * (integrand @ weights)[:, None]
