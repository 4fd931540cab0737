"""The count network of format 2, which weighs only the near guesses."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from torch import Tensor, nn

from surf_hf.features.batches import Arrays, in_order
from surf_hf.features.count.names import NEAR_FEATURES, NEAR_GUESSES
from surf_hf.features.count.near_guesses import near_guesses
from surf_hf.features.count.past_counts import PastCounts
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.count.network import MAX_SHIFT, CountPrediction
from surf_hf.modeling.layers import Projection, ResidualBlock
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets

NUM_GUESSES = sum(NEAR_GUESSES.values())


def near_inputs(past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> Arrays:
    guesses, features = near_guesses(past, groups, begins, ends)
    return {"count_features": in_order(features, NEAR_FEATURES), "count_guesses": in_order(guesses, NEAR_GUESSES)}


class NearCountNetwork(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.count_hidden_size
        blocks = [ResidualBlock(size) for _ in range(3)]
        self.blocks = nn.Sequential(Projection(sum(NEAR_FEATURES.values()), size), *blocks, nn.LayerNorm(size))
        self.output = Projection(size, 2 * NUM_GUESSES + 2 + NUM_KNOTS + 1, gain=0.05)

    def forward(self, inputs: Mapping[str, Tensor]) -> CountPrediction:
        guesses, features = inputs["count_guesses"], inputs["count_features"].to(self.output.weight.dtype)
        outputs = self.output(self.blocks(features)).float()
        by_mean, by_median, shift, noise, shape = outputs.split([NUM_GUESSES, NUM_GUESSES, 1, 1, NUM_KNOTS + 1], -1)
        means = (by_mean.softmax(-1) * guesses).sum(-1) * (MAX_SHIFT * (shift[..., 0] / MAX_SHIFT).tanh()).exp()
        centres = (by_median.softmax(-1) * (guesses + 0.5).sqrt()).sum(-1, keepdim=True)
        spreads = (0.16 + (0.12 * noise.clamp(max=4).exp() * centres) ** 2).sqrt()
        return CountPrediction(means, centres + spreads * knot_offsets(shape))
