"""The horizon network: whether each id comes back, how often, with what values, and when it ends.

Each id attends to examples from its own log, ids at earlier origins that resemble it, and reads off what they did next.
That is how the network fits a log that it has never seen, with no gradient step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from transformers import initialization as init

from surf_hf.features.horizon import layout
from surf_hf.features.horizon.layout import LENGTHS, NUM_ID_FEATURES, NUM_SEGMENTS, NUM_SUMS, NUM_TOTALS
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.horizon.timer_layers import SHAPE_SIZES, START, TimerLayers
from surf_hf.modeling.layers import Batched, Projection, ResidualBlock
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets

NUM_HEADS, KEY_SIZE = 3, 12
CACHED_IDS = 128  # on a CPU, so many ids' scores and states stay in the cache
VALUE_SPREAD = 0.7  # the unit of `value_offsets`
NUM_FINDINGS = 7  # for each head and segment
NUM_RATES, NUM_VALUES = layout.NUM_RATE_BASELINES + 2 * NUM_HEADS, layout.NUM_VALUE_BASELINES + 2 * NUM_HEADS
OUTPUTS = (NUM_RATES, NUM_HEADS, NUM_HEADS, NUM_VALUES, layout.NUM_TYPE_BASELINES, 5, NUM_KNOTS + 1, NUM_KNOTS + 1)


def mean_if_any(paces: Tensor) -> Tensor:
    """The mean of a Poisson count that is known not to be zero."""
    return (paces + 1e-6) / -torch.expm1(-paces - 1e-6)


@dataclass(frozen=True)
class HorizonPrediction(Batched):
    """Tensors are [ids, segments]. What is "so far" runs from now to the segment's end, given at least one event."""

    first_hazards: Tensor  # the first event falls in the segment with chance 1 - exp(-hazard), if none came before
    last_hazards: Tensor  # the same for the id's last event, given that it has another
    paces: Tensor  # so far; `mean_if_any` of this is the mean count
    mean_values: Tensor  # of the events so far
    type_weights: Tensor  # [ids, segments, baselines] for the events in the segment
    count_offsets: Tensor  # [ids, segments, knots] for `log_count_knots`
    value_offsets: Tensor  # the same, from `log_value` of the mean sum
    shape_weights: Tensor  # [ids, segments, any] for `shares_within`


def log_count_knots(means: Tensor, offsets: Tensor) -> Tensor:
    """Returns the knots of the log of a count, which is spread over the half a unit on either side."""
    return means.log()[..., None] + (0.1 + 0.7 * means.rsqrt())[..., None] * offsets


def log_value(values: Tensor) -> Tensor:
    return (20 * values).asinh()


