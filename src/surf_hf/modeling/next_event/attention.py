"""Who attends to whom, for whole packed rows and for one cached step alike."""

from __future__ import annotations

from typing import Protocol

import torch
from torch import Tensor, nn

from surf_hf.features.next_event.packing import CONTEXT_SEGMENT

CONTEXT_LAG = 12  # the context's events count as this far back
SAME_TYPE_BONUS = 3.0
CONVOLUTION_SIZE = 5


class Past(Protocol):
    """How a layer reaches earlier events."""

    def attend(self, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        """All are [..., heads, head size]."""

    def lagged(self, inputs: Tensor) -> list[Tensor]:
        """The Conformer's inputs from 1 to `CONVOLUTION_SIZE - 1` events back, zero before a sequence."""


def lag_bias(lags: Tensor, visible: Tensor, num_heads: int) -> Tensor:
    """[batch, heads, queries, keys] from two [batch, queries, keys]. Each head forgets at its own rate.

    That is all that attention knows of order, so it does not depend on absolute position.
    """
    slopes = torch.logspace(-1, -6, num_heads, base=2, device=lags.device)[:, None, None]
    return torch.where(visible, lags, torch.inf)[:, None] * -slopes


def prefer_same_type(bias: Tensor, same_type: Tensor) -> Tensor:
    """In place, for the slowest head. That is all that attention knows of types, so labels do not matter."""
    bias[:, -1].add_(same_type, alpha=SAME_TYPE_BONUS)
    return bias


class PackedRows:
    """Causal attention within each packed piece, and from every piece to the context that opens its row."""

    def __init__(self, segments: Tensor, type_ids: Tensor, num_heads: int, lookback: int, *, keep: bool) -> None:
        self.segments = segments
        places = torch.arange(segments.shape[1], device=segments.device, dtype=torch.float32)
        lags = places[:, None] - places
        together = segments[:, :, None] == segments[:, None, :]
        visible = torch.where(together, lags < lookback, segments[:, None, :] == CONTEXT_SEGMENT) & (lags >= 0)
        same_type = type_ids[:, :, None] == type_ids[:, None, :]
        self.bias = prefer_same_type(lag_bias(torch.where(together, lags, CONTEXT_LAG), visible, num_heads), same_type)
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
