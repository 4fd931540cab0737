"""The horizon network's loss on one log. What lies beyond the end of the log is censored, not counted as nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import torch
from torch import Tensor, nn

from surf_hf.features.horizon.segments import ENDS, LENGTHS, STARTS
from surf_hf.modeling.horizon.network import VALUE_SPREAD, HorizonPrediction, log_count_knots, log_value, mean_if_any
from surf_hf.modeling.quantile_knots import pinball_loss

WEIGHTS = {"first": 0.5, "count": 2.5, "spread": 1.0, "value": 0.5, "type": 0.2, "last": 0.3, "remaining": 2.0}
WEIGHTS |= {"count_error": 0.8, "value_error": 1.2}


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
    means = -torch.expm1(-prediction.first_hazards.cumsum(1)) * if_any + 1e-6
    count_knots = log_count_knots(if_any.detach(), prediction.count_offsets)
    type_chances = (prediction.type_weights * labels["id_type_chances"]).sum(2)
    parts = {
        "first": (first * seen * (totals == counts)).sum(1).mean(),
        "count": _count_loss(means, totals, emphasis),
        "count_error": _mean((_squared_errors(means, totals, totals, emphasis) + 0.03).log(), emphasis.mean(0)),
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
