"""The training objective and its parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from transformers.utils import ModelOutput

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.waits import WaitDistribution


@dataclass
class SurFOutput(ModelOutput):
    """Each part is its sum over the batch divided by `num_events`.

    Args:
        loss: `time_loss_weight * (time_loss + survival_loss) + type_loss_weight * type_loss
            + gap_loss_weight * gap_loss`.
        time_loss: Λ(gap) - log λ(gap), in the data's own unit.
        survival_loss: Λ of the silence up to the end of an observation window.
        type_loss: Cross-entropy of the type, given the gap.
        gap_loss: Squared error of the expected gap over the mean squared gap; 0 unless it has a weight.
        num_events: The events that were predicted.
    """

    loss: Tensor | None = None
    time_loss: Tensor | None = None
    survival_loss: Tensor | None = None
    type_loss: Tensor | None = None
    gap_loss: Tensor | None = None
    num_events: Tensor | None = None


def surf_loss(config: SurFConfig, waits: WaitDistribution, logits: Tensor, outcome: Mapping[str, Tensor]) -> SurFOutput:
    """`logits` is [positions, types]; `outcome` is as `data.packing.training_example` makes it."""
    happened, timed = outcome["next_types"] >= 0, ~outcome["waits"].isnan()
    observed = torch.where(timed[:, None], outcome["waits"][:, None], waits.location.exp())
    exact = timed & happened & ~outcome["tied"]
    time_loss = -torch.where(exact, waits.log_density(observed)[:, 0], 0.0).sum()
    survival_loss = gap_loss = time_loss.new_zeros(())

    bounded = (timed & ~exact).nonzero()[:, 0]
    if len(bounded):
        cumulative, tied = waits.take(bounded).cumulative(observed[bounded])[:, 0], happened[bounded]
        tie_chances = -torch.expm1(-cumulative[tied])
        time_loss = time_loss + (observed[bounded][tied, 0].log().float() - (tie_chances + 1e-20).log()).sum()
        survival_loss = cumulative[~tied].sum()

    if config.gap_loss_weight:
        known = timed & happened & outcome["has_gap_loss"]
        gap_loss = _gap_loss(waits.mean()[known, 0], observed[known, 0], outcome["opens_example"].cumsum(0)[known])
    type_loss = nn.functional.cross_entropy(
        logits, outcome["next_types"].clamp(min=-1), ignore_index=-1, reduction="sum"
    )

    count = happened.sum()
    time_loss, survival_loss, type_loss, gap_loss = (
        part / count.clamp(min=1) for part in (time_loss, survival_loss, type_loss, gap_loss)
    )
    loss = config.time_loss_weight * (time_loss + survival_loss)
    loss = loss + config.type_loss_weight * type_loss + config.gap_loss_weight * gap_loss
    return SurFOutput(loss, time_loss, survival_loss, type_loss, gap_loss, count)


def _gap_loss(expected: Tensor, gaps: Tensor, examples: Tensor) -> Tensor:
    """Each example of a stacked batch has its own unit, and so its own relative error."""
    _, examples, counts = examples.unique_consecutive(return_inverse=True, return_counts=True)
    errors, sizes = (gaps.new_zeros(len(counts)).index_add(0, examples, x.square()) for x in (expected - gaps, gaps))
    relative = errors / sizes
    # Beyond the error of predicting zero it grows as a logarithm, so that no misleading context rules a step.
    return (counts * (relative.clamp(max=1) + relative.clamp(min=1).log())).sum().float()