class ExampleAttention(nn.Module):
    """Attention by distance, from the ids asked about to the examples."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.place = nn.Sequential(
            Projection(NUM_ID_FEATURES, size), nn.SiLU(), Projection(size, NUM_HEADS * KEY_SIZE, gain=0.7)
        )
        self.preferences = Projection(size, NUM_HEADS * 6, gain=0.1)
        self.matches = nn.Parameter(torch.empty(NUM_HEADS, 3))  # bonuses for the same last type, last two, and id

    def initialize(self) -> None:
        init.copy_(self.matches, torch.tensor([[0.0, 0, 0], [3, 0, 0], [2, 2, 1]]))

    def forward(
        self, states: Tensor, asked: Mapping[str, Tensor], examples: Mapping[str, Tensor], timers: TimerLayers
    ) -> Tensor:
        """Returns `[heads, ids, evidence]` weighted sums, in effective examples."""
        features, ages = examples["example_features"].split([NUM_ID_FEATURES, 2], 1)
        queries = _by_head(self.place(asked["id_features"]) + timers.place(asked["id_attribute_scores"]))
        keys = _by_head(self.place(features) + timers.place(examples["example_attribute_scores"]))
        sharpness, recency, matches = _by_head(self.preferences(states)).split([1, 2, 3], 2)
        sharpness = sharpness.clamp(max=3).exp()
        # Scores are in bits, as powers of two are the quicker to take.
        queries = torch.cat([2 * sharpness * queries, -sharpness, recency], 2) / math.log(2)
        bonuses = (2 * matches + self.matches[:, None]) / math.log(2)
        keys = torch.cat([keys.mT, keys.square().sum(2)[:, None], ages.T.expand(NUM_HEADS, -1, -1)], 1)
        # Renumbered, the kinds are exact in float32, where comparing them is several times as fast.
        kinds = torch.cat([asked["id_keys"], examples["example_keys"]]).T.unique(return_inverse=True)[1].float()
        kinds, their_kinds = kinds.contiguous().split([len(states), len(ages)], 1)
        # No example was watched in the last segments, so a fifth of the evidence is zeros. Ones sum the weights.
        is_used, sums = examples["example_evidence"].any(0), []
        evidence = nn.functional.pad(examples["example_evidence"][:, is_used], (0, 1), value=1)
        for part in _parts(states):
            scores = queries[:, part] @ keys
            for bonus, own, theirs in zip(bonuses[:, part].split(1, 2), kinds[:, part], their_kinds, strict=True):
                scores.addcmul_(bonus, torch.eq(own[:, None], theirs, out=scores.new_empty(scores.shape[1:])))
            weights = scores.sub_(scores.detach().amax(2, keepdim=True)).clamp_(min=-36).exp2_()
            found, total = (weights @ evidence).tensor_split([-1], 2)
            sums.append(found * (total / torch.linalg.vector_norm(weights, dim=2, keepdim=True) ** 2))
        found = torch.cat(sums, 1)
        return found.new_zeros(*found.shape[:2], len(is_used)).index_copy(2, is_used.nonzero()[:, 0], found)


class HorizonNetwork(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.horizon_hidden_size
        self.id_embedding = nn.Sequential(
            Projection(NUM_ID_FEATURES + layout.NUM_LOG_FEATURES, size), ResidualBlock(size)
        )
        self.similar = ExampleAttention(size)
        num_inputs = layout.NUM_SEGMENT_FEATURES + NUM_HEADS * NUM_FINDINGS
        self.segment_embedding = Projection(num_inputs, size)
        self.value_embedding = Projection(NUM_VALUES + NUM_HEADS, size, gain=0.5)
        self.overview = nn.Sequential(Projection(NUM_SEGMENTS * num_inputs, size, gain=0.5), ResidualBlock(size))
        self.blocks = nn.Sequential(ResidualBlock(size), ResidualBlock(size), nn.LayerNorm(size))
        self.output = Projection(size, sum(OUTPUTS), gain=0.05)
        self.timers = config.format.choose(TimerLayers)(size, NUM_HEADS * KEY_SIZE)

    def forward(self, asked: Mapping[str, Tensor], examples: Mapping[str, Tensor]) -> HorizonPrediction:
        """Both are from one `Population`. Baselines and outputs are `[any, ids, segments]`, which is quick to mix."""
        dtype = self.output.weight.dtype
        own_rates, timed = (asked[name].movedim(2, 0).contiguous() for name in ("id_rates", "id_timer_baselines"))
        asked, examples = (
            {n: x.to(dtype) if x.is_floating_point() else x for n, x in m.items()} for m in (asked, examples)
        )
        states = self.id_embedding(torch.cat([asked["id_features"], asked["id_log_features"]], 1))
        states = states + self.timers.id_embedding(asked["id_timer_features"])

        # What similar ids did next gives each head's baselines.
        sums, totals = self.similar(states, asked, examples, self.timers).float().tensor_split([-NUM_TOTALS], 2)
        sums = sums.unflatten(2, (NUM_SUMS, -1)).movedim(2, 0).contiguous()
        events, expected, watched, came, awaited, ended, going_on = sums
        lengths, rate = own_rates.new_tensor(LENGTHS), own_rates[:1]
        lifts = ((events + 0.3) / (expected + 0.3)).log()
        their_rates = ((events + 0.3) / (watched * lengths + 0.3 * (-rate).exp())).log()
        first = _log_hazards(came, awaited, 0.3 * (rate.exp() * lengths).clamp(max=1.5))
        last = _log_hazards(ended, going_on, 0.5 * lengths.sqrt().clamp(max=1))
        findings = [lifts / 2, (their_rates - rate) / 2, first / 3, last / 3]
        findings += [count.log1p() / 2 - 1 for count in (watched, awaited, going_on)]
        values, value_findings = _value_baselines(asked["id_values"].float().T, totals)

        inputs = torch.cat([asked["id_segment_features"], torch.cat(findings).movedim(0, 2)], 2).to(dtype)
        states = states + self.value_embedding(value_findings.T.to(dtype)) + self.overview(inputs.flatten(1))
        outputs, timers = self._outputs(states, inputs, asked["id_timer_segment_features"])
        by_rate, by_first, by_last, by_value, by_type, shifts, count_shape, value_shape = outputs.split(OUTPUTS)
        first_shift, last_shift, rate_shift, conditioning, value_shift = shifts
        by_timer, by_shape = (2 * timers).tensor_split([len(timed)])
        timed_first, timed_rate, timed_last = timed.split(layout.NUM_TIMER_BASELINES)
        by_timed_first, by_timed_rate, by_timed_last = (by_timer - START).split(layout.NUM_TIMER_BASELINES)

        first_hazards = (_mixed([by_first, by_timed_first], [first, timed_first]) + first_shift).clamp(-16, 2.7).exp()
        chances = -torch.expm1(-first_hazards.detach().cumsum(1))
        log_rates = _mixed([by_rate, by_timed_rate], [own_rates, rate + lifts, their_rates, timed_rate]) + rate_shift
        log_rates = log_rates - conditioning.sigmoid() * (chances + 0.01).log()
        return HorizonPrediction(
            first_hazards,
            (_mixed([by_last, by_timed_last], [last, timed_last]) + last_shift).clamp(-16, 2.7).exp(),
            (log_rates.clamp(-20, 25).exp() * lengths).cumsum(1),
            _mixed([by_value], [values[..., None]]) * (0.5 * value_shift.tanh()).exp(),
            by_type.softmax(0).movedim(0, 2),
            knot_offsets(count_shape.movedim(0, 2)),
            knot_offsets(value_shape.movedim(0, 2)),
            torch.cat([part.softmax(0) for part in by_shape.split(SHAPE_SIZES)]).movedim(0, 2),
        )

    def _outputs(self, states: Tensor, inputs: Tensor, timer_inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the outputs of each id in each segment, and those of the timers' layers."""
        outputs, timers = [], []
        for part in _parts(states):
            hidden = self.segment_embedding(inputs[part]).add_(states[part, None])
            hidden = self.blocks(hidden.add_(self.timers.of_segments(timer_inputs[part])))
            outputs.append(self.output(hidden).movedim(2, 0))
            timers.append(self.timers(hidden).movedim(2, 0))
        return torch.cat(outputs, 1).float(), torch.cat(timers, 1).float()


