"""The causal history encoder: embeddings, an optional Conformer block, a Transformer, and the type tower."""

from __future__ import annotations

from functools import partial
from typing import Any, Protocol

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint
from transformers import initialization as init

from surf_hf.features.batches import CONTEXT_SEGMENT
from surf_hf.features.next_event.event_features import WHOLE_LOG_FEATURES, event_feature_names
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import AddedProjection, Projection
from surf_hf.sequences.streams import ORIGIN

CONTEXT_LAG = 12  # the context's events count as this far back
SAME_TYPE_BONUS = 3.0
CONVOLUTION_SIZE = 5


class Past(Protocol):
    """How a layer reaches earlier events."""

    def attend(self, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        """All are [..., heads, head size]."""

    def lagged(self, inputs: Tensor) -> list[Tensor]:
        """The Conformer's inputs from 1 to `CONVOLUTION_SIZE - 1` events back, zero before a sequence."""


def attention_bias(lags: Tensor, visible: Tensor, same_type: Tensor, num_heads: int, *, plain: bool) -> Tensor:
    """Returns the bias of the attention logits, `[batch, heads, ...]`, from three `[batch, ...]`.

    Each head forgets at its own rate, and the slowest prefers events of the same type. That is all that attention knows
    of order and of types, so neither absolute position nor labels matter. A `plain` bias only hides events.
    """
    if plain:
        return torch.where(visible, 0.0, -torch.inf)[:, None].expand(-1, num_heads, *visible.shape[1:])
    slopes = torch.logspace(-1, -6, num_heads, base=2, device=lags.device).view(-1, *[1] * (lags.ndim - 1))
    bias = torch.where(visible, lags, torch.inf)[:, None] * -slopes
    bias[:, -1].add_(same_type, alpha=SAME_TYPE_BONUS)
    return bias


class PackedRows:
    """Causal attention within each packed piece, and from every piece to the context that opens its row."""

    def __init__(self, segments: Tensor, type_ids: Tensor, config: SurFConfig, *, keep: bool = False) -> None:
        self.segments, self.is_plain, lookback = segments, config.embedding == "paper", config.lookback
        places = torch.arange(segments.shape[1], device=segments.device, dtype=torch.float32)
        lags = places[:, None] - places
        together = segments[:, :, None] == segments[:, None, :]
        visible = torch.where(together, lags < lookback, segments[:, None, :] == CONTEXT_SEGMENT) & (lags >= 0)
        same_type = type_ids[:, :, None] == type_ids[:, None, :]
        lags = torch.where(together, lags, CONTEXT_LAG)
        self.bias = attention_bias(lags, visible, same_type, config.num_attention_heads, plain=self.is_plain)
        self.keep = keep
        self.keys_and_values: list[tuple[Tensor, Tensor]] = []
        self.convolution_inputs: Tensor | None = None

    def attend(self, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        if self.keep:
            self.keys_and_values.append((keys, values))
        # The CPU's fused kernel is several times slower in bfloat16.
        dtype = torch.float32 if queries.is_cpu else queries.dtype
        self.bias = self.bias.to(dtype)
        query, key, value = (part.transpose(1, 2).to(dtype) for part in (queries, keys, values))
        with torch.autocast(queries.device.type, enabled=False):
            attended = nn.functional.scaled_dot_product_attention(query, key, value, attn_mask=self.bias)
        return attended.transpose(1, 2).to(queries.dtype)

    def lagged(self, inputs: Tensor) -> list[Tensor]:
        if self.keep:
            self.convolution_inputs = inputs
        places = torch.arange(inputs.shape[1], device=inputs.device)
        return [
            inputs.roll(lag, 1) * ((self.segments == self.segments.roll(lag, 1)) & (places >= lag))[..., None]
            for lag in range(1, CONVOLUTION_SIZE)
        ]


def _at(states: Tensor, targets: Tensor | None) -> Tensor:
    return states if targets is None else states.flatten(0, 1).index_select(0, targets)


class LabelEmbedding(nn.Module):
    """One vector for each of the config's labels, and one that all other labels share."""

    def __init__(self, config: SurFConfig, size: int, std: float = 0.0) -> None:
        super().__init__()
        self.std = std
        self.weight = nn.Parameter(torch.empty(len(config.labels or ()) + 1, size))

    def initialize(self) -> None:
        init.copy_(self.weight, nn.functional.pad(self.std * torch.randn_like(self.weight)[:-1], (0, 0, 0, 1)))

    def forward(self, type_ids: Tensor) -> Tensor:
        other = len(self.weight) - 1
        return nn.functional.embedding(torch.where(type_ids < 0, other, type_ids.clamp(max=other)), self.weight)


class FeedForward(nn.Sequential):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__(
            nn.LayerNorm(config.hidden_size),
            Projection(config.hidden_size, config.intermediate_size),
            nn.SiLU(),
            Projection(config.intermediate_size, config.hidden_size, gain=0.3),
            nn.Dropout(config.dropout),
        )


class ConformerBlock(nn.Module):
    """A gated causal depthwise convolution and half a feed-forward step."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.hidden_size
        self.norm = nn.LayerNorm(size)
        self.gate = Projection(size, 2 * size)
        self.taps = nn.Parameter(torch.empty(CONVOLUTION_SIZE, size))
        self.output = Projection(size, size, gain=0.3)
        self.feed_forward = FeedForward(config)

    def initialize(self) -> None:
        init.normal_(self.taps, std=CONVOLUTION_SIZE**-0.5)

    def forward(self, states: Tensor, past: Past) -> Tensor:
        gated = nn.functional.glu(self.gate(self.norm(states)))
        mixed = gated * self.taps[0]
        for tap, earlier in zip(self.taps[1:], past.lagged(gated), strict=True):
            mixed = torch.addcmul(mixed, earlier, tap)
        states = states + self.output(nn.functional.silu(mixed))
        return states + 0.5 * self.feed_forward(states)


class TransformerLayer(nn.Module):
    def __init__(self, config: SurFConfig, index: int) -> None:
        super().__init__()
        self.index, self.num_heads = index, config.num_attention_heads
        self.norm = nn.LayerNorm(config.hidden_size)
        self.attention_input = Projection(config.hidden_size, 3 * config.hidden_size)
        self.attention_output = Projection(config.hidden_size, config.hidden_size, gain=0.3)
        self.dropout = nn.Dropout(config.dropout)
        self.feed_forward = FeedForward(config)

    def forward(self, states: Tensor, past: Past, targets: Tensor | None = None) -> Tensor:
        queries, keys, values = (
            self.attention_input(self.norm(states)).unflatten(-1, (3, self.num_heads, -1)).unbind(-3)
        )
        attended = past.attend(self.index, queries, keys, values).flatten(-2)
        states = _at(states, targets) + self.dropout(self.attention_output(_at(attended, targets)))
        return states + self.feed_forward(states)


class Encoder(nn.Module):
    gradient_checkpointing = False  # `model.gradient_checkpointing_enable` sets both of these
    _gradient_checkpointing_func = staticmethod(partial(checkpoint, use_reentrant=False))

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.config, size, depth = config, config.hidden_size, config.num_hidden_layers
        if config.embedding == "paper":
            self.time_embedding = nn.Sequential(Projection(1, size // 4), nn.Tanh(), Projection(size // 4, size // 2))
            self.type_embedding: LabelEmbedding | None = LabelEmbedding(config, size // 2, std=1.0)
        else:
            num_added = sum(WHOLE_LOG_FEATURES.values())
            width = sum(event_feature_names(config.input_spec).values()) - num_added
            self.time_embedding = nn.Sequential(Projection(width, 2 * size), nn.SiLU(), Projection(2 * size, size))
            self.whole_log_embedding = config.format.choose(AddedProjection)(num_added, 2 * size, gain=0.0)
            # Zeros leave a label-free model as it was. The other heads know types by these vectors alone.
            label_std = 0.0 if config.type_head == "label_free" else 1.0
            self.type_embedding = LabelEmbedding(config, size, label_std) if config.labels else None
            self.first_event_state = nn.Parameter(torch.empty(size))
        self.conformer = ConformerBlock(config) if config.conformer else None
        self.layers = nn.ModuleList(TransformerLayer(config, index) for index in range(depth))
        self.norm = nn.LayerNorm(size)
        tower_depth = config.num_tower_layers if config.type_head == "tower" else 0
        self.tower = nn.ModuleList(TransformerLayer(config, depth + index) for index in range(tower_depth))

    def initialize(self) -> None:
        if self.config.embedding != "paper":
            init.normal_(self.first_event_state, std=0.5)

    def forward(
        self,
        features: Tensor,
        type_ids: Tensor,
        past: Past | Tensor,
        targets: Tensor | None = None,
        layer_inputs: list[Tensor] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Returns the states for times and for types, each `[..., hidden]`.

        Args:
            features: `[..., features]`, a batch's `token_features`; `type_ids` is `[...]`.
            past: How to reach earlier events, or the batch's `segments`.
            targets: Places in the flattened rows. Only their states are returned, so the last layer skips the others.
            layer_inputs: A list that gets the targets' states before each Transformer layer.
        """
        past = PackedRows(past, type_ids, self.config) if isinstance(past, Tensor) else past
        states = self._embed(features.to(self.norm.weight.dtype), type_ids)
        if self.conformer is not None:
            states = self.conformer(states, past)
        for layer in self.layers:
            if layer_inputs is not None:
                layer_inputs.append(_at(states, targets))
            states = self._run(layer, states, past, targets if layer is self.layers[-1] and not self.tower else None)
        refined = states = self.norm(states)
        for layer in self.tower:
            refined = self._run(layer, refined, past, targets if layer is self.tower[-1] else None)
        return _at(states, targets) if self.tower else states, refined

    def _embed(self, features: Tensor, type_ids: Tensor) -> Tensor:
        if self.config.embedding == "paper" and self.type_embedding is not None:
            return torch.cat([self.type_embedding(type_ids), self.time_embedding(features)], -1)
        first, activation, second = self.time_embedding
        split = features.shape[-1] - sum(WHOLE_LOG_FEATURES.values())
        hidden = first(features[..., :split]) + self.whole_log_embedding(features[..., split:])
        states = second(activation(hidden)) + (type_ids == ORIGIN)[..., None] * self.first_event_state
        return states if self.type_embedding is None else states + self.type_embedding(type_ids)

    def _run(self, layer: nn.Module, *arguments: Any) -> Tensor:
        if self.gradient_checkpointing and self.training:
            return self._gradient_checkpointing_func(layer, *arguments)
        return layer(*arguments)
