"""The distribution of the next event's type, given its wait."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import torch
from torch import Tensor, nn

from surf_hf.features.next_event.bins import NUM_CELLS
from surf_hf.features.next_event.head_features import NUM_CANDIDATE_FEATURES, NUM_HISTORY_FEATURES, NUM_WAIT_FEATURES
from surf_hf.features.next_event.past_types import NUM_AFFINITY_FEATURES
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import AddedProjection, Projection
from surf_hf.modeling.next_event.curves import CurvePerType
from surf_hf.modeling.next_event.encoder import LabelEmbedding
from surf_hf.modeling.next_event.waits import WaitDistribution

NUM_POINTERS = 2
# Maps an outcome's "waits", "cells" and "wait_features" to logits, [positions, types].
TypeLogits = Callable[[Mapping[str, Tensor]], Tensor]


def _num_types(inputs: Mapping[str, Tensor]) -> int:
    count: int = inputs["num_types"].max().item()  # type: ignore[assignment]
    torch._check(count >= 1)  # `torch.export` cannot see the value
    return count


class AffinityLayers(nn.Module):
    """Read `TypeAffinities`. They start at zero, so that training can go on from weights that had none."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.embedding = Projection(NUM_AFFINITY_FEATURES, size, gain=0.0)
        self.trust = Projection(size, 1, gain=0.0)

    def embed(self, affinities: Tensor) -> Tensor:
        return self.embedding(affinities)

    def logits(self, affinities: Tensor, hidden: Tensor) -> Tensor:
        return self.trust(hidden)[:, 0].float() * affinities[:, 0]


class LabelFreeTypeHead(nn.Module):
    """One small network scores every candidate type from its counts, so any set of labels works.

    It runs once a position, and gives each candidate a logit and a linear response to the evidence of the wait.
    """

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.type_hidden_size
        self.pointers = Projection(config.hidden_size, NUM_POINTERS * NUM_HISTORY_FEATURES, gain=0.3)
        self.state = Projection(config.hidden_size, size, gain=0.5)
        self.counts = Projection(NUM_CANDIDATE_FEATURES, size)
        self.pointed = Projection(2 * NUM_POINTERS, size, gain=0.5)
        self.value_lifts = config.format.choose(AddedProjection)(1, size, gain=0.0)
        self.affinities = config.format.choose(AffinityLayers)(size)
        self.hidden = Projection(size, size)
        self.output = Projection(size, 1 + NUM_WAIT_FEATURES, gain=0.3, start=[0.0, 0.5, 0.5, 0.5, 0.3] + [0.0] * 4)
        self.label_inputs = LabelEmbedding(config, size) if config.labels else None
        self.label_outputs = LabelEmbedding(config, config.hidden_size) if config.labels else None

    def _point_back(self, states: Tensor, inputs: Mapping[str, Tensor], firsts: Tensor) -> Tensor:
        """Returns the attention that the past events of each type get, `[candidates, pointers]`."""
        types = inputs["history_types"]
        coefficients = self.pointers(states).unflatten(1, (NUM_POINTERS, -1))
        with torch.autocast(states.device.type, enabled=False):
            scores = torch.bmm(coefficients.float(), inputs["history_features"]).clamp(-30, 30)
        weights = scores.exp() * (types >= 0).float()[:, None]
        weights = (weights / (weights.sum(-1, keepdim=True) + 1)).transpose(0, 1).flatten(1)
        candidates = (firsts[:, None] + types.clamp(min=0)).flatten().expand_as(weights)
        return (
            weights.new_zeros(NUM_POINTERS, inputs["candidate_features"].shape[0]).scatter_add(1, candidates, weights).T
        )

    def forward(self, states: Tensor, inputs: Mapping[str, Tensor]) -> TypeLogits:
        counts, features = inputs["num_types"], inputs["candidate_features"]
        firsts, width = counts.cumsum(0) - counts, _num_types(inputs)
        owners = torch.repeat_interleave(counts, output_size=features.shape[0])
        type_ids = torch.arange(features.shape[0], device=counts.device) - firsts[owners]

        shares = self._point_back(states, inputs, firsts)
        pointed = torch.cat([2 * shares, (shares + 0.003).log() / 3], 1)
        hidden = self.counts(features.to(states.dtype)) + self.pointed(pointed.to(states.dtype))
        hidden = hidden + self.state(states).index_select(0, owners)
        hidden = hidden + self.value_lifts(inputs["candidate_value_lifts"].to(states.dtype))
        affinities = inputs["candidate_affinities"].to(states.dtype)
        hidden = hidden + self.affinities.embed(affinities)
        if self.label_inputs is not None:
            hidden = hidden + self.label_inputs(type_ids)
        hidden = nn.functional.silu(hidden)
        hidden = hidden + nn.functional.silu(self.hidden(hidden))
        outputs, by_affinity = self.output(hidden).float(), self.affinities.logits(affinities, hidden)

        base = outputs.new_full((states.shape[0], width), -torch.inf)
        places = owners * width + type_ids
        by_label = 0.0
        if self.label_outputs is not None:
            by_label = (states @ self.label_outputs(torch.arange(width, device=counts.device)).T).float()

        def logits(outcome: Mapping[str, Tensor]) -> Tensor:
            flat = outputs[:, 0] + by_affinity + (outputs[:, 1:] * outcome["wait_features"]).sum(1)
            return base.flatten().scatter(0, places, flat).view_as(base) + by_label

        return logits


class TowerTypeHead(nn.Module):
    """The paper's classifier over the refinement tower's state. With our embedding it is also told the wait."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.hidden_size
        self.hidden = nn.Sequential(nn.LayerNorm(size), Projection(size, size))
        self.cells = None if config.embedding == "paper" else nn.Embedding(NUM_CELLS, size)
        self.labels = LabelEmbedding(config, size + 1, std=0.3 * size**-0.5)

    def forward(self, states: Tensor, inputs: Mapping[str, Tensor]) -> TypeLogits:
        hidden = self.hidden(states)
        labels = self.labels(torch.arange(_num_types(inputs), device=states.device))

        def logits(outcome: Mapping[str, Tensor]) -> Tensor:
            told = nn.functional.silu(hidden if self.cells is None else hidden + self.cells(outcome["cells"]))
            return nn.functional.linear(told, labels[:, 1:], labels[:, 0]).float()

        return logits


class IntensityTypeHead(nn.Module):
    """The paper's alternative: each type has its own curve, and its chance is its share of the intensity."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.labels = LabelEmbedding(config, 2 * config.hidden_size, std=0.1)

    def states_per_type(self, states: Tensor, inputs: Mapping[str, Tensor]) -> Tensor:
        """Returns a state for each type, `[positions, types, hidden]`."""
        type_ids = torch.arange(_num_types(inputs), device=states.device)
        gains, shifts = self.labels(type_ids).to(states.dtype).chunk(2, -1)
        return states[:, None] * (1 + gains) + shifts

    def forward(self, waits: WaitDistribution) -> TypeLogits:
        curve = waits.head.curve
        assert isinstance(curve, CurvePerType)

        def logits(outcome: Mapping[str, Tensor]) -> Tensor:
            known = outcome["waits"][:, None]
            y = waits.normalise(torch.where(known.isnan(), waits.location.exp(), known))
            return curve.intensities(waits.head.clock(y)[0])[..., 0].log()

        return logits


TYPE_HEADS = {"label_free": LabelFreeTypeHead, "tower": TowerTypeHead, "intensity": IntensityTypeHead}
