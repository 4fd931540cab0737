"""Distributions given by their quantiles at fixed levels, which suit counts and sums of any shape."""

from __future__ import annotations

import torch
from torch import Tensor

NUM_KNOTS = 11
LAST_SCORE = 2.5  # the knots are evenly spaced in normal scores, up to this one


def knot_scores(like: Tensor) -> Tensor:
    return torch.linspace(-LAST_SCORE, LAST_SCORE, NUM_KNOTS, dtype=like.dtype, device=like.device)


def knot_offsets(outputs: Tensor) -> Tensor:
    """Returns rising knots from a network's `[..., NUM_KNOTS + 1]` outputs. Zeros give a standard normal's."""
    centre, scale, steps = outputs.split([1, 1, NUM_KNOTS - 1], -1)
    rises = ((scale + steps).clamp(-7, 5).exp() * 2 * LAST_SCORE / (NUM_KNOTS - 1)).cumsum(-1)
    rises = torch.cat([torch.zeros_like(centre), rises], -1)
    return centre + rises - rises[..., NUM_KNOTS // 2, None]


def pinball_loss(knots: Tensor, outcomes: Tensor) -> Tensor:
    """Returns the pinball loss over the last axis of `knots`. The middle ones hold most of the mass, and weigh more."""
    scores = knot_scores(knots)
    levels, errors = torch.special.ndtr(scores), outcomes[..., None] - knots
    return torch.maximum(levels * errors, (levels - 1) * errors) @ (-(scores**2) / 6).softmax(0)


def quantiles_at(knots: Tensor, levels: Tensor) -> Tensor:
    """Returns quantiles, `[..., levels]`, which are linear in normal scores between the knots and beyond them."""
    scores = torch.special.ndtri(levels.clamp(1e-9, 1 - 1e-9))
    places = ((scores + LAST_SCORE) * (NUM_KNOTS - 1) / (2 * LAST_SCORE)).expand(*knots.shape[:-1], -1)
    below = places.floor().clamp(0, NUM_KNOTS - 2)
    return torch.lerp(knots.gather(-1, below.long()), knots.gather(-1, below.long() + 1), places - below)
