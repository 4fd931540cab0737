"""The distribution of the wait to the next event: a head's curve, mixed with kernels at earlier gaps (recall)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from transformers import initialization as init

from surf_hf.features.next_event.bins import MIN_WIDTH, NUM_BINS
from surf_hf.features.next_event.event_features import NUM_CLOCK_FEATURES
from surf_hf.features.next_event.head_features import (
    NUM_BIN_FEATURES,
    NUM_HISTORY_FEATURES,
    NUM_WHOLE_LOG_BIN_FEATURES,
)
from surf_hf.modeling.configuration_surf import MIN_LEARNED_FLOOR, SurFConfig
from surf_hf.modeling.layers import AddedProjection, Batched, Projection, project, softplus
from surf_hf.modeling.next_event.curves import ClockedCurve, CurvePerType, solve_cumulative
from surf_hf.modeling.next_event.heads import HEADS

MAX_WIDTH = 3.0
SURPRISE = 1e-4  # the weight of one fixed broad kernel, so that no wait is ever ruled out
UNUSED = -1e4  # the logit of a kernel that has no gap behind it
NEGLIGIBLE = -60.0  # terms this far below the largest are cut off: denormal numbers are slow on CPUs


def logsumexp(terms: Tensor) -> Tensor:
    largest = terms.detach().amax(-1, keepdim=True)
    return (terms - largest).clamp(min=NEGLIGIBLE).exp().sum(-1).log() + largest[..., 0]


@dataclass(frozen=True)
class RecallMixture(Batched):
    """A distribution of the normalised log wait y. Arguments and results are [positions, points]."""

    head: ClockedCurve
    head_log_weight: Tensor  # [positions, 1]
    log_weights: Tensor  # [positions, 1, kernels]
    centres: Tensor
    widths: Tensor

    def coarse(self) -> RecallMixture:
        """Returns the mixture with the head's quicker rule, and without the kernels that no position uses."""
        used = (self.log_weights > NEGLIGIBLE).any(0)[0]
        kernels = (part[..., used] for part in (self.log_weights, self.centres, self.widths))
        return RecallMixture(self.head.coarse(), self.head_log_weight, *kernels)

    def _scores(self, y: Tensor) -> Tensor:
        return (y[..., None] - self.centres) / self.widths

    def _cumulative(self, scores: Tensor, head_cumulative: Tensor) -> Tensor:
        log_survival = torch.logaddexp(
            logsumexp(self.log_weights - softplus(scores)), self.head_log_weight - head_cumulative
        )
        # While the survival is near 1 its logarithm has few digits, and the CDF has them all.
        cdf = (self.log_weights.exp() * scores.sigmoid()).sum(-1)
        cdf = cdf - self.head_log_weight.exp() * torch.expm1(-head_cumulative)
        return torch.where(cdf < 0.5, -torch.log1p(-cdf.clamp(max=0.5)), -log_survival)

    def _log_density(self, scores: Tensor, head_log_density: Tensor) -> Tensor:
        distance = scores.abs()
        kernels = self.log_weights - self.widths.log() - distance - 2 * (1 + (-distance.clamp(max=40)).exp()).log()
        return torch.logaddexp(logsumexp(kernels), self.head_log_weight + head_log_density)

    def cumulative(self, y: Tensor, *, rising: bool = False) -> Tensor:
        return self._cumulative(self._scores(y), self.head.cumulative(y, rising=rising))

    def log_density(self, y: Tensor) -> Tensor:
        return self._log_density(self._scores(y), self.head.log_density(y))

    def evaluate(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Λ and the log density of y."""
        scores, (head_cumulative, head_log_density) = self._scores(y), self.head.evaluate(y)
        return self._cumulative(scores, head_cumulative), self._log_density(scores, head_log_density)

    def inverse(self, noise: Tensor) -> Tensor:
        def evaluate(y: Tensor) -> tuple[Tensor, Tensor]:
            cumulative, log_density = self.evaluate(y)
            return cumulative, (log_density + cumulative).exp()

        return solve_cumulative(evaluate, noise, self.rough_quantile(-torch.expm1(-noise))).values

    def rough_quantile(self, levels: Tensor) -> Tensor:
        centres, order = torch.cat([self.centres[:, 0], self.head.shift], 1).sort(1)
        weights = torch.cat([self.log_weights[:, 0], self.head_log_weight], 1).exp().gather(1, order)
        return centres.gather(1, torch.searchsorted(weights.cumsum(1)[:, :-1].contiguous(), levels.contiguous()))

    def sample(self, generator: torch.Generator) -> Tensor:
        """Returns one draw a position. Picking a component first leaves only the head's draws to invert."""
        pick, level = self.centres.new_empty(2, len(self.centres), 1).uniform_(generator=generator)
        index = torch.searchsorted(self.log_weights[:, 0].clamp(min=NEGLIGIBLE).exp().cumsum(1), pick, right=True)
        kernel = index.clamp(max=self.centres.shape[-1] - 1)
        y = self.centres[:, 0].gather(1, kernel) + self.widths[:, 0].gather(1, kernel) * level.logit(eps=1e-7)
        from_head = (index > kernel)[:, 0].nonzero()[:, 0]
        if len(from_head):
            y[from_head] = self.head.take(from_head).sample(generator)
        return y

    def capped_mean(self, cap: Tensor) -> Tensor:
        """E[min(e^y, e^cap)]. [positions, 1]"""
        nodes = torch.linspace(-8, 8, 17, dtype=cap.dtype, device=cap.device)
        weights = nodes.sigmoid() * (-nodes).sigmoid()
        y = torch.minimum(self.centres[:, 0, :, None] + self.widths[:, 0, :, None] * nodes, cap[..., None])
        kernels = (self.log_weights[:, 0].exp() * (y.exp() @ (weights / weights.sum()))).sum(1, keepdim=True)
        return kernels + self.head_log_weight.exp() * self.head.capped_mean(cap)


class Recall(nn.Module):
    """The state says how much each feature of a precedent counts towards its kernel's weight, width and shift."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.history = Projection(config.hidden_size, 3 * NUM_HISTORY_FEATURES, gain=0.1)
        self.context = Projection(config.hidden_size, 3 * NUM_BIN_FEATURES, gain=0.1)
        size, added = NUM_WHOLE_LOG_BIN_FEATURES, config.format.choose(AddedProjection)
        self.whole_log_context = added(config.hidden_size, size, gain=0.0, start=[0.5] * size)
        self.gates = Projection(config.hidden_size, 3, gain=0.1)
        self.history_offset, self.min_width = math.log(config.lookback), config.format.narrowest_kernel

    def forward(self, states: Tensor, head: ClockedCurve, inputs: Mapping[str, Tensor]) -> RecallMixture:
        def weigh(layer: nn.Linear, features: Tensor) -> tuple[Tensor, ...]:
            coefficients = project(layer, states).unflatten(1, (3, -1))
            return torch.bmm(coefficients, features.to(states.dtype)).unbind(1)

        head_gate, context_gate, strength = project(self.gates, states).split(1, 1)
        own_logits, own_widths, own_shifts = weigh(self.history, inputs["history_features"])
        bin_logits, bin_widths, bin_shifts = weigh(self.context, inputs["context_features"])
        lifts = inputs["whole_log_bin_features"].to(states.dtype)
        bin_logits = bin_logits + torch.bmm(self.whole_log_context(states)[:, None], lifts)[:, 0]
        log_shares, log_bin_widths = inputs["context_features"][:, 0], 4 * inputs["context_features"][:, 1]

        centres = torch.cat([inputs["history_centres"], inputs["context_centres"]], 1).to(states.dtype)
        unused = centres.isnan()
        bin_logits = (bin_logits + log_shares - math.log(NUM_BINS)).masked_fill(unused[:, -NUM_BINS:], UNUSED)
        # Part of the bins' total survives normalising: when the evidence agrees, the context counts for more.
        bin_logits = bin_logits + context_gate - strength.sigmoid() * logsumexp(bin_logits)[:, None]
        logits = torch.cat([own_logits - self.history_offset, bin_logits], 1).masked_fill(unused, UNUSED)
        total = torch.logaddexp(logsumexp(logits)[:, None], head_gate)

        log_widths = torch.cat([own_widths + inputs["spread"].log()[:, None] - 1.5, bin_widths + log_bin_widths], 1)
        widths = self.min_width + MAX_WIDTH * (log_widths - math.log(MAX_WIDTH)).sigmoid()
        centres = centres.nan_to_num() + widths * torch.cat([own_shifts, bin_shifts], 1)
        pad, total = nn.functional.pad, total - math.log1p(-SURPRISE)
        return RecallMixture(
            head,
            head_gate - total,
            pad(logits - total, (0, 1), value=math.log(SURPRISE))[:, None],
            pad(centres, (0, 1))[:, None],
            pad(widths, (0, 1), value=1.0)[:, None],
        )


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
        """Returns one draw a position, `[positions, 1]`."""
        if self.dead_time:
            return self.inverse(torch.empty_like(self.location).exponential_(generator=generator))
        return (self.shape.sample(generator) + self.location).exp()

    def mean(self, longest: Tensor | None = None) -> Tensor:
        """Returns the mean wait, `[positions, 1]`, capped at `longest`, which by default is the longest gap seen."""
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
            floor = states.new_full((), self.config.intensity_floor)
        else:
            floor = MIN_LEARNED_FLOOR + self.log_floor.to(states.dtype).exp()
        if per_type is None:
            curve = self.head(states, floor)
        else:
            curve = CurvePerType(floor, self.head(per_type.flatten(0, 1), floor), per_type.shape[1])

        if self.clock is None:
            head = ClockedCurve(curve, torch.zeros_like(states[:, :1]), torch.ones_like(states[:, :1]), False)
        else:
            spread = inputs["spread"][:, None].to(states.dtype)
            shift, stretch = project(self.clock, states).split(1, 1)
            scale = MIN_WIDTH + MAX_SCALE * (stretch + (0.6 * spread / MAX_SCALE).log()).sigmoid()
            head = ClockedCurve(curve, spread * shift, scale, True)
        shape = head if self.recall is None else self.recall(states, head, inputs)
        return WaitDistribution(
            shape, inputs["location"][:, None], inputs["longest"][:, None], floor, self.config.dead_time
        )


HIDDEN_SIZE = 48
MAX_LOGIT = 9.0


def untrained_clock_logits(evidence: Tensor) -> Tensor:
    """Returns logits from the context's gain alone, which is where training starts."""
    return 1.5 + 3 * evidence[:, 0]


class ClockChoice(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.states = Projection(2 * config.hidden_size, HIDDEN_SIZE, gain=0.5)
        self.evidence = Projection(NUM_CLOCK_FEATURES, HIDDEN_SIZE, gain=1.5)
        self.output = Projection(HIDDEN_SIZE, 1, gain=0.1)

    def forward(self, wall_states: Tensor, calendar_states: Tensor, evidence: Tensor) -> Tensor:
        """Returns the calendar's logits, `[positions]`, from the states on both clocks and the `clock_features`."""
        states = torch.cat([wall_states, calendar_states], 1).to(evidence.dtype)
        hidden = nn.functional.silu(project(self.states, states) + project(self.evidence, evidence))
        logits = untrained_clock_logits(evidence) + 3 * project(self.output, hidden)[:, 0]
        return MAX_LOGIT * (logits / MAX_LOGIT).tanh()
