"""The horizon network: whether each id comes back, how often, with what values, and when it ends.

Each id attends to examples from its own log, ids at earlier origins that resemble it, and reads off what they did next.
That is how the network fits a log that it has never seen, with no gradient step.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from transformers import initialization as init

from surf_hf.features.horizon.id_features import NUM_SUMS, NUM_TOTALS
from surf_hf.features.horizon.layout import (
    ID_FEATURES,
    LENGTHS,
    LOG_FEATURES,
    NUM_SEGMENTS,
    NUM_TYPE_BASELINES,
    RATE_BASELINES,
    SEGMENT_FEATURES,
    VALUE_BASELINES,
)
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.horizon.timer_layers import Baselines, TimerLayers
from surf_hf.modeling.layers import Projection, ResidualBlock, in_parts, shares_of
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets

NUM_ID_FEATURES, NUM_LOG_FEATURES = sum(ID_FEATURES.values()), sum(LOG_FEATURES.values())
NUM_HEADS, KEY_SIZE = 3, 12
CACHED_SCORES = 200_000
VALUE_SPREAD = 0.7  # the unit of `value_offsets`
NUM_FINDINGS = 7  # for each head and segment
NUM_RATES, NUM_VALUES = sum(RATE_BASELINES.values()) + 2 * NUM_HEADS, sum(VALUE_BASELINES.values()) + 2 * NUM_HEADS
OUTPUTS = (NUM_RATES, NUM_HEADS, NUM_HEADS, NUM_VALUES, NUM_TYPE_BASELINES, 5, NUM_KNOTS + 1, NUM_KNOTS + 1)


def mean_if_any(paces: Tensor) -> Tensor:
    """The mean of a Poisson count that is known not to be zero."""
    return (paces + 1e-6) / -torch.expm1(-paces - 1e-6)


@dataclass(frozen=True)
class HorizonPrediction:
    """Tensors are [ids, segments]. What is "so far" runs from now to the segment's end, given at least one event."""

    first_hazards: Tensor  # the first event falls in the segment with chance 1 - exp(-hazard), if none came before
    last_hazards: Tensor  # the same for the id's last event, given that it has another
    paces: Tensor  # so far; `mean_if_any` of this is the mean count
    mean_values: Tensor  # of the events so far
    type_weights: Tensor  # [ids, segments, baselines] for the events in the segment
    count_offsets: Tensor  # [ids, segments, knots] for `log_count_knots`
    value_offsets: Tensor  # the same, from `log_value` of the mean sum
    shape_weights: Tensor  # [ids, segments, any] for `shares_within`


def count_spreads(means: Tensor) -> Tensor:
    """The unit of `count_offsets`."""
    return 0.1 + 0.7 * means.rsqrt()


