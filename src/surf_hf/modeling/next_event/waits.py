"""The distribution of the wait to the next event, in the data's own unit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from transformers import initialization as init

from surf_hf.features.next_event.gap_estimates import MIN_WIDTH
from surf_hf.modeling.configuration_surf import MIN_LEARNED_FLOOR, SurFConfig
from surf_hf.modeling.layers import Batched, Projection, project
from surf_hf.modeling.next_event.clocked_curve import ClockedCurve
from surf_hf.modeling.next_event.heads import HEADS
from surf_hf.modeling.next_event.heads.curve import CurvePerType
from surf_hf.modeling.next_event.recall import Recall, RecallMixture

MAX_SCALE = 5.0
SMALLEST_LOG_WAIT = -100.0  # in normalised time; a wait of zero has its density here


@dataclass(frozen=True)
class WaitDistribution(Batched):
    """Λ maps waits to Exp(1) noise and `inverse` maps it back. Waits are float64 [positions, points]."""

    shape: ClockedCurve | RecallMixture  # of the log wait less `location`
    location: Tensor  # [positions, 1] float64
    longest: Tensor  # [positions, 1] the cap on the mean
    floor: Tensor
    dead_time: float

    @property
    def head(self) -> ClockedCurve:
        return self.shape.head if isinstance(self.shape, RecallMixture) else self.shape

    def coarse(self) -> WaitDistribution:
        return replace(self, shape=self.shape.coarse())

    def normalise(self, waits: Tensor) -> Tensor:
        return (waits.log() - self.location).clamp(min=SMALLEST_LOG_WAIT).to(self.floor.dtype)

    def _dead_window(self) -> tuple[Tensor, Tensor]:
        """The intensity inside the dead time, which is the floor, and the Λ that masking takes away."""
        rate = (self.floor * (-self.location).exp()).to(self.floor.dtype)
        end = torch.full_like(self.location, self.dead_time)
        return rate, self.shape.cumulative(self.normalise(end)) - rate * self.dead_time

    def cumulative(self, waits: Tensor, *, rising: bool = False) -> Tensor:
        cumulative = self.shape.cumulative(self.normalise(waits), rising=rising) * (waits > 0)
        if not self.dead_time:
            return cumulative
        rate, masked = self._dead_window()
        return torch.where(waits < self.dead_time, (rate * waits).to(rate.dtype), cumulative - masked)

    def log_density(self, waits: Tensor) -> Tensor:
        y = self.normalise(waits)
        log_density = self.shape.log_density(y) - y - self.location.to(y.dtype)
        if not self.dead_time:
            return log_density
        rate, masked = self._dead_window()
        return torch.where(waits < self.dead_time, rate.log() - (rate * waits).to(y.dtype), log_density + masked)

    def evaluate(self, waits: Tensor) -> tuple[Tensor, Tensor]:
        """Λ and the log density of positive waits, for the cost of one."""
        if self.dead_time:
            return self.cumulative(waits), self.log_density(waits)
        y = self.normalise(waits)
        cumulative, log_density = self.shape.evaluate(y)
        return cumulative, log_density - y - self.location.to(y.dtype)

    def rough_inverse(self, noise: Tensor) -> Tensor:
        """A start for a search."""
        if not isinstance(self.shape, RecallMixture):
            return self.inverse(noise.clamp(max=30))
        return (self.shape.rough_quantile(-torch.expm1(-noise.to(self.floor.dtype))) + self.location).exp()

    def inverse(self, noise: Tensor) -> Tensor:
        noise = noise.to(self.floor.dtype)
        if not self.dead_time:
            return (self.shape.inverse(noise) + self.location).exp()
        rate, masked = self._dead_window()
        early = noise < rate * self.dead_time
        later = (self.shape.inverse(torch.where(early, 1.0, noise + masked)) + self.location).exp()
        return torch.where(early, noise / rate, later)

    def sample(self, generator: torch.Generator) -> Tensor:
        """[positions, 1]"""
        if self.dead_time:
            return self.inverse(torch.empty_like(self.location).exponential_(generator=generator))
        return (self.shape.sample(generator) + self.location).exp()

    def mean(self, longest: Tensor | None = None) -> Tensor:
        """[positions, 1] the mean of the wait capped at `longest`, which by default is the longest gap seen."""
        longest = self.longest if longest is None else longest

        def capped(cap: Tensor) -> Tensor:
            return self.shape.capped_mean(self.normalise(cap)) * self.location.exp()

        if not self.dead_time:
            return capped(longest)
        end = longest.clamp(max=self.dead_time)
        after = (capped(longest) - capped(end)) * self._dead_window()[1].clamp(max=30).exp()
        return torch.minimum(end + after.clamp(min=0), longest)


class WaitModel(nn.Module):
    """Encoder states to a `WaitDistribution`: the head, its clock, the floor, and recall."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.config = config
        self.head = HEADS[config.head](config)
        self.clock = Projection(config.hidden_size, 2, gain=0.1) if config.clock == "log" else None
        self.recall = Recall(config) if config.recall else None
        self.log_floor = nn.Parameter(torch.empty(())) if config.learn_floor else None

    def initialize(self) -> None:
        if self.log_floor is not None:
            init.constant_(self.log_floor, math.log(self.config.intensity_floor - MIN_LEARNED_FLOOR))

    def forward(self, states: Tensor, inputs: Mapping[str, Tensor], per_type: Tensor | None = None) -> WaitDistribution:
        """`states` is [positions, hidden]; `per_type`, [positions, types, hidden], gives each type its own curve."""
        if self.log_floor is None:
            floor = states.new_tensor(self.config.intensity_floor)
        else:
            floor = MIN_LEARNED_FLOOR + self.log_floor.to(states.dtype).exp()
        if per_type is None:
            curve = self.head(states, floor)
        else:
            curve = CurvePerType(floor, self.head(per_type.flatten(0, 1), floor), per_type.shape[1])

        if self.clock is None:
            head = ClockedCurve(curve, states.new_zeros(len(states), 1), states.new_ones(len(states), 1), False)
        else:
            spread = inputs["spread"][:, None].to(states.dtype)
            shift, stretch = project(self.clock, states).split(1, 1)
            scale = MIN_WIDTH + MAX_SCALE * (stretch + (0.6 * spread / MAX_SCALE).log()).sigmoid()
            head = ClockedCurve(curve, spread * shift, scale, True)
        shape = head if self.recall is None else self.recall(states, head, inputs)
        return WaitDistribution(
            shape, inputs["location"][:, None], inputs["longest"][:, None], floor, self.config.dead_time
        )
