"""Small pieces that the encoder and the heads share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from transformers import initialization as init


class Projection(nn.Linear):
    """A linear layer that carries its own starting values, since transformers initialises after `__init__`."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0, start: Sequence[float] | None = None) -> None:
        super().__init__(inputs, outputs)
        self.gain, self.start = gain, start

    def initialize(self) -> None:
        init.normal_(self.weight, std=self.gain / self.in_features**0.5)
        init.copy_(self.bias, torch.tensor(self.start or [0.0] * self.out_features))


class AddedProjection(Projection):
    """For inputs that older weights were trained without. It works in its inputs' precision."""

    def forward(self, inputs: Tensor) -> Tensor:
        return project(self, inputs)


class ResidualBlock(nn.Sequential):
    def __init__(self, size: int) -> None:
        super().__init__(nn.LayerNorm(size), Projection(size, size), nn.SiLU(), Projection(size, size, gain=0.5))

    def forward(self, states: Tensor) -> Tensor:
        return states + super().forward(states)


def project(layer: nn.Linear, inputs: Tensor) -> Tensor:
    """Apply a layer in the inputs' precision, whatever its weights were cast to."""
    return nn.functional.linear(inputs, layer.weight.to(inputs.dtype), layer.bias.to(inputs.dtype))


class Batched:
    """A dataclass whose tensors of one or more dimensions all have one row a position."""

    def take(self, index: Tensor) -> Self:
        changes = {}
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, Batched):
                changes[field.name] = value.take(index)
            elif isinstance(value, Tensor) and value.ndim:
                changes[field.name] = value[index]  # type: ignore[assignment]
        return replace(self, **changes)  # type: ignore[type-var]


@cache
def _legendre_rule(points: int) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return np.stack([(nodes + 1) / 2, weights / 2])


def gauss_legendre(points: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [0, 1]. Not a buffer: loading and casting a model would spoil one."""
    rule = torch.as_tensor(_legendre_rule(points), dtype=like.dtype, device=like.device)
    return rule[0], rule[1]


def softplus(values: Tensor) -> Tensor:
    # The default threshold leaves a step of 2e-9, which float64 root finding can see.
    return nn.functional.softplus(values, threshold=40.0)


def places_of(mask: Tensor, count: int) -> Tensor:
    """Returns the indices of a flat mask's `count` true entries. Unlike `nonzero`, it never waits for a GPU."""
    return (~mask).to(torch.uint8).argsort(stable=True)[:count]


def by_sequence(values: Tensor, event_mask: Tensor) -> Tensor:
    """Returns `[events, ...]` values as `[batch, events, ...]`, with zeros where `event_mask` is false."""
    places = (event_mask.flatten().cumsum(0) - 1).view_as(event_mask)
    return torch.where(event_mask.view(*event_mask.shape, *[1] * (values.ndim - 1)), values[places], 0)
