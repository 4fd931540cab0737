"""The count network, which gives the distribution of a coming period's count, and its loss."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from surf_hf.features.batches import columns_of
from surf_hf.features.count.inputs import RECENT_BASELINES, CountInputs
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, ResidualBlock
from surf_hf.modeling.quantile_knots import NUM_KNOTS, knot_offsets, pinball_loss

MAX_SHIFT = 2.0  # bounds the log of how far a mean strays from the baselines, so that none runs away
NUM_BLOCKS = 3
FEATURE_DROPOUT = 0.08  # so that it cannot know a log by heart
NUM_PERIODS, NUM_TOTALS = 14, 4  # that an episode asks about at each origin: single periods, then running totals
TOTALS_WEIGHT = 0.3  # of the running totals in the loss, beside the single periods
MEAN_WEIGHT = 0.5  # of the mean, beside the quantiles
ROOTS_SHARE = 0.3  # of the quantiles' loss, which is taken on the scale of square roots
MIN_WIDTH = 0.02  # as a share of the mean: to be surer than this gains a user nothing


class CountPrediction(NamedTuple):
    means: Tensor  # [...]
    roots: Tensor  # [..., knots] square roots of the count plus a uniform number below 1


class CountNetwork(nn.Module):
    """It weighs baseline forecasts that were made from the past, and says how far the count may stray from them."""

    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.inputs, size = CountInputs.of(config.format_version), config.count_hidden_size
        blocks = [ResidualBlock(size) for _ in range(NUM_BLOCKS)]
        self.blocks = nn.Sequential(Projection(sum(self.inputs.features.values()), size), *blocks, nn.LayerNorm(size))
        self.dropout = nn.Dropout(FEATURE_DROPOUT)
        self.output = Projection(size, sum(self.output_sizes), gain=0.05)

    @property
    def output_sizes(self) -> list[int]:
        return [sum(self.inputs.baselines.values())] * 2 + [1, 1, 1, NUM_KNOTS + 1]

    def outputs(self, features: Tensor) -> tuple[Tensor, ...]:
        states = self.blocks(self.dropout(features.to(self.output.weight.dtype)))
        return self.output(states).float().split(self.output_sizes, -1)

    def forward(self, inputs: Mapping[str, Tensor]) -> CountPrediction:
        """Returns the distribution of each period's count. `inputs` are what `self.inputs` makes."""
        baselines, features = inputs["count_baselines"], inputs["count_features"]
        uncertainty = inputs["count_uncertainty"][..., None]
        for_mean, for_median, trust, shift, noise, shape = self.outputs(features)
        # One preference for a good record serves every baseline, which takes far fewer examples to learn.
        errors, first = features[..., columns_of("record_errors", self.inputs.features)], sum(RECENT_BASELINES.values())
        for_mean = for_mean - nn.functional.pad(
            (1 + trust) * errors, (first, baselines.shape[-1] - first - errors.shape[-1])
        )
        shift = MAX_SHIFT * (shift * uncertainty / MAX_SHIFT).tanh()
        means = (for_mean.softmax(-1) * baselines).sum(-1) * shift[..., 0].exp()
        centres = ((for_mean + for_median).softmax(-1) * (baselines + 0.5).sqrt()).sum(-1, keepdim=True)
        # A Poisson count's root has a spread of about a half, whatever its mean.
        spreads = (0.16 + (0.4 * uncertainty * noise.clamp(max=4).exp() * centres) ** 2).sqrt()
        return CountPrediction(means, centres + spreads * knot_offsets(shape))

    def weights_from(self, older: CountNetwork) -> dict[str, Tensor]:
        """Returns another format's weights, laid out for this one's inputs. New inputs start with little effect."""

        def matched(weights: Tensor, old: list[object], new: list[object]) -> Tensor:
            places = [old.index(name) if name in old else len(old) for name in new]
            return torch.cat([weights, torch.zeros_like(weights[:1])])[places]

        def output_names(network: CountNetwork) -> list[object]:
            names = network.inputs.baseline_columns
            return [*names, *(("median", name) for name in names), *range(sum(self.output_sizes[2:]))]

        weights, outputs = older.state_dict(), (output_names(older), output_names(self))
        features = older.inputs.feature_columns, self.inputs.feature_columns
        weights["blocks.0.weight"] = matched(weights["blocks.0.weight"].T, *features).T
        return weights | {name: matched(weights[name], *outputs) for name in ("output.weight", "output.bias")}


def count_loss(prediction: CountPrediction, labels: Mapping[str, Tensor]) -> Tensor:
    """Returns the mean loss of `[origins, periods and then totals]` forecasts."""
    # In float64, since the deviance of a count of millions is a small difference of large numbers.
    counts, means = labels["count_outcomes"].double(), prediction.means.double() + 1e-4
    knots, sizes = prediction.roots * prediction.roots.abs(), prediction.means.detach()
    errors = pinball_loss(knots, labels["count_outcomes"] + labels["count_dither"])
    # Errors are relative to the forecast's own width: for periods that of them all, as in a user's total error.
    widths = (knots[..., -3] - knots[..., 2]).detach() + MIN_WIDTH * sizes + 0.3
    # The same on the scale of roots, where it matters whether a low quantile is 0 or 1.
    root_errors = pinball_loss(prediction.roots, (labels["count_outcomes"] + labels["count_dither"]).sqrt())
    root_widths = (prediction.roots[..., -3] - prediction.roots[..., 2]).detach() + MIN_WIDTH / 2 * sizes.sqrt() + 0.3
    errors = torch.lerp(errors, root_errors * widths / root_widths, ROOTS_SHARE)
    periods = errors[:, :NUM_PERIODS].mean(1) / widths[:, :NUM_PERIODS].mean(1)
    totals = (errors / widths)[:, NUM_PERIODS:].mean(1)
    deviances = (means - counts + torch.xlogy(counts, counts) - counts * means.log()).float()
    # Rare, large amounts lie beyond that width. Tamed as surprises, they would go missing from the mean.
    mean_errors = (deviances * (sizes + 0.1) / (widths**2 + 1.5 * sizes * labels.get("count_lumps", 0))).mean(1)
    # The quantiles' gradients are bounded as they are, and taming their surprises would make the intervals too narrow.
    return (5 * (periods + TOTALS_WEIGHT * totals) + MEAN_WEIGHT * _tamed(2 * mean_errors)).mean()


def _tamed(losses: Tensor) -> Tensor:
    """Logarithmic when large, so that no one surprise rules a step."""
    return losses.clamp(max=4) + 4 * (losses / 4).clamp(min=1).log()
