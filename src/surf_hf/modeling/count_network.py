"""The count network: the distribution of the number of events in a coming period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surf_hf.features.periods.example import NUM_PERIODS
from surf_hf.features.periods.inputs import NUM_GUESSES, NUM_PERIOD_FEATURES
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, ResidualBlock
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets, pinball_loss

TOTALS_WEIGHT = 0.3  # of the running totals, beside the single periods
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
        self.blocks = nn.Sequential(Projection(NUM_PERIOD_FEATURES, size), *blocks, nn.LayerNorm(size))
        self.output = Projection(size, 2 * NUM_GUESSES + 2 + NUM_KNOTS + 1, gain=0.05)

    def forward(self, inputs: Mapping[str, Tensor]) -> CountPrediction:
        """`inputs` are from `PeriodInputs`."""
        guesses, features = inputs["period_guesses"], inputs["period_features"].to(self.output.weight.dtype)
        outputs = self.output(self.blocks(features)).float()
        by_mean, by_median, shift, noise, shape = outputs.split([NUM_GUESSES, NUM_GUESSES, 1, 1, NUM_KNOTS + 1], -1)
        means = (by_mean.softmax(-1) * guesses).sum(-1) * (MAX_SHIFT * (shift[..., 0] / MAX_SHIFT).tanh()).exp()
        centres = (by_median.softmax(-1) * (guesses + 0.5).sqrt()).sum(-1, keepdim=True)
        spreads = (0.16 + (0.12 * noise.clamp(max=4).exp() * centres) ** 2).sqrt()
        return CountPrediction(means, centres + spreads * knot_offsets(shape))


def count_loss(prediction: CountPrediction, labels: Mapping[str, Tensor]) -> Tensor:
    """Of [moments, periods and then totals], as `period_example` makes them."""
    counts, means = labels["period_counts"], prediction.means + 1e-4
    knots = prediction.roots * prediction.roots.abs()
    errors = pinball_loss(knots, counts + labels["period_dither"])
    # Errors are relative to the forecast's own width: for periods that of them all, as in a user's total error.
    widths = (knots[..., -3] - knots[..., 2]).detach() + 0.02 * means.detach() + 0.3
    periods = errors[:, :NUM_PERIODS].mean(1) / widths[:, :NUM_PERIODS].mean(1)
    totals = (errors / widths)[:, NUM_PERIODS:].mean(1)
    deviances = means - counts + torch.xlogy(counts, counts) - counts * means.log()
    mean_errors = (deviances * (means.detach() + 0.1) / widths**2).mean(1)
    return (_tamed(5 * periods) + TOTALS_WEIGHT * _tamed(5 * totals) + 0.3 * _tamed(2 * mean_errors)).mean()


def _tamed(losses: Tensor) -> Tensor:
    """Logarithmic when large, so that no one surprise rules a step."""
    return losses.clamp(max=4) + 4 * (losses / 4).clamp(min=1).log()