def _parts(states: Tensor) -> Iterator[slice]:
    size = CACHED_IDS if states.is_cpu and not torch.is_grad_enabled() else len(states)
    return (slice(first, first + size) for first in range(0, len(states), size))


def _by_head(columns: Tensor) -> Tensor:
    return columns.unflatten(1, (NUM_HEADS, -1)).transpose(0, 1)


def _value_baselines(own: Tensor, totals: Tensor) -> tuple[Tensor, Tensor]:
    """Returns `[NUM_VALUES, ids]` baselines of the mean value, and how they differ and on how many events they rest."""
    value, count, held, promised = totals.unbind(2)
    baselines = torch.cat([own, (value + own[-1]) / (count + 1), own[0] * (held + 2) / (promised + 2)])
    differences = (10 * baselines).asinh() - (10 * own[0]).asinh()
    return baselines, torch.cat([(2 * differences).asinh(), count.log1p() / 2 - 1])


def _mixed(logits: list[Tensor], baselines: list[Tensor]) -> Tensor:
    return (torch.cat(logits).softmax(0) * torch.cat(baselines)).sum(0)


def _log_hazards(events: Tensor, at_risk: Tensor, prior: Tensor) -> Tensor:
    share = (events + 0.5 * prior) / (torch.maximum(at_risk, events) + 0.5)
    return (-torch.log1p(-share.clamp(1e-7, 0.999))).log()