def log_count_knots(means: Tensor, offsets: Tensor) -> Tensor:
    """Of the log of a count that is spread over the half a unit on either side."""
    return means.log()[..., None] + count_spreads(means)[..., None] * offsets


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
        """[ids, heads, evidence] weighted sums, in effective examples."""
        features, ages = examples["example_features"].split([NUM_ID_FEATURES, 2], 1)
        queries, keys = (
            (self.place(x) + timers.places(scores)).unflatten(1, (NUM_HEADS, -1)).transpose(0, 1)
            for x, scores in (
                (asked["id_features"], asked["id_attribute_scores"]),
                (features, examples["example_attribute_scores"]),
            )
        )
        preferences = self.preferences(states).unflatten(1, (NUM_HEADS, -1)).transpose(0, 1)
        sharpness, recency, matches = preferences.split([1, 2, 3], 2)
        sharpness = sharpness.clamp(max=3).exp()
        queries = torch.cat([2 * sharpness * queries, -sharpness, recency], 2)
        keys = torch.cat([keys, keys.square().sum(2, keepdim=True), ages.expand(NUM_HEADS, -1, -1)], 2)
        bonuses, kinds = 2 * matches + self.matches[:, None], asked["id_keys"]
        # On a CPU, a few ids at a time keep their scores in the cache, which is three times as fast.
        size = max(CACHED_SCORES // keys.shape[:2].numel(), 1) if keys.is_cpu else len(kinds)
        keys, their_kinds = keys.mT.contiguous(), examples["example_keys"].T.contiguous()
        parts = zip(queries.split(size, 1), bonuses.split(size, 1), kinds.split(size), strict=True)
        sums = []
        for part, bonus, own_kinds in parts:
            scores = part @ keys
            for column, theirs in enumerate(their_kinds):
                scores.addcmul_(bonus[..., column, None], (own_kinds[:, column, None] == theirs).to(scores.dtype))
            weights = scores.sub_(scores.detach().amax(2, keepdim=True)).clamp_(min=-25).exp_()
            scale = weights.sum(2, keepdim=True) / torch.linalg.vector_norm(weights, dim=2, keepdim=True) ** 2
            sums.append(weights @ examples["example_evidence"] * scale)
        return torch.cat(sums, 1).transpose(0, 1)


class HorizonNetwork(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.horizon_hidden_size
        self.id_embedding = nn.Sequential(Projection(NUM_ID_FEATURES + NUM_LOG_FEATURES, size), ResidualBlock(size))
        self.similar = ExampleAttention(size)
        num_inputs = sum(SEGMENT_FEATURES.values()) + NUM_HEADS * NUM_FINDINGS
        self.segment_embedding = Projection(num_inputs, size)
        self.value_embedding = Projection(NUM_VALUES + NUM_HEADS, size, gain=0.5)
        self.overview = nn.Sequential(Projection(NUM_SEGMENTS * num_inputs, size, gain=0.5), ResidualBlock(size))
        self.blocks = nn.Sequential(ResidualBlock(size), ResidualBlock(size), nn.LayerNorm(size))
        self.output = Projection(size, sum(OUTPUTS), gain=0.05)
        self.timers = config.format.choose(TimerLayers)(size, NUM_HEADS * KEY_SIZE)

    def forward(self, asked: Mapping[str, Tensor], examples: Mapping[str, Tensor]) -> HorizonPrediction:
        """Both are from one `Population`."""
        dtype, own_rates = self.output.weight.dtype, asked["id_rates"]
        asked, examples = (
            {n: x.to(dtype) if x.is_floating_point() else x for n, x in m.items()} for m in (asked, examples)
        )
        states = self.id_embedding(torch.cat([asked["id_features"], asked["id_log_features"]], 1))
        states = states + self.timers.of_ids(asked)
        sums, totals = (
            self.similar(states, asked, examples, self.timers).float().split([NUM_SUMS * NUM_SEGMENTS, NUM_TOTALS], 2)
        )
        # Each is [ids, segments, heads].
        events, expected, watched, came, awaited, ended, going_on = sums.unflatten(2, (NUM_SUMS, -1)).permute(
            2, 0, 3, 1
        )
        lengths, rate = own_rates.new_tensor(LENGTHS)[:, None], own_rates[..., :1]
        lifts = ((events + 0.3) / (expected + 0.3)).log()
        their_rates = ((events + 0.3) / (watched * lengths + 0.3 * (-rate).exp())).log()
        first = _log_hazards(came, awaited, 0.3 * (rate.exp() * lengths).clamp(max=1.5))
        last = _log_hazards(ended, going_on, 0.5 * lengths.sqrt().clamp(max=1))
        findings = [lifts / 2, (their_rates - rate) / 2, first / 3, last / 3]
        findings += [count.log1p() / 2 - 1 for count in (watched, awaited, going_on)]

        values, value_findings = _value_baselines(asked["id_values"].float(), totals)

        inputs = torch.cat([asked["id_segment_features"], *findings], 2).to(dtype)
        states = states + self.value_embedding(value_findings.to(dtype))
        hidden = self.segment_embedding(inputs).add_((states + self.overview(inputs.flatten(1)))[:, None])
        hidden = in_parts(self.blocks, hidden.add_(self.timers.of_segments(asked)))
        outputs, (timed, shape_weights) = self.output(hidden).float().split(OUTPUTS, 2), self.timers(hidden, asked)
        by_rate, by_first, by_last, by_value, by_type, shifts, count_shape, value_shape = outputs
        first_shift, last_shift, rate_shift, conditioning, value_shift = shifts.unbind(2)

        first_hazards = (_mixed(by_first, first, timed.get("first")) + first_shift).clamp(-16, 2.7).exp()
        chances = -torch.expm1(-first_hazards.detach().cumsum(1))
        log_rates = (
            _mixed(by_rate, torch.cat([own_rates, rate + lifts, their_rates], 2), timed.get("rate")) + rate_shift
        )
        log_rates = log_rates - conditioning.sigmoid() * (chances + 0.01).log()
        return HorizonPrediction(
            first_hazards,
            (_mixed(by_last, last, timed.get("last")) + last_shift).clamp(-16, 2.7).exp(),
            (log_rates.clamp(-20, 25).exp() * lengths[:, 0]).cumsum(1),
            _mixed(by_value, values[:, None]) * (0.5 * value_shift.tanh()).exp(),
            shares_of(by_type),
            knot_offsets(count_shape),
            knot_offsets(value_shape),
            shape_weights,
        )


def _value_baselines(own: Tensor, totals: Tensor) -> tuple[Tensor, Tensor]:
    """[ids, NUM_VALUES] baseline forecasts of the mean value, and how they differ and on how many events they rest."""
    value, count, held, promised = totals.unbind(2)
    mean = own[:, :1]
    baselines = torch.cat([own, (value + own[:, -1:]) / (count + 1), mean * (held + 2) / (promised + 2)], 1)
    differences = (10 * baselines).asinh() - (10 * mean).asinh()
    return baselines, torch.cat([(2 * differences).asinh(), count.log1p() / 2 - 1], 1)


def _mixed(logits: Tensor, baselines: Tensor, more: Baselines | None = None) -> Tensor:
    if more is not None:
        logits, baselines = torch.cat([logits, more.logits], -1), torch.cat([baselines, more.values], -1)
    return (shares_of(logits) * baselines).sum(-1)


def _log_hazards(events: Tensor, at_risk: Tensor, prior: Tensor) -> Tensor:
    share = (events + 0.5 * prior) / (torch.maximum(at_risk, events) + 0.5)
    return (-torch.log1p(-share.clamp(1e-7, 0.999))).log()
