"""A network's error on each question of an episode.

The training losses are relative to the forecast's own width, so they cannot compare two sets of weights. These can.
"""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor

from surf_hf.features.batches import Arrays, to_tensors
from surf_hf.features.horizon.layout import ENDS, LENGTHS
from surf_hf.modeling.count.network import NUM_PERIODS
from surf_hf.modeling.horizon.loss import logs_of
from surf_hf.modeling.horizon.network import log_count_knots, mean_if_any
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.modeling.quantile_knots import pinball_loss

USUAL_SPREAD = 0.2  # of a large count, as a share of it. It only weighs one moment against another
CLOSE_ENOUGH = 0.05  # in the chance of having ended. Where hardly any id ends, a share of less would pass for a gain


def errors_of(model: SurFPreTrainedModel, episode: Arrays) -> dict[str, float]:
    inputs = to_tensors(episode, model.device)
    with evaluating(model):
        errors = (_count_errors if "count_outcomes" in inputs else _horizon_errors)(model, inputs)
    return {question: float(error.sum()) for question, error in errors.items()}


def _count_errors(model: SurFPreTrainedModel, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The quantile loss, on a scale that the past alone sets."""
    assert model.count_network is not None
    roots, baseline = model.count_network(inputs).roots, inputs["count_baselines"].median(-1).values
    errors = pinball_loss(roots * roots.abs(), inputs["count_outcomes"] + inputs["count_dither"])
    scales = (baseline + (USUAL_SPREAD * baseline) ** 2 + 0.3).sqrt()
    return {
        "period_counts": errors[:, :NUM_PERIODS].mean(1) / scales[:, :NUM_PERIODS].mean(1),
        "running_totals": (errors / scales)[:, NUM_PERIODS:].mean(1),
    }


def _horizon_errors(model: SurFPreTrainedModel, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """[ids, segments], over the horizons that were watched whole."""
    assert model.horizon_network is not None
    ((labels, examples),) = logs_of(inputs)
    found, totals = model.horizon_network(labels, examples), labels["id_counts"].cumsum(1)
    ends, lengths = totals.new_tensor(ENDS), totals.new_tensor(LENGTHS)
    seen, came = (labels["id_watched"] == 1) * labels["id_weights"][:, None], (totals > 0).float()
    weights = seen * ends.sqrt()  # longer horizons are the ones that users ask about
    if_any, chances = mean_if_any(found.paces), -torch.expm1(-found.first_hazards.cumsum(1))
    means, knots = chances * if_any + 1e-6, log_count_knots(if_any, found.count_offsets)
    remaining = labels["id_remaining"][:, None]
    outlasts = 1 - labels["id_finished"][:, None] * (remaining <= ends)
    ending_errors = ((-found.last_hazards.cumsum(1)).exp() - outlasts).abs().clamp(min=CLOSE_ENOUGH) ** 2
    value_errors = (means * found.mean_values - labels["id_value_sums"].cumsum(1)) ** 2
    return {
        "id_counts": weights * (means - totals + torch.xlogy(totals, totals / means)),
        "id_count_ranges": weights * came * pinball_loss(knots, (totals.clamp(min=1) + labels["id_dither"]).log()),
        "id_returns": weights * (chances - came) ** 2,
        "id_values": weights * labels["id_has_values"][:, None] * value_errors,
        "id_remaining": seen * lengths * (remaining > 0) * ending_errors,
    }
