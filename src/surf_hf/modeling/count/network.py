"""The count network: the distribution of the number of events in a coming period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from torch import Tensor, nn

from surf_hf.features.batches import columns_of
from surf_hf.features.count.names import FEATURES, GUESSES, NEAR_GUESSES, NUM_TRACKED
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, ResidualBlock
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets

NUM_GUESSES = sum(GUESSES.values())
MAX_SHIFT = 2.0  # bounds the log of how far a mean strays from the guesses, so that none runs away
NUM_BLOCKS = 3
FEATURE_DROPOUT = 0.08  # so that it cannot know a log by heart
OUTPUTS = {
    "by_mean": NUM_GUESSES,
    "by_median": NUM_GUESSES,
    "trust_in_records": 1,
    "shift": 1,
    "noise": 1,
    "shape": NUM_KNOTS + 1,
}
FIRST_TRACKED = sum(NEAR_GUESSES.values())
RECORD_ERRORS = columns_of("record_errors", FEATURES)


class CountPrediction(NamedTuple):
    means: Tensor  # [...]
    roots: Tensor  # [..., knots] square roots of the count plus a uniform number below 1


class CountNetwork(nn.Module):
    """It weighs guesses that were made from the past, and says how far the count may stray from them."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        size = config.count_hidden_size
        blocks = [ResidualBlock(size) for _ in range(NUM_BLOCKS)]
        self.blocks = nn.Sequential(Projection(sum(FEATURES.values()), size), *blocks, nn.LayerNorm(size))
        self.dropout = nn.Dropout(FEATURE_DROPOUT)
        self.output = Projection(size, sum(OUTPUTS.values()), gain=0.05)

    def forward(self, inputs: Mapping[str, Tensor]) -> CountPrediction:
        """`inputs` are from `count_inputs`."""
        guesses, doubts, features = inputs["count_guesses"], inputs["count_doubts"][..., None], inputs["count_features"]
        parts = (
            self.output(self.blocks(self.dropout(features.to(self.output.weight.dtype))))
            .float()
            .split(list(OUTPUTS.values()), -1)
        )
        outputs = dict(zip(OUTPUTS, parts, strict=True))
        # One preference for a good record serves every guess, which takes far fewer examples to learn.
        errors = features[..., RECORD_ERRORS]
        liking = nn.functional.pad(
            -(1 + outputs["trust_in_records"]) * errors, (FIRST_TRACKED, NUM_GUESSES - FIRST_TRACKED - NUM_TRACKED)
        )
        by_mean = outputs["by_mean"] + liking
        shift = MAX_SHIFT * (outputs["shift"] * doubts / MAX_SHIFT).tanh()
        means = (by_mean.softmax(-1) * guesses).sum(-1) * shift[..., 0].exp()
        centres = ((by_mean + outputs["by_median"]).softmax(-1) * (guesses + 0.5).sqrt()).sum(-1, keepdim=True)
        # A Poisson count's root has a spread of about a half, whatever its mean.
        spreads = (0.16 + (0.4 * doubts * outputs["noise"].clamp(max=4).exp() * centres) ** 2).sqrt()
        return CountPrediction(means, centres + spreads * knot_offsets(outputs["shape"]))
