"""The count network: the distribution of the number of events in a coming period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from torch import Tensor, nn

from surf_hf.features.count.names import FEATURES, GUESSES
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, ResidualBlock
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets

NUM_GUESSES = sum(GUESSES.values())
MAX_SHIFT = 2.0  # bounds the log of how far a mean strays from the guesses, so that none runs away


class CountPrediction(NamedTuple):
    means: Tensor  # [...]
    roots: Tensor  # [..., knots] square roots of the count plus a uniform number below 1


class CountNetwork(nn.Module):
    """It weighs guesses that were made from the past, and says how far the count may stray from them."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.count_hidden_size
        blocks = [ResidualBlock(size) for _ in range(3)]
        self.blocks = nn.Sequential(Projection(sum(FEATURES.values()), size), *blocks, nn.LayerNorm(size))
        self.output = Projection(size, 2 * NUM_GUESSES + 2 + NUM_KNOTS + 1, gain=0.05)

    def forward(self, inputs: Mapping[str, Tensor]) -> CountPrediction:
        """`inputs` are from `CountInputs`."""
        guesses, features = inputs["count_guesses"], inputs["count_features"].to(self.output.weight.dtype)
        outputs = self.output(self.blocks(features)).float()
        by_mean, by_median, shift, noise, shape = outputs.split([NUM_GUESSES, NUM_GUESSES, 1, 1, NUM_KNOTS + 1], -1)
        means = (by_mean.softmax(-1) * guesses).sum(-1) * (MAX_SHIFT * (shift[..., 0] / MAX_SHIFT).tanh()).exp()
        centres = (by_median.softmax(-1) * (guesses + 0.5).sqrt()).sum(-1, keepdim=True)
        spreads = (0.16 + (0.12 * noise.clamp(max=4).exp() * centres) ** 2).sqrt()
        return CountPrediction(means, centres + spreads * knot_offsets(shape))
