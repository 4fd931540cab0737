"""The count network's loss."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor

from surf_hf.features.count.example import NUM_PERIODS
from surf_hf.modeling.count.network import CountPrediction
from surf_hf.modeling.quantile_knots import pinball_loss

TOTALS_WEIGHT = 0.3  # of the running totals, beside the single periods
MEAN_WEIGHT = 0.5  # of the mean, beside the quantiles
MIN_WIDTH = 0.02  # as a share of the mean: to be surer than this gains a user nothing


def count_loss(prediction: CountPrediction, labels: Mapping[str, Tensor]) -> Tensor:
    """Of [moments, periods and then totals], as `count_example` makes them."""
    # In float64, since the deviance of a count of millions is a small difference of large numbers.
    counts, means = labels["count_outcomes"].double(), prediction.means.double() + 1e-4
    knots = prediction.roots * prediction.roots.abs()
    errors = pinball_loss(knots, labels["count_outcomes"] + labels["count_dither"])
    # Errors are relative to the forecast's own width: for periods that of them all, as in a user's total error.
    widths = (knots[..., -3] - knots[..., 2]).detach() + MIN_WIDTH * prediction.means.detach() + 0.3
    periods = errors[:, :NUM_PERIODS].mean(1) / widths[:, :NUM_PERIODS].mean(1)
    totals = (errors / widths)[:, NUM_PERIODS:].mean(1)
    deviances = (means - counts + torch.xlogy(counts, counts) - counts * means.log()).float()
    mean_errors = (deviances * (prediction.means.detach() + 0.1) / widths**2).mean(1)
    losses = _tamed(5 * periods) + TOTALS_WEIGHT * _tamed(5 * totals) + MEAN_WEIGHT * _tamed(2 * mean_errors)
    return losses.mean()


def _tamed(losses: Tensor) -> Tensor:
    """Logarithmic when large, so that no one surprise rules a step."""
    return losses.clamp(max=4) + 4 * (losses / 4).clamp(min=1).log()
