"""The training objective and its parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from transformers.utils import ModelOutput

from surf_hf.features.next_event.packing import calendar_part
from surf_hf.modeling.next_event.waits import WaitDistribution

VALUE_SURPRISE = 1e-3  # a density that every value has, so that no outlier rules a step


@dataclass
class SurFOutput(ModelOutput):
    """The next event's parts are their sums over the batch divided by `num_events`.

    Args:
        loss: `time_loss_weight * (time_loss + survival_loss) + type_loss_weight * type_loss
            + gap_loss_weight * gap_loss + value_loss_weight * value_loss + horizon_loss + count_loss`.
        time_loss: Λ(gap) - log λ(gap), in the data's own unit.
        survival_loss: Λ of the silence up to the end of an observation window.
        type_loss: Cross-entropy of the type, given the gap.
        gap_loss: Squared error of the expected gap over the mean squared gap; 0 unless it has a weight.
        num_events: The events that were predicted, or else the ids or periods.
        value_loss: Negative log density of the log value, given the type.
        horizon_loss: Of the network that forecasts each id after a cut.
        count_loss: Of the network that forecasts counts by period.
    """

    loss: Tensor | None = None
    time_loss: Tensor | None = None
    survival_loss: Tensor | None = None
    type_loss: Tensor | None = None
    gap_loss: Tensor | None = None
    num_events: Tensor | None = None
    value_loss: Tensor | None = None
    horizon_loss: Tensor | None = None
    count_loss: Tensor | None = None


class CalendarWaits(NamedTuple):
    """The waits on the calendar's clock, for the positions that have one."""

    waits: WaitDistribution
    logits: Tensor  # [positions] for this clock over the wall clock


def time_losses(
    waits: WaitDistribution, calendar: CalendarWaits | None, outcome: Mapping[str, Tensor]
) -> tuple[Tensor, Tensor]:
    """Summed over the events, and over the silences that end a window. `outcome` is from `training_example`."""
    happened, timed, tied = outcome["next_types"] >= 0, ~outcome["waits"].isnan(), outcome["tied"]
    terms = _log_likelihoods(waits, outcome, happened, tied, 0.0)
    if calendar is not None:
        dated, second = outcome["has_calendar"].nonzero()[:, 0], calendar_part(outcome)
        others = _log_likelihoods(calendar.waits, second, happened[dated], tied[dated], second["log_rates"])
        log_weights = nn.functional.logsigmoid(torch.stack([-calendar.logits, calendar.logits]))
        terms = terms.index_copy(1, dated, torch.logaddexp(terms[:, dated] + log_weights[0], others + log_weights[1]))
    tie_widths = torch.where(tied & timed, outcome["waits"], 1.0).log().float()
    losses = torch.where(timed, terms[1] - terms[0] + tie_widths, 0.0)
    return losses[happened].sum(), losses[~happened].sum()


def _log_likelihoods(
    waits: WaitDistribution, outcome: Mapping[str, Tensor], happened: Tensor, tied: Tensor, log_rates: Tensor | float
) -> Tensor:
    """[2, positions] of what followed, and of the silence that was already known to come first."""
    timed = ~outcome["waits"].isnan()
    observed = torch.where(timed[:, None], outcome["waits"][:, None], waits.location.exp())
    followed = waits.log_density(observed)[:, 0] + log_rates
    known = torch.zeros_like(followed)
    if len(bounded := (timed & (tied | ~happened)).nonzero()[:, 0]):
        cumulative = waits.take(bounded).cumulative(observed[bounded])[:, 0]
        tie_chances = -torch.expm1(-cumulative)
        followed = followed.index_copy(0, bounded, torch.where(tied[bounded], (tie_chances + 1e-20).log(), -cumulative))
    if len(silent := (timed & (outcome["silences"] > 0)).nonzero()[:, 0]):
        known = known.index_copy(0, silent, -waits.take(silent).cumulative(outcome["silences"][silent, None])[:, 0])
    return torch.stack([followed, known])


def gap_loss(waits: WaitDistribution, outcome: Mapping[str, Tensor]) -> Tensor:
    """Summed over the events. Each example of a stacked batch has its own unit, and so its own relative error."""
    known = (~outcome["waits"].isnan() & (outcome["next_types"] >= 0) & outcome["has_gap_loss"]).nonzero()[:, 0]
    if not len(known):
        return waits.floor.new_zeros(())
    expected, gaps = waits.take(known).mean()[:, 0], outcome["waits"][known]
    examples = outcome["opens_example"].cumsum(0)[known]
    _, examples, counts = examples.unique_consecutive(return_inverse=True, return_counts=True)
    errors, sizes = (gaps.new_zeros(len(counts)).index_add(0, examples, x.square()) for x in (expected - gaps, gaps))
    relative = errors / sizes
    # Beyond the error of predicting zero it grows as a logarithm, so that no misleading context rules a step.
    return (counts * (relative.clamp(max=1) + relative.clamp(min=1).log())).sum().float()


def value_loss(weights: Tensor, outcome: Mapping[str, Tensor]) -> Tensor:
    """Summed over the events that have a value, from the [events, components] weights of `NextValue`'s components."""
    densities = (weights * outcome["value_densities"]).sum(1) / ((weights * outcome["value_evidence"]).sum(1) + 1e-12)
    return -(densities + VALUE_SURPRISE).log().sum()
