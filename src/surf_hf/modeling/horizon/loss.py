"""The horizon network's loss on one log. What lies beyond the end of the log is censored, not counted as nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import torch
from torch import Tensor, nn

from surf_hf.features.horizon.layout import ENDS, LENGTHS, STARTS
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, log_count_knots, log_value, mean_if_any
from surf_hf.modeling.horizon.timer_layers import shares_within
from surf_hf.modeling.quantile_knots import pinball_loss

WEIGHTS = {
    "first": 0.6,  # the likelihood of the first event's segment
    "chance_error": 1.0,  # the Brier score of any event within a horizon
    "count": 2.5,  # the mean count's deviance
    "count_error": 0.8,  # and its squared error, which the busiest ids rule
    "total": 0.5,  # the error of all the ids' counts together
    "spread": 1.0,  # the count's quantiles
    "value": 0.5,
    "value_error": 1.2,
    "type": 0.2,
    "last": 0.5,  # the likelihood of the last event's segment
    "remaining": 2.0,  # the squared error of the chance of having ended, over all times
    "shapes": 0.5,  # where within its segment an event falls
}


def logs_of(batch: Mapping[str, Tensor]) -> Iterator[tuple[dict[str, Tensor], dict[str, Tensor]]]:
    """The ids asked about and the examples, for each log of a stacked batch."""
    sizes = batch["id_set_sizes"].T.tolist()
    asked, examples = (
        {name: x.split(counts) for name, x in batch.items() if name.startswith(prefix) and name != "id_set_sizes"}
        for prefix, counts in zip(("id_", "example_"), sizes, strict=True)
    )
    for number in range(len(sizes[0])):
        yield {name: x[number] for name, x in asked.items()}, {name: x[number] for name, x in examples.items()}


def horizon_loss(prediction: HorizonPrediction, labels: Mapping[str, Tensor]) -> Tensor:
    """`labels` are as `horizon_example` makes them."""
    counts, weights = labels["id_counts"], labels["id_weights"][:, None]
    seen, totals = (labels["id_watched"] == 1) * weights, counts.cumsum(1)
    # Horizons of a fair share of the log matter most to users, and the shortest least.
    emphasis = seen * counts.new_tensor(ENDS * 16).sqrt().clamp(0.2, 1)
    came = emphasis * (totals > 0)
    first = torch.where(counts > 0, _happens(prediction.first_hazards), prediction.first_hazards)
    if_any = mean_if_any(prediction.paces)
    chances = -torch.expm1(-prediction.first_hazards.cumsum(1))
    means = chances * if_any + 1e-6
    count_knots = log_count_knots(if_any.detach(), prediction.count_offsets)
    type_chances = (prediction.type_weights * labels["id_type_chances"]).sum(2)
    parts = {
        "first": (first * seen * (totals == counts)).sum(1).mean(),
        "count": _count_loss(means, totals, emphasis),
        "count_error": _mean((_squared_errors(means, totals, totals, emphasis) + 0.03).log(), emphasis.mean(0)),
        "chance_error": _mean(_relative_brier(chances, totals > 0, emphasis), emphasis.mean(0)),
        "total": _mean(_total_errors(means, totals, emphasis), emphasis.mean(0)),
        "shapes": _shape_loss(prediction, labels),
        "spread": _mean(pinball_loss(count_knots, (totals.clamp(min=1) + labels["id_dither"]).log()), came),
        "type": _mean(-(type_chances + 1e-3).log(), seen * (counts > 0)),
        **_ending_losses(prediction.last_hazards, labels),
    }
    if labels["id_has_values"].any():
        sums, size = labels["id_value_sums"].cumsum(1), labels["id_values"][:, :1].abs() + 0.5
        errors = (prediction.mean_values - sums / totals.clamp(min=1)) / size
        squares = nn.functional.huber_loss(errors, torch.zeros_like(errors), reduction="none", delta=12.0)
        knots = log_value(if_any * prediction.mean_values).detach()[..., None] + VALUE_SPREAD * prediction.value_offsets
        parts["value"] = _mean(squares, came * totals.sqrt() * size**1.5) + _mean(
            pinball_loss(knots, log_value(sums)), came
        )
        # A logarithm, as for counts, would discount large outcomes and so make revenue too low.
        relative = _squared_errors(means * prediction.mean_values, sums, means.detach() * size, emphasis)
        parts["value_error"] = _mean((relative + 0.3).sqrt(), emphasis.mean(0))
    # A log of few ids is little evidence, and would make a step noisy.
    return sum(WEIGHTS[name] * part for name, part in parts.items()) * min(0.25 + len(counts) / 40, 1)  # type: ignore[return-value]


def _happens(hazards: Tensor) -> Tensor:
    return -(-torch.expm1(-hazards)).log()


def _mean(losses: Tensor, weights: Tensor) -> Tensor:
    return (losses * weights).sum() / (weights.sum() + 1)


def _count_loss(means: Tensor, counts: Tensor, weights: Tensor) -> Tensor:
    """Poisson deviance, relative to each horizon's size. Busy ids count for more, as they do in a squared error."""
    fixed, total = means.detach(), weights.sum(0) + 1e-6
    busy = weights * (1 + fixed / ((fixed * weights).sum(0) / total + 1e-3)).sqrt()
    deviances = means - counts + torch.xlogy(counts, counts) - counts * means.log()
    sizes = (busy * (fixed + 0.15 * counts)).sum(0) + 1
    return _mean((deviances * busy).sum(0) / sizes, weights.mean(0))


