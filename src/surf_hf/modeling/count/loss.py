"""The count network's loss."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor

from surf_hf.features.count.example import NUM_PERIODS
from surf_hf.modeling.count.network import CountPrediction
from surf_hf.modeling.quantile_knots import pinball_loss

TOTALS_WEIGHT = 0.3  # of the running totals, beside the single periods


def count_loss(prediction: CountPrediction, labels: Mapping[str, Tensor]) -> Tensor:
    """Of [moments, periods and then totals], as `count_example` makes them."""
    counts, means = labels["count_outcomes"], prediction.means + 1e-4
    knots = prediction.roots * prediction.roots.abs()
    errors = pinball_loss(knots, counts + labels["count_dither"])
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