def _relative_brier(chances: Tensor, came: Tensor, weights: Tensor) -> Tensor:
    """[horizons] relative to its own expected size, so that a log in which few ids return counts as much."""
    expected = (weights * chances * (1 - chances)).detach().sum(0) + 0.02 * weights.sum(0) + 1
    return (weights * (chances - came.float()) ** 2).sum(0) / expected


def _total_errors(means: Tensor, counts: Tensor, weights: Tensor) -> Tensor:
    """[horizons] the absolute log ratio, rounded off near zero."""
    ratios = (((weights * means).sum(0) + 3) / ((weights * counts).sum(0) + 3)).log()
    return (ratios**2 + 0.04).sqrt()


def _shape_loss(prediction: HorizonPrediction, labels: Mapping[str, Tensor]) -> Tensor:
    """Whether the first, later and last events came before a time that was drawn within their segment."""
    counts, early, whole = labels["id_counts"], labels["id_probe_counts"], labels["id_watched"] == 1
    shares = shares_within(
        prediction.shape_weights, labels["id_probe_shares"], labels["id_probe_even"], prediction.first_hazards.detach()
    )
    totals = counts.cumsum(1)
    is_first, is_last = (counts > 0) & (totals == counts), (counts > 0) & (totals == totals[:, -1:])
    later, early_later = counts - is_first.float(), (early - is_first.float()).clamp(min=0)
    outcomes = {
        "first": ((early > 0).float(), is_first.float()),
        "later": (early_later / later.clamp(min=1), (later > 0).float()),
        "last": ((early == counts).float(), is_last * labels["id_finished"][:, None]),
    }
    return sum(  # type: ignore[return-value]
        _mean(nn.functional.binary_cross_entropy(0.001 + 0.998 * shares[name], came, reduction="none"), weights * whole)
        for name, (came, weights) in outcomes.items()
    )


def _squared_errors(means: Tensor, outcomes: Tensor, sizes: Tensor, weights: Tensor) -> Tensor:
    """[horizons] relative to the squares of `sizes`. The largest ids rule them."""
    errors, squares = ((weights * part.square()).sum(0) + 2 for part in (means - outcomes, sizes))
    return errors / squares


def _ending_losses(hazards: Tensor, labels: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """An id whose last event may not have been its last ever counts, by that chance, as outlasting the log."""
    remaining, finished, watched = labels["id_remaining"][:, None], labels["id_finished"], labels["id_watched"]
    starts, ends, lengths = (hazards.new_tensor(edges) for edges in (STARTS, ENDS, LENGTHS))
    returned, ended = (remaining[:, 0] > 0).float(), remaining <= ends
    if_finished = torch.where(ended, _happens(hazards) * (remaining > starts), hazards).sum(1)
    likelihood = finished * if_finished + (1 - finished) * (hazards * watched).sum(1)

    survivals, seen = (-hazards.cumsum(1)).exp(), (watched == 1) * lengths * returned[:, None]
    outlasts = 1 - finished[:, None] * ended
    size = (seen * (survivals.detach() + outlasts)).sum() / 2 + 1e-6
    return {"last": _mean(likelihood, returned), "remaining": (seen * (survivals - outlasts) ** 2).sum() / size}
